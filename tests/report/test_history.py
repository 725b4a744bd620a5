import os

import numpy as np

import thermofleet
from thermofleet.report.history import MOST_LOADS_SHOWN, History


def test_it_follows_tables_that_grow_by_pieces_and_are_cut_back(tmp_path):
    result = thermofleet.simulate("paper", {"fleet.agents": 5, "run.rounds": 40}, out=tmp_path)
    table, history = tmp_path / "rounds.csv", History(tmp_path)
    content = table.read_bytes()
    for size in [*range(0, len(content), 333), len(content), 1500, len(content)]:
        os.truncate(table, min(size, table.stat().st_size))
        with table.open("ab") as file:
            file.write(content[file.tell() : size])
        history.catch_up()
        whole = max(content[:size].count(b"\n") - 1, 0)
        assert history.rounds["power_kw"].tolist() == result.rounds["power_kw"].tolist()[:whole]
        assert len(history.network["round"]) == len(history.load("load-3").round) == whole


def test_of_many_traced_loads_it_keeps_a_few(tmp_path):
    thermofleet.simulate(
        "paper", {"fleet.agents": 200, "run.rounds": 9, "run.traced_loads": 200}, out=tmp_path
    )
    history = History(tmp_path)
    history.catch_up()
    assert len(history.deadbands) == MOST_LOADS_SHOWN
    assert np.array_equal(history.load("load-1").round, np.arange(1, 10))
    assert history.load("load-199") is None


def test_a_window_holds_the_newest_rounds_and_the_totals_of_all(tmp_path):
    rounds = thermofleet.simulate("lossy", {"fleet.agents": 5, "run.rounds": 300}, out=tmp_path).rounds
    table, history = tmp_path / "rounds.csv", History(tmp_path, most_rounds=50)
    lines = table.read_text().splitlines(keepends=True)
    for done in (40, 51, 52, 170, 300):
        table.write_text("".join(lines[: done + 1]))
        history.catch_up()
        held = list(range(history.forgotten + 1, done + 1))
        assert len(history) == done
        assert min(done, 45) <= len(held) <= 50
        assert history.rounds["round"].tolist() == history.network["round"].tolist() == held
        assert history.load("load-3").round.tolist() == held
        assert history.total("starts") == rounds["starts"][:done].sum()
