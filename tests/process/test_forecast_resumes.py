"""Over the wire, and across restarts, a forecast and `bogd` with feedback give what they give in memory."""

import os

import pytest

from tests.process.test_checkpoint import RUN, resumed_rounds
from tests.process.test_round_loop import simulated

# The restarts fall within a quarter hour that is being learnt, and within the shed.
SHED = {
    "run.round_s": 180,
    "run.history_s": "2d",
    "signal.kind": "none",
    "signal.events": [{"start_s": 3000, "end_s": 4200, "reduction_share": 0.3}],
    "faults": [{"kind": "drop", "rate": 0.02}],
}
FEEDBACK = {"controller.name": "bogd", "controller.options.feedback": True}


@pytest.mark.parametrize(("scenario", "overrides"), [("field", SHED), ("paper", FEEDBACK)])
def test_nothing_is_lost(wire, tmp_path, monkeypatch, scenario, overrides):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    resumed = resumed_rounds(wire, tmp_path / "checkpoint.bin", RUN | overrides, scenario)
    assert resumed == simulated(RUN | overrides, scenario)
