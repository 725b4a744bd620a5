"""The loss and Algorithm 2, against the paper's equations written out with its matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.controllers.bogd import Bogd, RelaxedBogd
from aggregator.engine import Conditions, RoundEngine
from aggregator.settings import ControllerSettings
from fleet_wire.protocol.tables import Reports
from load_agent.population import populate
from load_agent.settings import FleetSettings
from tests.support.losses import random_loss


def central_differences(function, x, step):
    return np.array(
        [(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))]
    )


def engine_with(controller, loads, **settings):
    engine = RoundEngine(controller, ControllerSettings(**settings), seed=3, round_s=60.0, lockout_s=300.0)
    population = populate(FleetSettings(agents=loads), 3, range(loads))
    engine.estimate.admit(population.roster, population.parameters, 1)
    return engine


def random_reports(loads, round_number):
    random, count = np.random.default_rng(round_number), len(loads)
    role = random.choice(["available", "override", "off"], count, p=[0.6, 0.2, 0.2])
    return Reports(
        load=np.arange(count),
        round=np.full(count, round_number),
        controllable_kw=loads.rated_kw * (role == "available"),
        override_kw=loads.rated_kw * (role == "override"),
        override=role == "override",
        temp_c=loads.desired_c + random.normal(size=count),
        on=role != "off",
        lockout_s=np.zeros(count),
        command_round=np.full(count, round_number),
    )


def printed_loss(loads, reports, now, temps_c, sparsity):
    """The paper's f_t with ρ = 500, cooling by r·cop·p. `temps_c` holds θ_0 to θ_(t−1)."""
    t, p, r = now.round, reports.controllable_kw, loads.resistance_c_per_kw
    b = np.diag(np.exp(-(1 / 60) / (r * loads.capacitance_kwh_per_c)))
    mean_c = np.mean(temps_c[1:], axis=0) if t > 1 else 0.0

    def loss(x):
        cooling_c = x @ np.diag(r) @ np.diag(loads.cop * p)
        next_c = b @ temps_c[-1] + (np.eye(len(x)) - b) @ (now.ambient_c - cooling_c)
        tracking = (now.setpoint_kw - p @ x - reports.override_kw @ reports.override) ** 2
        drift = np.linalg.norm((t - 1) / t * mean_c + next_c / t - loads.desired_c) ** 2
        return tracking + sparsity * abs(x).sum() + 500 / 2 * drift

    return loss


@given(seed=st.integers(0, 10**6))
def test_the_gradient_equals_finite_differences_but_for_the_l1_term(seed):
    loss, x = random_loss(seed, 7), np.random.default_rng(seed).uniform(0.01, 0.99, 7)
    expected = central_differences(loss.value, x, 1e-3)
    assert loss.gradient(x) + loss.sparsity == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_each_round_is_the_papers_update_on_the_papers_loss():
    controller = Bogd()
    engine = engine_with(controller, 12, step_scale=0.01, sparsity=5.0, horizon_rounds=25)
    loads = engine.estimate.parameters
    temps_c, fractional = [loads.desired_c], 0
    for t in range(1, 21):
        now, reports = Conditions(t, 34.0 + t / 10, 30.0 + t % 7, False, ()), random_reports(loads, t)
        x = engine.open_round(now).relaxed
        engine.close_round(now, reports)
        slope = central_differences(printed_loss(loads, reports, now, temps_c, sparsity=0.0), x, 1e-3)
        assert controller.optimiser.x == pytest.approx(np.clip(x - 0.01 / 5 * (slope + 5.0), 0, 1), abs=1e-8)
        temps_c.append(reports.temp_c)
        fractional += np.count_nonzero(x % 1)
    assert fractional > 100, "the clip must not hide the gradient"


def test_a_restart_begins_again_from_a_corner():
    engine, corners = engine_with(Bogd(), 50, horizon_rounds=3), []
    for t in range(1, 8):
        now = Conditions(t, 34.0, 120.0, False, ())
        corners.append(not (engine.open_round(now).relaxed % 1).any())
        engine.close_round(now, random_reports(engine.estimate.parameters, t))
    assert corners == [True, False, False, True, False, False, True]


@pytest.mark.parametrize(("loads", "step_scale", "sparsity"), [(1000, 4e-4, 250), (4000, 1e-4, 1000)])
def test_the_defaults_are_the_papers_scaled_to_the_fleet(loads, step_scale, sparsity):
    controller = Bogd()
    engine_with(controller, loads).open_round(Conditions(1, 34.0, 0.0, False, ()))
    optimiser = controller.optimiser
    assert (optimiser.step_scale, optimiser.sparsity, optimiser.horizon) == (step_scale, sparsity, 360)


def test_a_written_off_load_no_longer_counts():
    controller = Bogd()
    engine = engine_with(controller, 40, write_off_s=60, sparsity=0.0, step_scale=1e-4)
    moved = []
    for t in range(1, 5):
        now, reports = Conditions(t, 34.0, 1000.0, False, ()), random_reports(engine.estimate.parameters, 1)
        reports.round[:] = t
        before = engine.open_round(now).relaxed
        engine.close_round(now, reports if t == 1 else reports.take(slice(20)))
        moved.append(
            [bool((controller.optimiser.x != before)[half].any()) for half in (slice(20), slice(20, 40))]
        )
    assert moved == [[True, True], [True, True], [True, False], [True, False]]


def test_the_relaxed_controller_commands_x_itself():
    engine = engine_with(RelaxedBogd(), 50)
    first = Conditions(1, 34.0, 120.0, False, ())
    engine.open_round(first)
    engine.close_round(first, random_reports(engine.estimate.parameters, 1))
    opening = engine.open_round(Conditions(2, 34.0, 120.0, False, ()))
    assert (opening.relaxed % 1).any()
    assert opening.commands.intact.on.tolist() == opening.relaxed.tolist()
