"""The first-order description of a load, which is all that a controller is told of its physics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleet_core.arrays import ABSENT, Bools, Codes, Columns, Floats, columns_of, fill_absent
from fleet_core.loads.kinds import Kind

FIRST_ORDER_FIELDS = (
    "resistance_c_per_kw",
    "capacitance_kwh_per_c",
    "rated_kw",
    "cop",
    "desired_c",
    "min_c",
    "max_c",
)
"""Those that every `info` has."""
TANK_ROOM_C = 20.0
"""The first-order model of a water heater stands in a room this warm, whatever the weather."""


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
    kind: Codes = ABSENT
    lockout_s: Floats = ABSENT
    min_on_s: Floats = ABSENT
    tolerance_c: Floats = ABSENT
    """How far a command widens each edge of the band."""
    hold_s: Floats = ABSENT
    """How long the band stays wide after the round of the last command."""
    backup_kw: Floats = ABSENT
    """What a heat pump draws on its strip heat."""

    def __post_init__(self) -> None:
        fill_absent(self, kind=0, lockout_s=np.nan, min_on_s=0.0, tolerance_c=0.0, hold_s=0.0, backup_kw=0.0)
        self.kind = self.kind.astype(np.uint8, copy=False)

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        return cls(*columns_of(rows, len(FIRST_ORDER_FIELDS)).copy())

    def with_lockout(self, lockout_s: float) -> Self:
        """The same, with this lockout for the loads that named none."""
        unnamed = np.isnan(self.lockout_s)
        return (
            replace(self, lockout_s=np.where(unnamed, lockout_s, self.lockout_s)) if unnamed.any() else self
        )

    def heats(self) -> Bools:
        """Whether running makes each load warmer."""
        return self.kind >= np.uint8(Kind.HEAT_PUMP)

    def time_constant_h(self) -> Floats:
        return self.resistance_c_per_kw * self.capacitance_kwh_per_c

    def retention(self, round_s: float) -> Floats:
        """The paper's b: the share of a room's distance from equilibrium that outlasts a round."""
        return np.exp(-round_s / 3600.0 / self.time_constant_h())

    def cooling_c(self) -> Floats:
        """How far below its surroundings a load settles if it never stops. Negative for one that heats."""
        cooling_c = self.resistance_c_per_kw * self.cop * self.rated_kw
        return cooling_c * np.where(self.heats(), -1.0, 1.0) if np.count_nonzero(self.kind) else cooling_c

    def surroundings_c(self, ambient_c: float) -> Floats:
        """Where each load settles if it never runs."""
        return np.where(self.kind == np.uint8(Kind.WATER_HEATER), TANK_ROOM_C, ambient_c)

    def natural_duty(self, ambient_c: float) -> Floats:
        """The share of time that each load must run to hold the desired temperature."""
        surroundings_c = self.surroundings_c(ambient_c) if np.count_nonzero(self.kind) else ambient_c
        return np.minimum(np.maximum((surroundings_c - self.desired_c) / self.cooling_c(), 0.0), 1.0)

    def natural_kw(self, ambient_c: float) -> float:
        """What they all draw together at their natural duty."""
        return float((self.rated_kw * self.natural_duty(ambient_c)).sum())

    def charge(self, temp_c: Floats, slack_c: Floats | float = 0.0) -> Floats:
        """0 at the edge where a load must run and 1 where it must stop, in a band widened by `slack_c`."""
        warmth = (temp_c - self.min_c + slack_c) / np.maximum(self.max_c - self.min_c + 2 * slack_c, 1e-6)
        return np.where(self.heats(), warmth, 1.0 - warmth)
