import numpy as np
import pytest

from tests.support.scripted import Scripted

SHORT_ROUNDS = {"run.round_s": 2, "fleet.start": "steady"}


def drop(rate, **fields):
    return {"kind": "drop", "rate": rate, **fields}


def delay(delay_s, **fields):
    return {"kind": "delay", "delay_s": delay_s, "jitter_s": 3, **fields}


@pytest.mark.parametrize(
    ("overrides", "loss"),
    [
        ({}, 0.0),
        ({"faults": [drop(0.3)]}, 0.3),
        ({"faults": [drop(0.6, direction="commands")]}, 0.6),
        ({"faults": [drop(0.6, direction="reports")]}, 0.0),
        ({"faults": [drop(0.8, end_s=900), drop(0.2, start_s=900)]}, 0.2),
        ({"faults": [{"kind": "partition", "loads": 0.4, "start_s": 600}]}, 0.0),
        ({"faults": [drop(0.3), delay(18)], **SHORT_ROUNDS}, 0.3),
    ],
)
def test_the_loss_of_commands_is_estimated(overrides, loss):
    fleet, estimates = Scripted("bogd-plus", overrides), []
    for setpoint_kw in fleet.waves_kw(120):
        fleet.ask(setpoint_kw)
        estimates.append(fleet.controller.command_loss)
    assert np.mean(estimates[60:]) == pytest.approx(loss, abs=0.05)


@pytest.mark.parametrize(("direction", "rounds"), [("both", 9), ("commands", 9), ("reports", 0)])
def test_the_delay_of_commands_is_estimated(direction, rounds):
    fleet = Scripted("bogd-plus", {"faults": [delay(19, direction=direction)], **SHORT_ROUNDS})
    fleet.play(fleet.waves_kw(60))
    assert fleet.controller.forecast.requests.delay_rounds() == rounds


def error_after_a_step_kw(controller, faults):
    """From a minute after a fall of 2,000 kW, on a fleet large enough for its own noise to be small."""
    fleet = Scripted(controller, {"fleet.agents": 5000, "faults": faults, **SHORT_ROUNDS})
    setpoints_kw = fleet.natural_kw - 2000.0 * (np.arange(200) >= 70)
    return (fleet.play(setpoints_kw) - setpoints_kw)[70:]


@pytest.mark.parametrize(
    "faults",
    [[drop(0.1), delay(18)], [delay(18, direction="commands")], [delay(30, direction="reports")]],
)
def test_a_step_under_delay_settles_without_oscillation(faults):
    error_kw = error_after_a_step_kw("bogd-plus", faults)
    assert error_kw.min() > -300, "it overshoots by 15% of the step"
    assert np.abs(error_kw[20:]).max() < 300


def test_that_step_does_upset_a_controller_that_ignores_delay():
    assert np.abs(error_after_a_step_kw("priority-stack", [drop(0.1), delay(18)])[20:]).max() > 300


def test_no_surge_follows_a_cut_of_commands():
    cut = {"kind": "partition", "direction": "commands", "start_s": 40, "end_s": 120}
    fleet = Scripted("bogd-plus", {"faults": [cut], **SHORT_ROUNDS})
    setpoints_kw = fleet.natural_kw - 200.0 * (np.arange(100) >= 25)
    error_kw = fleet.play(setpoints_kw) - setpoints_kw
    assert error_kw[55] > 100
    assert np.abs(error_kw[60:]).max() < 60


@pytest.mark.parametrize("controller", ["bogd-plus", "priority-stack"])
def test_loads_behind_a_partition_are_still_counted(controller):
    fleet = Scripted(controller, {"faults": [{"kind": "partition", "loads": 0.4, "start_s": 600}]})
    power_kw = fleet.play([fleet.natural_kw] * 120)
    assert power_kw[20:].mean() == pytest.approx(fleet.natural_kw, rel=0.02)


@pytest.mark.parametrize("controller", ["bogd-plus", "priority-stack"])
def test_tracking_resumes_after_missed_rounds(controller):
    fleet = Scripted(controller, {"faults": [{"kind": "outage", "start_s": "10min", "end_s": "55min"}]})
    fleet.play([fleet.natural_kw] * 55)
    assert fleet.play([fleet.natural_kw] * 5)[1:] == pytest.approx(fleet.natural_kw, abs=15)
