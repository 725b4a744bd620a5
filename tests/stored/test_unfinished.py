"""Runs whose aggregator was killed under a release resume, with agents that start anew."""

import shutil

import pytest

from tests.stored.release import RELEASE, assert_same_cells, columns_of, in_every_release, name_of
from tests.support.fleet import assert_whole, summary_of

ROUNDS = 60
# A run that was killed between its last row and the checkpoint that would have saved it has a row more.
SAVED_ROUNDS = {
    "0.1.0/unfinished/bogd": 22,
    "0.1.0/unfinished/bogd-plus-faults": 23,
    "0.2.0/unfinished/houses-faults": 22,
    "0.2.0/unfinished/peak-event": 15,
}


@pytest.mark.parametrize("stored", in_every_release("unfinished/*/"))
def test_it_resumes_with_no_gap_in_its_tables(processes, broker, tmp_path, stored):
    saved_rounds = SAVED_ROUNDS[name_of(stored)]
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

    # It goes on as the release did. Only a controller of release 0.1.0 may start afresh, and must say so.
    if not (stored.is_relative_to(RELEASE) and "afresh" in output):
        now = columns_of(run / "rounds.csv")
        for heading, cells in columns_of(stored.with_name(f"{stored.name}-resumed.csv")).items():
            assert_same_cells(now[heading], cells, heading)
