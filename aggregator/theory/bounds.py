"""The paper's bounds on bOGD's expected dynamic regret, and the constants that they need.

Two of its statements differ from their proofs. Each is computed as printed unless `as_proved` is set.
"""

import math
from dataclasses import dataclass

import numpy as np

from aggregator.theory.loss import RoundLoss
from fleet_core.arrays import Floats


@dataclass(frozen=True)
class Problem:
    """The constants of an online problem on which the bounds depend."""

    variables: int
    """n."""
    step_scale: float
    """a."""
    lipschitz_1: float
    """L₁, which bounds the ℓ1 norm of the gradient in every round."""
    lipschitz_2: float
    """L₂, likewise for its ℓ2 norm."""


def lipschitz_moduli(loss: RoundLoss) -> tuple[float, float]:
    """Bounds on the ℓ1 and ℓ2 norms of the whole loss's gradient, λ included, over [0, 1]ⁿ.

    Each entry of the gradient rises with every entry of x, so its extremes lie at all off and all on.
    """
    off = np.zeros(len(loss.controllable_kw))
    steepest = np.maximum(*(np.abs(loss.gradient(corner) + loss.sparsity) for corner in (off, off + 1)))
    return float(steepest.sum()), math.sqrt((steepest**2).sum())


def split_bound(relaxed_regret: float, rounding_errors: Floats) -> float:
    """Lemma 1, from the relaxed decisions' regret and each round's E|f(x̂) − f(x)|."""
    return relaxed_regret + float(rounding_errors.sum())


def rounding_bound(problem: Problem) -> float:
    """Lemma 2: the most that E|f(x̂) − f(x)| can be in one round."""
    return problem.lipschitz_2 * math.sqrt(problem.variables) / 2


def any_horizon_bound(problem: Problem, rounds: int, variation: float, as_proved: bool = False) -> float:
    """Theorem 1, for η = a/√τ. `variation` is V. The proof divides the term in V by a."""
    n, a = problem.variables, problem.step_scale
    descent = (n / (2 * a) + a * problem.lipschitz_2**2 / 2) * math.sqrt(rounds)
    drift = 2 * n * math.sqrt(rounds) * variation / (a if as_proved else 1.0)
    return descent + drift + rounding_bound(problem) * rounds


def one_horizon_bound(problem: Problem, horizon: int, variation: float) -> float:
    """Lemma 3, for η = a/√T, over T rounds. It is the corollary's proof without a restart."""
    return finite_time_bound(problem, horizon, horizon, variation, as_proved=True)


def longest_horizon(problem: Problem) -> float:
    """(aL₁)²: the greatest T for which Lemma 3 and the corollary hold."""
    return (problem.step_scale * problem.lipschitz_1) ** 2


def finite_time_bound(
    problem: Problem, horizon: int, rounds: int, variation: float, as_proved: bool = False
) -> float:
    """Corollary 1, for η = a/√T and a restart every T rounds. It prints 3aL₂²/2; its proof has aL₂²/2.

    Its τ^ε is N√T, where N counts the horizons that `rounds` has begun.
    """
    if horizon > longest_horizon(problem):
        raise ValueError(f"the bound needs T ≤ (aL₁)² = {longest_horizon(problem):g}, and T is {horizon}")
    n, a, l1, l2 = problem.variables, problem.step_scale, problem.lipschitz_1, problem.lipschitz_2
    factor = n / (2 * a) + (1 if as_proved else 3) * a * l2**2 / 2 + a * l1 * rounding_bound(problem)
    return factor * math.ceil(rounds / horizon) * math.sqrt(horizon) + 2 * n * l1 * variation
