"""Runs whose aggregator was killed under release 0.1.0 resume, with agents that start anew."""

import shutil

import pytest

from tests.stored.release import RELEASE, columns_of
from tests.support.fleet import assert_whole, summary_of

ROUNDS = 60


# Both have 23 rows. The first was killed between its last row and the checkpoint that would have saved it.
@pytest.mark.parametrize(("name", "saved_rounds"), [("bogd", 22), ("bogd-plus-faults", 23)])
def test_it_resumes_with_no_gap_in_its_tables(processes, broker, tmp_path, name, saved_rounds):
    stored = RELEASE / "unfinished" / name
    run = shutil.copytree(stored, tmp_path / "run")
    host = processes.start("agents", broker.flag, stored)
    output = processes.run("aggregator", broker.flag, "--resume", run)
    host.finish()

    assert_whole(run, ROUNDS)
    assert summary_of(run)["unmetered_load_rounds"] == 0
    assert not (run / "checkpoint.bin").exists()
    assert columns_of(run / "traces.csv")["round"] == [str(1 + row // 2) for row in range(2 * ROUNDS)]
    for table, rows_a_round in {"rounds.csv": 1, "network.csv": 1, "traces.csv": 2}.items():
        now, saved = columns_of(run / table), slice(saved_rounds * rows_a_round)
        for heading, cells in columns_of(stored / table).items():
            assert now[heading][saved] == cells[saved], f"{heading} in {table}"

    # Unless the aggregator says that its controller starts afresh, it goes on as the release did.
    if "afresh" not in output:
        now = columns_of(run / "rounds.csv")
        for heading, cells in columns_of(stored.with_name(f"{name}-resumed.csv")).items():
            assert now[heading] == cells, heading
