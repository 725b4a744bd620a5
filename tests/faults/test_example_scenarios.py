from pathlib import Path
from typing import get_args

import pytest

import thermofleet
from fleet_wire.faults.model import FaultKind
from thermofleet.scenario.files import load_scenario

EXAMPLES = Path(__file__).parents[2] / "examples"
WITH_FAULTS = sorted(path for path in EXAMPLES.glob("*.toml") if "[[faults]]" in path.read_text("utf-8"))


@pytest.mark.parametrize("scenario", [*WITH_FAULTS, "lossy", "outage"], ids=lambda source: Path(source).stem)
def test_it_runs_to_its_end_with_every_message_accounted_for(scenario):
    summary = thermofleet.simulate(scenario).summary
    assert summary["complete"]
    assert summary["lockout_violations"] == 0
    for account in summary["messages"].values():
        assert 0 < account["dropped"] < account["sent"]
        fates = ("delivered", "late", "dropped", "invalid", "in_flight")
        assert sum(account[fate] for fate in fates) == account["sent"]


def test_every_fault_has_all_kinds_on_at_once():
    faults = load_scenario(EXAMPLES / "every_fault.toml").faults
    assert {fault.kind for fault in faults if fault.covers(31, 60.0)} == set(get_args(FaultKind))
