"""The best decision of a round, in hindsight.

The relaxed optimum bounds the binary one from below, and any rounding of it bounds it from above.
"""

from bisect import bisect_left

import numpy as np

from aggregator.theory.loss import RoundLoss
from fleet_core.arrays import Floats


def relaxed_optimum(loss: RoundLoss) -> Floats:
    """argmin of the loss over [0, 1]ⁿ, exactly. An unavailable load can only cost λ, so it stays off.

    Given the price μ = 2(gap − pᵀx), each load chooses alone: it turns on linearly as μ rises from
    its `starts` to its `ends`. So x is linear between those corners, and we search them for the
    stretch in which the price agrees with the choices that it causes.
    """
    x, available = np.zeros(len(loss.controllable_kw)), loss.controllable_kw > 0
    if not available.any():
        return x
    power_kw, cooling_c = loss.controllable_kw[available], loss.cooling_c[available]
    starts = (loss.sparsity - loss.comfort_weight * cooling_c * loss.drift_c[available]) / power_kw
    ends = starts + loss.comfort_weight * cooling_c**2 / power_kw
    # Without the temperature term a load jumps on at one price, so each price is a corner twice:
    # before its jumps and after them.
    prices = np.repeat(np.unique(np.concatenate([starts, ends])), 2)
    jumps = ends == starts
    widths = np.where(jumps, 1.0, ends - starts)

    def choices(corner: int) -> Floats:
        rise = prices[corner] - starts
        jumped = rise >= 0 if corner % 2 else rise > 0
        shares: Floats = np.where(jumps, jumped, np.clip(rise / widths, 0.0, 1.0))
        return shares

    def excess_kw(corner: int) -> float:
        return float(power_kw @ choices(corner) + prices[corner] / 2 - loss.gap_kw)

    above = bisect_left(range(len(prices)), 0.0, key=excess_kw)
    if above in (0, len(prices)):
        x[available] = above > 0
        return x
    short_kw, over_kw = excess_kw(above - 1), excess_kw(above)
    before, after = choices(above - 1), choices(above)
    x[available] = before + (after - before) * (short_kw / (short_kw - over_kw))
    return x


def rounded(loss: RoundLoss, x: Floats) -> Floats:
    """A binary decision near x: its undecided loads go on, likeliest first, until the power is nearest."""
    undecided = np.flatnonzero((x > 0) & (x < 1))
    order = undecided[np.argsort(-x[undecided], kind="stable")]
    reached_kw = np.concatenate([[0.0], np.cumsum(loss.controllable_kw[order])])
    count = np.argmin(np.abs(reached_kw - loss.controllable_kw[order] @ x[order]))
    binary = (x >= 1).astype(np.float64)
    binary[order[:count]] = 1.0
    return binary
