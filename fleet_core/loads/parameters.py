"""The first-order description of a load, which is all that a controller is told of its physics."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fleet_core.arrays import Columns, Floats


@dataclass
class Parameters(Columns):
    """What each load says of itself in its `info` message."""

    resistance_c_per_kw: Floats
    capacitance_kwh_per_c: Floats
    rated_kw: Floats
    cop: Floats
    desired_c: Floats
    min_c: Floats
    max_c: Floats

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        return cls(*np.array(rows, dtype=np.float64).reshape(-1, 7).T.copy())

    def time_constant_h(self) -> Floats:
        return self.resistance_c_per_kw * self.capacitance_kwh_per_c

    def retention(self, round_s: float) -> Floats:
        """The paper's b: the share of a room's distance from equilibrium that outlasts a round."""
        return np.exp(-round_s / 3600.0 / self.time_constant_h())

    def cooling_c(self) -> Floats:
        """How far below ambient a room settles if its compressor never stops."""
        return self.resistance_c_per_kw * self.cop * self.rated_kw

    def natural_duty(self, ambient_c: float) -> Floats:
        """The share of time that each compressor must run to hold the desired temperature."""
        return np.clip((ambient_c - self.desired_c) / self.cooling_c(), 0.0, 1.0)
