"""Small round losses, in which all three terms matter."""

import itertools

import numpy as np

from aggregator.theory.loss import RoundLoss


def random_loss(seed, loads, sparsity=None, comfort_weight=None):
    """About a quarter of the loads are unavailable, and the gap may lie beyond the fleet's reach."""
    random = np.random.default_rng(seed)
    controllable_kw = random.uniform(4, 7, loads) * (random.uniform(size=loads) > 0.25)
    return RoundLoss(
        gap_kw=random.uniform(-1, 6) * loads,
        controllable_kw=controllable_kw,
        drift_c=random.normal(0.1, 0.3, loads),
        cooling_c=controllable_kw * random.uniform(0.01, 0.05, loads),
        sparsity=random.uniform(0, 20) if sparsity is None else sparsity,
        comfort_weight=random.uniform(10, 1000) if comfort_weight is None else comfort_weight,
    )


def corners(loads):
    """Every binary decision, a row each."""
    return np.array(list(itertools.product([0.0, 1.0], repeat=loads)))
