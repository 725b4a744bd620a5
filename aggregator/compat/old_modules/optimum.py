"""Keeps programs working that import `aggregator.theory.optimum` by its path in release 0.1.0."""

from aggregator.theory.loss import RoundLoss
from aggregator.theory.optimum import relaxed_optimum, rounded

__all__ = ["RoundLoss", "relaxed_optimum", "rounded"]
