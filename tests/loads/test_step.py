"""`fleet.step_s`: longer steps change the results a little, and break no timer."""

import pytest

import thermofleet
from fleet_core.errors import BadInputError
from load_agent.population import fingerprint
from load_agent.settings import FleetSettings

HALF_A_DAY = {
    "run.round_s": "5min",
    "run.duration_s": "12h",
    "fleet.agents": 200,
    "signal.kind": "none",
    "controller.name": "thermostat",
}


@pytest.mark.parametrize("scenario", ["summer", "winter", "water-heaters"])
def test_steps_of_a_minute_keep_the_energy_and_the_timers(scenario):
    fine, coarse = (thermofleet.simulate(scenario, HALF_A_DAY | {"fleet.step_s": s}) for s in (4, 60))
    assert coarse.summary["energy_kwh"] != fine.summary["energy_kwh"]
    assert coarse.summary["energy_kwh"] == pytest.approx(fine.summary["energy_kwh"], rel=0.02)
    assert sum(coarse.rounds["baseline_kw"]) == pytest.approx(sum(fine.rounds["baseline_kw"]), rel=0.02)
    assert coarse.summary["lockout_violations"] == coarse.summary["min_on_violations"] == 0


def test_hosts_must_agree_on_the_step():
    assert "fleet.step_s" not in fingerprint(FleetSettings(), 1, None)
    assert fingerprint(FleetSettings(step_s="1min"), 1, None)["fleet.step_s"] == 60


@pytest.mark.parametrize("step_s", [0, 1, 61])
def test_a_step_out_of_range_is_refused(step_s):
    with pytest.raises(BadInputError, match=r"fleet\.step_s"):
        thermofleet.simulate("summer", {"fleet.step_s": step_s})
