"""The twin reaches the aggregator through the oracle baseline, and by no other way."""

import pytest

from aggregator.estimation.baseline import InfoBaseline
from thermofleet import Simulation
from thermofleet.scores.counterfactual import Counterfactual
from thermofleet.scores.natural_draw import NaturalDraw

SMALL = {"fleet.agents": 20, "run.round_s": 120, "run.rounds": 20, "run.traced_loads": 0}
SHED = SMALL | {"signal.events": [{"start_s": 600, "end_s": 1200, "reduction_share": 0.3}]}


@pytest.mark.parametrize(("scenario", "is_oracle"), [("paper", False), ("summer", True)])
def test_only_a_fleet_without_exact_models_gets_the_oracle(scenario, is_oracle):
    assert Simulation(scenario, SMALL)._run.baseline.is_oracle == is_oracle


def aggregators_side(monkeypatch, twin_kw, baseline=None):
    """What is asked and drawn in each round of a shed, if both twins draw `twin_kw`."""
    monkeypatch.setattr(NaturalDraw, "in_round_kw", lambda *_: twin_kw)
    monkeypatch.setattr(Counterfactual, "power_kw", lambda *_: twin_kw)
    simulation = Simulation("summer", SHED | {"controller.governor": True})
    simulation._run.baseline = baseline or simulation._run.baseline
    rows = [simulation.step() for _ in range(SMALL["run.rounds"])]
    return [(row["setpoint_kw"], row["baseline_kw"], row["power_kw"]) for row in rows]


def test_the_twins_change_a_run_only_through_the_oracle(monkeypatch):
    assert aggregators_side(monkeypatch, 20.0) != aggregators_side(monkeypatch, 40.0)
    without = [aggregators_side(monkeypatch, twin_kw, InfoBaseline()) for twin_kw in (20.0, 40.0)]
    assert without[0] == without[1]
