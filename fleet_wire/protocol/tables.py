"""Loads and their messages as columns. Single agents, hubs and `simulate` all reduce to these."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import ABSENT, Bools, Columns, Floats, Ints, Keys, columns_of, constant, fill_absent
from fleet_core.draws import keys_of

_REPORT_TYPES = (np.int64, np.int64, float, float, bool, float, bool, float, np.int64, *[float] * 4, bool)


@dataclass
class Roster(Columns):
    """Who the loads are. A load with a connection of its own counts as its own hub."""

    ids: NDArray[np.object_]
    keys: Keys
    hub_keys: Keys

    @classmethod
    def of(cls, ids: Sequence[str], hub_id: str | None = None) -> Self:
        keys = keys_of(ids)
        hub_keys = keys.copy() if hub_id is None else np.repeat(keys_of([f"hubs/{hub_id}"]), len(ids))
        return cls(np.array(ids, dtype=object), keys, hub_keys)


@dataclass
class Batch(Columns):
    """Messages, a row each. `load` is a position in the holder's roster."""

    load: Ints
    round: Ints


@dataclass
class Commands(Batch):
    """What loads are told to do."""

    # Boolean on the wire. In memory a relaxed controller may ask for a share of the round.
    on: NDArray[Any]
    offset_c: Floats = ABSENT

    def __post_init__(self) -> None:
        if self.offset_c is ABSENT:
            self.offset_c = constant(0.0, len(self))

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        load, round_number, on, *offset_c = columns_of(rows, 3)
        return cls(load.astype(np.int64), round_number.astype(np.int64), on.astype(bool), *offset_c)


@dataclass
class Reports(Batch):
    """What loads say that they did in a round."""

    controllable_kw: Floats
    override_kw: Floats
    override: Bools
    temp_c: Floats
    on: NDArray[Any]
    lockout_s: Floats
    command_round: Ints
    mean_kw: Floats = ABSENT
    """The message's `power_kw`, or NaN if it had none. Read it through `power_kw()`."""
    min_on_s: Floats = ABSENT
    desired_c: Floats | None = None
    """The setpoints in force, with NaN where a report gave none. None if no report gave one."""
    offset_c: Floats = ABSENT
    """The offset in force at the round's end."""
    opted_out: Bools = ABSENT
    """Whether its occupants have taken control back, so that it ignores commands."""

    def __post_init__(self) -> None:
        fill_absent(self, mean_kw=np.nan, min_on_s=0.0)
        if self.offset_c is ABSENT:
            self.offset_c = constant(0.0, len(self))
        if self.opted_out is ABSENT:
            self.opted_out = constant(False, len(self))
        if self.desired_c is None:
            # The class's None then stands in for it, so that fleets without schedules have no such column.
            del self.desired_c

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        typed = zip(columns_of(rows, 9), _REPORT_TYPES, strict=False)
        reports = cls(*(column.astype(kind) for column, kind in typed))
        if reports.desired_c is not None and np.isnan(reports.desired_c).all():
            del reports.desired_c
        return reports

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if any(part.desired_c is not None for part in parts):
            parts = [
                replace(part, desired_c=constant(np.nan, len(part))) if part.desired_c is None else part
                for part in parts
            ]
        return super().join(parts)

    def desired_or(self, otherwise_c: Floats) -> Floats:
        """Each report's setpoint, or the matching one of these where it gave none."""
        if self.desired_c is None:
            return otherwise_c
        return np.where(np.isnan(self.desired_c), otherwise_c, self.desired_c)

    def power_kw(self) -> Floats:
        """Each load's mean power: as it said, or else the paper's p·x̂ + p̃·u."""
        formula_kw = self.controllable_kw * self.on + self.override_kw * self.override
        # The empty index gives a single report a number, and not an array.
        return np.where(np.isnan(self.mean_kw), formula_kw, self.mean_kw)[()]
