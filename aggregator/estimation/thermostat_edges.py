"""The chance that a thermostat has switched its load, when the temperature is known only roughly."""

from typing import NamedTuple

import numpy as np

from aggregator.estimation.prediction import LOGISTIC_SLOPE
from fleet_core.arrays import Bools, Floats

_SLOPE = float(LOGISTIC_SLOPE)
# In logistic scales. It keeps exp from overflowing.
_FAR = 30.0


class Approach(NamedTuple):
    """How each load nears the edge at which its thermostat would take it out of its state."""

    on: Bools
    margin_c: Floats
    """The predicted distance from that edge, in the band now in force. Negative beyond it."""
    step_c: Floats
    """What a round takes from the margin."""
    variance: Floats
    """Of the margin."""
    step_variance: Floats
    timer_rounds: Floats
    """What is left of its lockout or its minimum on-time."""

    def uncrossed(self, rounds: Floats | float, wider_c: Floats | float = 0.0) -> Floats:
        """The chance that it is short of the edge after so many rounds, or that its timer still runs."""
        variance = self.variance + self.step_variance * rounds
        short = chance_positive(self.margin_c + wider_c - self.step_c * rounds, variance)
        return np.maximum(short, self.timer_rounds > rounds + 0.5)

    def margin_if_uncrossed_c(self) -> Floats:
        """The mean of the margin, given that it is positive."""
        scale_c = np.sqrt(self.variance) / _SLOPE
        margin = self.margin_c / scale_c
        odds = np.exp(np.minimum(np.maximum(margin, -_FAR), _FAR))
        mean_c: Floats = np.maximum(scale_c * np.log1p(odds) * (1.0 + 1.0 / odds), self.margin_c)
        return mean_c


def chance_positive(mean: Floats, variance: Floats) -> Floats:
    """By the logistic curve. Its tails are heavier than the normal's, as a model's real errors are."""
    chance: Floats = 0.5 + 0.5 * np.tanh(mean / np.sqrt(variance) * (_SLOPE / 2))
    return chance
