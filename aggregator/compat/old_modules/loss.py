"""Keeps programs working that import `aggregator.theory.loss` by its path in release 0.1.0."""

from aggregator.theory.loss import RoundLoss

__all__ = ["RoundLoss"]
