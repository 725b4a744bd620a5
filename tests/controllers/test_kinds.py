"""Every controller steers every kind of load, from what the wire tells it."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import thermofleet
from aggregator.controllers.bogd import Bogd
from aggregator.controllers.bogd_plus import BogdPlus
from thermofleet import Simulation

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples/my_controller.py"))["MyController"]
SCENARIOS = ["summer", "winter", "water-heaters", "neighbourhood"]
FOLLOWERS = ["bogd-plus", "priority-stack"]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def steady(offset_kw, loads=300, round_s=4, rounds=40):
    """Overrides that ask for the baseline plus `offset_kw` throughout."""
    return {
        "fleet.agents": loads,
        "run.round_s": round_s,
        "run.rounds": rounds,
        "run.traced_loads": 0,
        "controller.governor": False,
        "signal.capacity_kw": 1e-6,
        "signal.changes": [{"start_s": 0, "offset_kw": offset_kw}],
    }


def run(scenario, controller, overrides):
    if isinstance(controller, str):
        return thermofleet.simulate(scenario, overrides | {"controller.name": controller})
    return thermofleet.simulate(scenario, overrides, controller=controller)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("controller", [*FOLLOWERS, EXAMPLE])
def test_it_meets_a_request_for_more_and_for_less(scenario, controller):
    for offset_kw in (60, -20):
        result = run(scenario, controller, steady(offset_kw, rounds=20))
        late = result.rounds[10:]
        assert (late.power_kw - late.setpoint_kw).abs().mean() < 8
        assert result.summary["lockout_violations"] == result.summary["min_on_violations"] == 0


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("controller", ["bogd", "bogd-relaxed"])
def test_bogd_draws_more_when_asked_for_more(scenario, controller):
    more, less = (run(scenario, controller, steady(kw, 100, 30)).rounds.power_kw.mean() for kw in (200, -200))
    assert more > 1.1 * less


def view_after(scenario, rounds, overrides=None):
    simulation = Simulation(scenario, steady(0) | (overrides or {}))
    for _ in range(rounds):
        simulation.step(None)
    return simulation.view


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_bogds_temperature_term_favours_the_loads_that_need_to_run(scenario):
    view, bogd = replace(view_after(scenario, 1), setpoint_kw=0.0), Bogd()
    bogd.decide(view)
    needy = np.arange(len(view.ids)) % 2 == 0
    too_warm = needy != view.loads.heats()
    bogd._start_temp_c = view.loads.desired_c + np.where(too_warm, 1.0, -1.0)
    loss = replace(bogd.round_loss(view), gap_kw=0.0)
    gradient, available = loss.gradient(np.zeros(len(needy))), loss.controllable_kw > 0
    assert ((gradient < 0) == needy)[available].all()
    assert available.sum() > 100


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("controller", FOLLOWERS)
def test_a_controller_that_begins_late_starts_the_emptiest_loads_and_no_others(scenario, controller):
    simulation = Simulation(scenario, steady(60) | {"controller.name": controller, "signal.known": "before"})
    for _ in range(5):
        simulation.step(None)
    view = simulation.view
    charge, was_on = view.loads.charge(view.reports.temp_c), view.reports.on.copy()
    free = ~was_on & (view.reports.lockout_s == 0) & (charge > 0) & (charge < 1)
    row = simulation.step()
    commanded = simulation.view.reports.command_round > 0
    # One report does not yet show which overrides will last.
    assert row["power_kw"] == pytest.approx(row["setpoint_kw"], abs=15)
    assert not (commanded & was_on).any()
    assert charge[commanded].mean() < 0.7 * charge[free].mean()


@pytest.mark.parametrize(("scenario", "offset_kw"), [("summer", -200), ("summer", 150), ("winter", -200)])
@pytest.mark.parametrize("controller", FOLLOWERS)
def test_tolerance_lets_a_request_last(scenario, offset_kw, controller):
    def delivered_share(tolerance_c):
        overrides = steady(offset_kw, 200, 60, 60) | {"fleet.tolerance_c": tolerance_c}
        late = run(scenario, controller, overrides).rounds[40:]
        return (late.power_kw - late.baseline_kw).mean() / offset_kw

    assert delivered_share(3) == pytest.approx(1, abs=0.1)
    assert delivered_share(0) < 0.75


def test_a_shed_outlasts_lost_commands_without_strip_heat():
    overrides = steady(-250, 200, 60, 120) | {"fleet.tolerance_c": 3, "drop": 0.3}
    simulation, on_strips = Simulation("winter", overrides | {"controller.name": "bogd-plus"}), []
    while not simulation.done:
        row = simulation.step()
        view = simulation.view
        on_strips.append((view.reports.power_kw() > 0.9 * view.loads.backup_kw).mean())
    assert np.median(view.loads.charge(view.reports.temp_c)) < -0.5
    assert np.mean(on_strips[50:]) < 0.005
    assert row["power_kw"] == pytest.approx(row["setpoint_kw"], abs=40)


@pytest.mark.parametrize(("scenario", "ambient_c"), [("summer", 41), ("winter", 8)])
def test_bogd_plus_learns_the_power_and_slopes_that_info_gets_wrong(scenario, ambient_c):
    controller = BogdPlus()
    weather = {"weather.mean_c": ambient_c, "weather.swing_c": 0}
    simulation = Simulation(scenario, steady(0, rounds=100) | weather, controller=controller)
    for _ in range(60):
        simulation.step(None)
    view, now = simulation.view, controller.forecast.prediction
    loads, on, start_c = view.loads, view.reports.on.copy(), view.reports.temp_c.copy()
    learnt_kw, correction_c = controller.forecast.errors.running_kw.copy(), now.slope_error_c(on)
    simulation.step(None)
    reports = simulation.view.reports

    ran = on & reports.on
    assert learnt_kw[ran] == pytest.approx(reports.power_kw()[ran], rel=0.002)
    assert np.abs(loads.rated_kw / learnt_kw - 1).mean() > 0.03
    settles_c = ambient_c - loads.cooling_c() * on
    error_c = reports.temp_c - (settles_c + (start_c - settles_c) * loads.retention(view.round_s))
    left_c = error_c - np.where(loads.heats(), -correction_c, correction_c)
    assert np.abs(left_c[on == reports.on]).mean() < 0.6 * np.abs(error_c[on == reports.on]).mean()
