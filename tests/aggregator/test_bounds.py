"""The regret bounds: their values, and that they hold where the binary optimum can be enumerated."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from aggregator import BinaryOGD
from aggregator.theory import bounds
from aggregator.theory.optimum import relaxed_optimum
from tests.support.losses import corners, random_loss

LOADS = 5
CORNERS = corners(LOADS)
seeds = st.integers(0, 10**6)


@dataclass
class Played:
    problem: bounds.Problem
    expected_regret: float
    relaxed_regret: float
    rounding_errors: np.ndarray
    variation: float


def play(seed, step_scale, horizon, rounds, hold):
    """bOGD on losses that change every `hold` rounds. Expectations are exact sums over all 2ⁿ roundings."""
    losses = [random_loss(seed + t // hold, LOADS, sparsity=3.0) for t in range(rounds)]
    optimiser = BinaryOGD(LOADS, step_scale=step_scale, horizon=horizon, sparsity=3.0, seed=seed)
    optima, expected_regret, relaxed_regret, errors = list(map(relaxed_optimum, losses)), 0.0, 0.0, []
    for loss, optimum in zip(losses, optima, strict=True):
        x, values = optimiser.x, np.array([loss.value(corner) for corner in CORNERS])
        chances = np.where(CORNERS, x, 1 - x).prod(axis=1)
        expected_regret += chances @ values - values.min()
        relaxed_regret += loss.value(x) - loss.value(optimum)
        errors.append(chances @ abs(values - loss.value(x)))
        optimiser.update(loss.gradient)
    problem = bounds.Problem(
        LOADS, step_scale, *np.max([bounds.lipschitz_moduli(one) for one in losses], axis=0)
    )
    variation = np.linalg.norm(np.diff(optima, axis=0), axis=1).sum()
    return Played(problem, expected_regret, relaxed_regret, np.array(errors), variation)


def test_each_bound_is_the_papers_formula():
    problem = bounds.Problem(variables=4, step_scale=0.5, lipschitz_1=10.0, lipschitz_2=6.0)
    assert bounds.split_bound(7.0, np.array([1.0, 2.0])) == 10
    assert bounds.rounding_bound(problem) == 6
    assert bounds.any_horizon_bound(problem, 9, 2.0) == (4 + 9) * 3 + 48 + 54
    assert bounds.any_horizon_bound(problem, 9, 2.0, as_proved=True) == (4 + 9) * 3 + 96 + 54
    assert bounds.one_horizon_bound(problem, 9, 2.0) == (4 + 9 + 30) * 3 + 160
    assert bounds.finite_time_bound(problem, 9, 20, 2.0) == (4 + 27 + 30) * 3 * 3 + 160
    assert bounds.finite_time_bound(problem, 9, 20, 2.0, as_proved=True) == (4 + 9 + 30) * 3 * 3 + 160


def test_the_corollary_is_refused_past_its_longest_horizon():
    problem = bounds.Problem(variables=4, step_scale=0.5, lipschitz_1=10.0, lipschitz_2=6.0)
    assert bounds.one_horizon_bound(problem, 25, 0.0) > 0
    with pytest.raises(ValueError, match="= 25, and T is 26"):
        bounds.one_horizon_bound(problem, 26, 0.0)


@given(seed=seeds)
def test_the_moduli_bound_the_gradient_everywhere_and_closely(seed):
    loss = random_loss(seed, LOADS)
    # A norm of an affine function peaks at a corner.
    slopes = np.array([loss.gradient(corner) + loss.sparsity for corner in CORNERS])
    for order, modulus in zip((1, 2), bounds.lipschitz_moduli(loss), strict=True):
        steepest = np.linalg.norm(slopes, order, axis=1).max()
        assert steepest * (1 - 1e-12) <= modulus <= 1.5 * steepest


@settings(max_examples=20)
@given(seed=seeds, step_scale=st.sampled_from([1e-4, 0.02, 1.0]), hold=st.sampled_from([1, 5, 25]))
def test_the_first_two_lemmas_and_the_theorem_hold(seed, step_scale, hold):
    run = play(seed, step_scale, 25, 25, hold)
    split = bounds.split_bound(run.relaxed_regret, run.rounding_errors)
    assert 0 <= run.expected_regret <= split + 1e-6
    assert run.rounding_errors.max() <= bounds.rounding_bound(run.problem)
    assert split <= bounds.any_horizon_bound(run.problem, 25, run.variation, as_proved=True)


@settings(max_examples=20)
@given(seed=seeds, step_scale=st.sampled_from([0.05, 1.0]), hold=st.sampled_from([1, 5, 30]))
def test_the_third_lemma_and_the_corollary_hold(seed, step_scale, hold):
    once, restarted = play(seed, step_scale, 9, 9, hold), play(seed, step_scale, 9, 30, hold)
    assume(bounds.longest_horizon(once.problem) >= 9)
    assert once.expected_regret <= bounds.one_horizon_bound(once.problem, 9, once.variation)
    proved = bounds.finite_time_bound(restarted.problem, 9, 30, restarted.variation, as_proved=True)
    assert (
        restarted.expected_regret
        <= proved
        < bounds.finite_time_bound(restarted.problem, 9, 30, restarted.variation)
    )
