"""Keeps programs working that import `aggregator.theory.bounds` by its path in release 0.1.0."""

from aggregator.theory.bounds import (
    Problem,
    any_horizon_bound,
    finite_time_bound,
    lipschitz_moduli,
    longest_horizon,
    one_horizon_bound,
    rounding_bound,
    split_bound,
)
from aggregator.theory.loss import RoundLoss

__all__ = [
    "Problem",
    "RoundLoss",
    "any_horizon_bound",
    "finite_time_bound",
    "lipschitz_moduli",
    "longest_horizon",
    "one_horizon_bound",
    "rounding_bound",
    "split_bound",
]
