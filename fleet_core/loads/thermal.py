"""The first-order RC model of a room."""

import math

from fleet_core.arrays import Floats

NOISE_ROUND_S = 60.0


def next_temp_c(
    temp_c: Floats, retention: Floats, ambient_c: float, cooling_c: Floats, noise_c: Floats
) -> Floats:
    """θ ← b·θ + (1 − b)(θ_ambient − r·cop·p) + noise, where `cooling_c` is r·cop·p as really drawn."""
    return retention * temp_c + (1.0 - retention) * (ambient_c - cooling_c) + noise_c


def noise_std_c(noise_c: float, round_s: float) -> float:
    """Scale a minute's noise to a round, as a random walk scales."""
    return noise_c * math.sqrt(round_s / NOISE_ROUND_S)
