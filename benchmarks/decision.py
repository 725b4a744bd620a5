"""A bOGD decision in closed form, against the paper's way to it: a convex solver."""

import time
from collections.abc import Callable
from statistics import median

import numpy as np

from aggregator import BinaryOGD
from aggregator.theory.loss import RoundLoss

_REPEATS = 30


def _median_ms(work: Callable[[], object]) -> float:
    times_ms = []
    for _ in range(_REPEATS):
        began_at = time.perf_counter()
        work()
        times_ms.append((time.perf_counter() - began_at) * 1000)
    return median(times_ms)


def decision_ms(loads: int) -> dict[str, float]:
    """Each way takes the gradient, steps, and rounds."""
    import cvxpy

    draws = np.random.default_rng(1)
    power_kw = draws.uniform(4, 7.2, loads)
    loss = RoundLoss(2.4 * loads, power_kw, draws.normal(0, 0.1, loads), power_kw / 500, 250.0, 500.0)
    optimiser = BinaryOGD(loads, step_scale=4e-4, horizon=360, sparsity=loss.sparsity)
    step = optimiser.step_scale / optimiser.horizon**0.5

    def closed_form() -> None:
        optimiser.update(loss.gradient)
        optimiser.decide()

    def problem_at(x: object, gradient: object) -> tuple[cvxpy.Problem, cvxpy.Variable]:
        y = cvxpy.Variable(loads)
        cost = step * gradient @ y + cvxpy.sum_squares(y - x) / 2 + step * loss.sparsity * cvxpy.norm1(y)
        return cvxpy.Problem(cvxpy.Minimize(cost), [y >= 0, y <= 1]), y

    def built_each_round() -> object:
        problem, y = problem_at(optimiser.x, loss.gradient(optimiser.x))
        problem.solve()
        return draws.random(loads) < y.value

    x, gradient = cvxpy.Parameter(loads), cvxpy.Parameter(loads)
    compiled, solution = problem_at(x, gradient)

    def compiled_once() -> object:
        optimiser.update(loss.gradient)
        x.value, gradient.value = optimiser.x, loss.gradient(optimiser.x)
        compiled.solve()
        return draws.random(loads) < solution.value

    return {way.__name__: _median_ms(way) for way in (closed_form, built_each_round, compiled_once)}
