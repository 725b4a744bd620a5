"""Controllers still steer with the devices of `field`, on a shorter run than the manual's."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

import thermofleet
from benchmarks.forecast import shed_scores
from examples.my_controller import MyController

pytestmark = pytest.mark.slow

RUN = {"run.duration_s": "20min", "run.traced_loads": 0}


@pytest.mark.parametrize(
    ("controller", "drop", "least"),
    [("bogd-plus", 0.05, 0.92), ("bogd-plus", 0.2, 0.85), ("priority-stack", 0.05, 0.9)],
)
def test_built_in_controllers_follow_a_fast_signal_with_few_messages(controller, drop, least):
    summary = thermofleet.simulate("field", RUN | {"drop": drop}, controller=controller).summary
    assert summary["pjm"]["precision"] >= least
    assert summary["reports_per_load_hour"] <= 40
    assert summary["commands_per_load_hour"] <= 15
    assert summary["lockout_violations"] == summary["min_on_violations"] == 0
    assert summary["ideal_assumptions"] == []


def test_a_users_controller_gains_from_the_estimate():
    class OnRawReports(MyController):
        def decide(self, view):
            return super().decide(replace(view, estimate=SimpleNamespace(as_reports=view.reports)))

    estimated, raw = (
        thermofleet.simulate("field", RUN, controller=controller).summary["rmse_kw"]
        for controller in (MyController, OnRawReports)
    )
    assert estimated < 0.7 * raw


def test_a_shed_keeps_its_promise_on_a_forecast():
    scores = shed_scores({"run.duration_s": "7h", "run.round_s": "1min", "weather.swing_c": 3})
    assert scores["worst quarter hour"] >= 0.85
    assert scores["delivered"] <= 1.25
    assert scores["rebound"] <= 1.25
