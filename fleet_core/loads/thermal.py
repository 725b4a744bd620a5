"""The first-order RC model: the paper's room, and the model by which controllers predict any load.

θ ← b·θ + (1 − b)(θ_ambient − r·cop·p·duty),    b = exp(−duration / RC)
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Real = TypeVar("Real", np.float32, np.float64)


def approach(duration_s: NDArray[Real] | float, time_constant_h: NDArray[Real]) -> NDArray[Real]:
    """1 − b: the share of the way to equilibrium that a temperature goes in this time."""
    share: NDArray[Real] = -np.expm1(-duration_s / (time_constant_h * 3600.0))
    return share


def next_temp_c(
    temp_c: NDArray[Any],
    ambient_c: NDArray[Any] | float,
    cooling_c: NDArray[Any] | float,
    share: NDArray[Real],
) -> NDArray[Real]:
    """One step. `cooling_c` is r·cop·p·duty, and `share` comes from `approach`."""
    next_c: NDArray[Real] = temp_c + (ambient_c - cooling_c - temp_c) * share
    return next_c
