"""The first-order RC model: the paper's room, and the model by which controllers predict any load.

θ ← b·θ + (1 − b)(θ_ambient − r·cop·p·duty),    b = exp(−duration / RC)
"""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Floats, Keys
from fleet_core.draws import normal
from fleet_core.loads.model import LoadModel, Weather
from fleet_core.loads.parameters import Parameters

_NOISE_PERIOD_S = 60.0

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


class Rooms(LoadModel):
    """The paper's loads: first-order rooms with Gaussian noise, whose units always draw their rated power."""

    def __init__(self, loads: Parameters, keys: Keys, seed: int, noise_c: float) -> None:
        self._loads, self._keys, self._seed, self._noise_c = loads, keys, seed, noise_c
        self._cooling_c, self.running_kw = loads.cooling_c(), loads.rated_kw.copy()

    def set_step(self, step_s: float) -> None:
        self._share = approach(step_s, self._loads.time_constant_h())
        # `noise_c` is a minute's, and scales as a random walk does.
        self._step_noise_c = self._noise_c * math.sqrt(step_s / _NOISE_PERIOD_S)

    def begin_round(self, round_number: int, weather: Weather) -> None:
        self._round_number, self._ambient_c = round_number, weather.ambient_c

    def advance(self, on: NDArray[Any], min_c: Floats) -> None:
        self.temp_c = next_temp_c(self.temp_c, self._ambient_c, self._cooling_c * on, self._share)
        self.temp_c += normal(self._seed, self._keys, self._round_number, "noise") * self._step_noise_c
