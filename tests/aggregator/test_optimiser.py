"""The paper's Algorithm 1 on its own."""

import doctest

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aggregator.theory.optimiser
from aggregator import BinaryOGD
from aggregator.theory.optimiser import descend


@given(seed=st.integers(0, 10**6), step=st.floats(1e-3, 3), sparsity=st.floats(0, 2))
def test_the_closed_form_is_the_papers_argmin(seed, step, sparsity):
    random = np.random.default_rng(seed)
    x, gradient = random.uniform(size=8), random.normal(size=8)
    y = cp.Variable(8)
    objective = step * gradient @ y + cp.sum_squares(y - x) / 2 + step * sparsity * cp.norm1(y)
    cp.Problem(cp.Minimize(objective), [y >= 0, y <= 1]).solve(
        cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12
    )
    assert descend(x, gradient, step, sparsity) == pytest.approx(y.value, abs=1e-5)


def test_the_step_is_a_over_the_root_of_the_horizon():
    optimiser = BinaryOGD(2, step_scale=2.0, horizon=400, sparsity=0.5)
    optimiser.x = np.array([0.5, 0.5])
    optimiser.update(np.array([1.0, -2.0]))
    assert optimiser.x == pytest.approx([0.5 - 0.1 * 1.5, 0.5 + 0.1 * 1.5])


def test_a_gradient_function_is_called_at_the_relaxed_decision():
    optimiser, seen = BinaryOGD(2, step_scale=1.0, horizon=9), []
    optimiser.x = np.array([0.25, 0.75])
    optimiser.update(lambda x: seen.append(x.tolist()) or np.zeros(2))
    assert seen == [[0.25, 0.75]]


def test_commands_average_to_x_and_are_independent():
    rounds, x = 4000, np.array([0.0, 0.05, 0.3, 0.5, 0.5, 0.9, 1.0])
    optimiser = BinaryOGD(len(x), step_scale=1.0, horizon=10**6)
    optimiser.x, commands = x.copy(), []
    for _ in range(rounds):
        commands.append(optimiser.decide())
        optimiser.update(np.zeros(len(x)))
    drawn = np.array(commands, dtype=float)
    assert (abs(drawn.mean(axis=0) - x) <= 4 * np.sqrt(x * (1 - x) / rounds)).all()
    assert abs(np.corrcoef(drawn[:, 3], drawn[:, 4])[0, 1]) < 4 / np.sqrt(rounds)
    assert abs(np.corrcoef(drawn[1:, 3], drawn[:-1, 3])[0, 1]) < 4 / np.sqrt(rounds)


def test_it_starts_at_even_odds_and_restarts_after_each_horizon():
    optimiser, history = BinaryOGD(2000, step_scale=0.1, horizon=4), []
    for _ in range(9):
        history.append(optimiser.x)
        optimiser.update(lambda x: x - 0.5)
    assert [set(x) == {0.0, 1.0} for x in history] == [True, False, False, False] * 2 + [True]
    assert history[0].mean() == pytest.approx(0.5, abs=0.04)
    assert (history[0] == history[4]).mean() == pytest.approx(0.5, abs=0.04)


def test_it_follows_a_convex_loss_that_is_not_the_papers():
    """A softplus loss whose best corner flips halfway."""
    optimiser, signs = BinaryOGD(6, step_scale=10.0, horizon=400), np.array([1, -1, 1, 1, -1, -1])
    for slopes in (signs, -signs):
        for _ in range(100):
            optimiser.update(slopes / (1 + np.exp(-slopes @ optimiser.x)))
        assert optimiser.decide().tolist() == (slopes < 0).tolist()


def test_draws_follow_the_seed_and_the_name_and_not_the_order():
    def draws(names, seed):
        optimiser = BinaryOGD(names[:10], step_scale=1.0, horizon=9, seed=seed)
        optimiser.add(names[10:])
        optimiser.update(lambda x: 3 * (x - 0.5) / 2)
        assert optimiser.decide().tolist() == optimiser.decide().tolist()
        return dict(zip(names, optimiser.decide().tolist(), strict=True))

    names = [f"unit-{number}" for number in range(64)]
    assert draws(names, seed=1) == draws(names[::-1], seed=1) != draws(names, seed=2)


def test_the_count_of_variables_may_be_a_numpy_integer():
    assert len(BinaryOGD(np.int64(3), step_scale=1.0, horizon=9).decide()) == 3


@pytest.mark.parametrize(
    "wrong",
    [
        {"step_scale": 0},
        {"step_scale": np.nan},
        {"horizon": 0},
        {"sparsity": -1},
        {"sparsity": np.inf},
        {"variables": -1},
    ],
)
def test_senseless_parameters_are_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        BinaryOGD(**{"variables": 3, "step_scale": 1.0, "horizon": 9} | wrong)


@pytest.mark.parametrize("gradient", [[1.0, 2.0], [1.0, np.nan, 2.0], 1.0])
def test_a_bad_gradient_is_refused_and_changes_nothing(gradient):
    optimiser = BinaryOGD(3, step_scale=1.0, horizon=9)
    before = optimiser.x.tolist()
    with pytest.raises(ValueError, match="3 finite numbers"):
        optimiser.update(gradient)
    assert (optimiser.round, optimiser.x.tolist()) == (1, before)


def test_the_docstrings_example_runs():
    outcome = doctest.testmod(aggregator.theory.optimiser)
    assert outcome.attempted > 0
    assert outcome.failed == 0
