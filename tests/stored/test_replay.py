"""Runs that a release made replay to the same text. Columns and fields may be added, and none changed."""

import json

import pytest

import thermofleet
from tests.stored.release import assert_same_cells, columns_of, fields_of, in_every_release

TABLES = ("rounds.csv", "network.csv", "loads.csv", "traces.csv")
TIMINGS = ("round_ms", "decision_ms")
# Release 0.1.0 left PJM's allowance of 10 s out of the precision, and so out of the composite.
CORRECTED = {"release-0.1.0": ("pjm.precision", "pjm.score")}
FROM_SINGLE_PRECISION = ("relaxed_", "randomization_gap")
# A live run went over MQTT until Ctrl-C. Its replay goes through memory, to the end of the recording.
OF_A_LIVE_RUN = ("transport", "broker", "complete")


@pytest.mark.parametrize("stored", in_every_release("runs/*") + in_every_release("live/*"))
def test_a_stored_run_replays(stored, tmp_path):
    replay = thermofleet.simulate(stored, out=tmp_path / "replay").folder

    for table in TABLES:
        then, now = columns_of(stored / table), columns_of(replay / table)
        assert [heading for heading in now if heading in then] == list(then), table
        for heading in then:
            if heading not in TIMINGS:
                assert_same_cells(now[heading], then[heading], heading)

    then, now = (fields_of(json.loads((run / "summary.json").read_text())) for run in (stored, replay))
    assert then.keys() - now.keys() == set()
    may_differ = TIMINGS + CORRECTED.get(stored.parents[1].name, ())
    if stored.parent.name == "live":
        may_differ += OF_A_LIVE_RUN
    for path, value in then.items():
        if not path.startswith(may_differ):
            # A sum's last bits depend on the processor and on numpy's version.
            share = 1e-4 if path.startswith(FROM_SINGLE_PRECISION) else 1e-12
            assert now[path] == (pytest.approx(value, rel=share) if isinstance(value, float) else value), path
