from types import SimpleNamespace

import numpy as np
import pytest

import thermofleet
from aggregator.estimation.setpoint_trend import SetpointTrend


def errors_kw(setpoints_kw, delay_rounds=0):
    """Of the prediction, and of taking the last setpoint, each for the round in which a command arrives."""
    trend, predicted_kw = SetpointTrend(), []
    for number, setpoint_kw in enumerate(setpoints_kw, 1):
        trend.hear(SimpleNamespace(round=number, setpoint_kw=setpoint_kw))
        opening = SimpleNamespace(round=number + 1, setpoint_kw=None)
        predicted_kw.append(setpoint_kw + trend.change_kw(opening, delay_rounds))
    ahead = delay_rounds + 1
    return [np.abs(setpoints_kw[ahead:] - guess[:-ahead]).mean() for guess in (predicted_kw, setpoints_kw)]


@pytest.mark.parametrize(("delay_rounds", "most"), [(0, 0.15), (6, 0.6)])
def test_a_smooth_signal_is_predicted(delay_rounds, most):
    predicted, late = errors_kw(1000 + 200 * np.sin(np.arange(600) / 20), delay_rounds)
    assert predicted < most * late


@pytest.mark.parametrize("hold_rounds", [1, 5, 600])
def test_steps_and_noise_are_not(hold_rounds):
    steps_kw = np.random.default_rng(1).normal(1000, 200, 600 // hold_rounds)
    predicted, late = errors_kw(np.repeat(steps_kw, hold_rounds))
    assert predicted <= 1.01 * late


def test_a_trend_does_not_outlast_missed_rounds():
    trend = SetpointTrend()
    for number in range(1, 20):
        trend.hear(SimpleNamespace(round=number, setpoint_kw=10.0 * number))
    assert trend.change_kw(SimpleNamespace(round=20, setpoint_kw=None), 0) == pytest.approx(10, rel=0.1)
    assert trend.change_kw(SimpleNamespace(round=30, setpoint_kw=None), 0) == 0


def test_slack_gives_up_precision_for_fewer_starts():
    overrides = {"controller.name": "bogd-plus", "run.rounds": 150, "run.traced_loads": 0}
    close, easy = (
        thermofleet.simulate("summer", overrides | {"controller.options.slack": slack}).summary
        for slack in (0, 3)
    )
    assert close["rmse_kw"] < easy["rmse_kw"]
    assert close["starts_per_load_hour"] > easy["starts_per_load_hour"]


@pytest.mark.parametrize("slack", [-1, "wide", 1e9])
def test_a_wrong_slack_is_refused(slack):
    with pytest.raises(thermofleet.BadInputError, match="slack must be a number from 0 to 10"):
        thermofleet.simulate("summer", {"controller.name": "bogd-plus", "controller.options.slack": slack})
