"""The first-order description of a load, which is all that a controller is told of its physics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from fleet_core.arrays import (
    ABSENT,
    Bools,
    Codes,
    Columns,
    Floats,
    Ints,
    columns_of,
    compacted,
    constant,
    fill_absent,
)
from fleet_core.loads.kinds import by_kind
from fleet_core.loads.lottery import DECIMALS

Accepts = Literal["on-off", "offset"]
"""The kind of command that a load acts on."""

FIRST_ORDER_FIELDS = (
    "resistance_c_per_kw",
    "capacitance_kwh_per_c",
    "rated_kw",
    "cop",
    "desired_c",
    "min_c",
    "max_c",
)
"""The fields that every `info` message has."""
TELEMETRY_FIELDS: dict[str, type] = {
    "temp_step_c": np.float64,
    "temp_noise_c": np.float64,
    "report_every_s": np.float64,
    "report_on_change": np.bool_,
    "report_repeats": np.int64,
    "report_on_command": np.bool_,
    "nameplate": np.bool_,
}
"""The fields that say how a load reports, with their types. All are 0 for an ideal device."""
RARE_FIELDS: dict[str, type] = TELEMETRY_FIELDS | {"takes_offset": np.bool_, "mass_factor": np.float64}
"""The fields that are 0 in most fleets, and then take no memory."""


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
    heating: Bools = ABSENT
    """Whether running makes it warmer. Left out, it follows from a built-in kind, as `room_c` does."""
    room_c: Floats = ABSENT
    """The temperature of the room in which it stands. NaN if it faces the weather."""
    temp_step_c: Floats = ABSENT
    """The resolution of the temperatures that it reports. 0 is exact."""
    temp_noise_c: Floats = ABSENT
    """The standard deviation of their noise."""
    report_every_s: Floats = ABSENT
    """Its longest silence. 0 if it reports in every round."""
    report_on_change: Bools = ABSENT
    """Whether it also reports in each round in which it starts or stops."""
    report_repeats: Ints = ABSENT
    """How many more reports follow that of a change, after 1, 3, 7... rounds."""
    report_on_command: Bools = ABSENT
    """Whether it also answers each command with a report."""
    nameplate: Bools = ABSENT
    """Whether its rating is rounded, and its R, C and COP are only typical."""
    takes_offset: Bools = ABSENT
    """Whether it takes only a shift of its band, up to `tolerance_c` and for `hold_s`, and no on or off."""
    mass_factor: Floats = ABSENT
    """Its whole heat capacity, as a multiple of `capacitance_kwh_per_c`. 0 leaves that to its kind."""

    def __post_init__(self) -> None:
        fill_absent(self, kind=0, lockout_s=np.nan, min_on_s=0.0, tolerance_c=0.0, hold_s=0.0, backup_kw=0.0)
        self.kind = self.kind.astype(np.uint8, copy=False)
        if self.heating is ABSENT:
            self.heating = by_kind(self.kind, lambda kind: kind.heats).copy()
            self.room_c = by_kind(self.kind, lambda kind: kind.room_c).astype(np.float64)
        self.heating = self.heating.astype(bool, copy=False)
        for name, dtype in RARE_FIELDS.items():
            column = getattr(self, name)
            if column is ABSENT:
                setattr(self, name, constant(dtype(0), len(self)))
            elif column.dtype != dtype:
                setattr(self, name, compacted(column.astype(dtype)))

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        return cls(*columns_of(rows, len(FIRST_ORDER_FIELDS)).copy())

    def with_lockout(self, lockout_s: float) -> Self:
        """The same, with this lockout for the loads that named none."""
        unnamed = np.isnan(self.lockout_s)
        return (
            replace(self, lockout_s=np.where(unnamed, lockout_s, self.lockout_s)) if unnamed.any() else self
        )

    def with_desired(self, desired_c: Floats) -> Self:
        """The same, with each band moved along with its setpoint. It keeps its width."""
        moved_c = desired_c - self.desired_c
        min_c, max_c = (
            np.where(moved_c == 0, edge_c, (edge_c + moved_c).round(DECIMALS))
            for edge_c in (self.min_c, self.max_c)
        )
        return replace(self, desired_c=desired_c, min_c=min_c, max_c=max_c)

    def heats(self) -> Bools:
        """Whether running makes each load warmer."""
        return self.heating

    def has_exact_model(self) -> Bools:
        """Whether each load follows its first-order description exactly, apart from noise."""
        exact = by_kind(self.kind, lambda kind: kind.has_exact_model)
        return exact & ~self.nameplate if self.nameplate.any() else exact

    def switches_by_round(self) -> Bools:
        """Whether each load's thermostat switches only at the start of a round."""
        return by_kind(self.kind, lambda kind: kind.switches_by_round)

    def time_constant_h(self) -> Floats:
        return self.resistance_c_per_kw * self.capacitance_kwh_per_c

    def retention(self, round_s: float) -> Floats:
        """The paper's b: the share of a room's distance from equilibrium that outlasts a round."""
        return np.exp(-round_s / 3600.0 / self.time_constant_h())

    def cooling_c(self) -> Floats:
        """How far below its surroundings a load settles if it never stops. Negative for one that heats."""
        cooling_c = self.resistance_c_per_kw * self.cop * self.rated_kw
        return np.where(self.heating, -cooling_c, cooling_c)

    def surroundings_c(self, ambient_c: float) -> Floats:
        """Where each load settles if it never runs."""
        return np.where(np.isnan(self.room_c), ambient_c, self.room_c)

    def natural_duty(self, ambient_c: float) -> Floats:
        """The share of time that each load must run to hold the desired temperature."""
        gap_c = self.surroundings_c(ambient_c) - self.desired_c
        return np.minimum(np.maximum(gap_c / self.cooling_c(), 0.0), 1.0)

    def natural_kw(self, ambient_c: float) -> float:
        """What they all draw together at their natural duty."""
        return float((self.rated_kw * self.natural_duty(ambient_c)).sum())

    def charge(self, temp_c: Floats, slack_c: Floats | float = 0.0) -> Floats:
        """0 at the edge where a load must run and 1 where it must stop, in a band widened by `slack_c`."""
        warmth = (temp_c - self.min_c + slack_c) / np.maximum(self.max_c - self.min_c + 2 * slack_c, 1e-6)
        return np.where(self.heats(), warmth, 1.0 - warmth)
