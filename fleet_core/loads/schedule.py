"""Thermostat schedules: setpoints by time of day, written as `06:30=24 09:00=28 17:00=23.5`.

Each setpoint holds until the next, and the last one holds through midnight. A value with a sign, as in
`09:00=+3`, is a shift from the home's own `desired_c`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator

from fleet_core.arrays import Floats, Ints
from fleet_core.loads.lottery import DECIMALS

SCHEDULE = "schedule"
SETPOINT_LIMITS_C = (10.0, 32.0)
MOST_SHIFT_C = 9.0
MOST_CHANGES = 48
_DAY_MIN = 1440
_EXAMPLE = "06:30=24 09:00=28 17:00=23.5"
_CHANGE = re.compile(
    r"(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::00)?)? ?(?P<half>am|pm)? ?= ?"
    r"(?P<sign>[-+]?)(?P<value>\d{1,3}(?:[.,]\d{1,6})?) ?°? ?(?P<unit>[cf]?)(?:[ ,;|]+|$)"
)


class ScheduleEntry(NamedTuple):
    """One entry of a schedule."""

    minute: int
    """Of the day."""
    value_c: float
    is_shift: bool = False


def parse_schedule(text: str, unit: str = "c") -> list[ScheduleEntry]:
    """The changes in order of time. `unit` is that of values that state none. Raises ValueError."""
    rest = " ".join(text[: 40 * MOST_CHANGES].lower().replace("\N{MINUS SIGN}", "-").split())
    changes: dict[int, ScheduleEntry] = {}
    while rest or not changes:
        if (entry := _CHANGE.match(rest)) is None:
            raise ValueError(f"should be times and setpoints, such as {_EXAMPLE}, but has {rest[:30]!r}")
        change, rest = _change(entry, unit), rest[entry.end() :]
        if changes.setdefault(change.minute, change) is not change:
            raise ValueError(f"should give each time once, but has {_clock(change.minute)} twice")
        if len(changes) > MOST_CHANGES or len(text) > 40 * MOST_CHANGES:
            raise ValueError(f"should have at most {MOST_CHANGES} changes a day")
    return sorted(changes.values())


def _change(entry: re.Match[str], unit: str) -> ScheduleEntry:
    written, hour, minute = entry[0].strip(" ,;|"), int(entry["hour"]), int(entry["minute"] or 0)
    if not (1 <= hour <= 12 if entry["half"] else 60 * hour + minute <= _DAY_MIN):
        raise ValueError(f"should have times from 00:00 to 23:59, but has {written!r}")
    if entry["half"]:
        hour = hour % 12 + 12 * (entry["half"] == "pm")
    value = float(entry["sign"] + entry["value"].replace(",", "."))
    is_shift = bool(entry["sign"]) or not value
    if (entry["unit"] or unit) == "f":
        value = (value - (0 if is_shift else 32)) / 1.8
    low_c, high_c = (-MOST_SHIFT_C, MOST_SHIFT_C) if is_shift else SETPOINT_LIMITS_C
    if not low_c <= value <= high_c:
        raise ValueError(
            f"should have setpoints from {SETPOINT_LIMITS_C[0]:g} to {SETPOINT_LIMITS_C[1]:g} °C, or shifts "
            f"from -{MOST_SHIFT_C:g} to +{MOST_SHIFT_C:g} with their sign, but has {written!r}. "
            "Write °F as 75F"
        )
    return ScheduleEntry((60 * hour + minute) % _DAY_MIN, round(value, DECIMALS) + 0.0, is_shift)


def _clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def spell_changes(changes: Iterable[ScheduleEntry]) -> str:
    return " ".join(f"{_clock(one.minute)}={one.value_c:{'+' * one.is_shift}g}" for one in changes)


def spell_schedule(setpoints: Iterable[tuple[float, float]]) -> str:
    """The text for pairs of a time of day in seconds and a setpoint in °C."""
    changes = (ScheduleEntry(round(time_s / 60) % _DAY_MIN, value_c) for time_s, value_c in setpoints)
    return spell_changes(sorted(changes))


def _as_text(given: object) -> str:
    """A scenario may also give a table of setpoints by time, or a list of pairs."""
    entries = list(given.items()) if isinstance(given, Mapping) else given
    if isinstance(entries, list | tuple):
        entries = " ".join(
            "=".join(map(str, one)) if isinstance(one, list | tuple) else str(one) for one in entries
        )
    return spell_changes(parse_schedule(str(entries)))


ScheduleText = Annotated[str, BeforeValidator(_as_text)]


@dataclass(frozen=True)
class Schedules:
    """The schedules of an array of loads. Each distinct one is held once, as a row of `values_c`."""

    minutes: Ints
    """For each distinct schedule, the times of its changes. Short rows are padded with the end of the day."""
    values_c: Floats
    """Each row begins with the value that holds at midnight. NaN for loads without a schedule."""
    is_shift: Floats
    row: Ints
    """Which of them each load follows."""
    late_min: Ints
    """How much later than written each load makes its changes."""
    warmer_c: Floats
    """What each load adds to the setpoints as written."""

    @classmethod
    def of(cls, texts: Sequence[str], row: Ints, late_h: Floats, warmer_c: Floats) -> Self:
        """An empty text is no schedule."""
        parsed = [parse_schedule(text) if text else [ScheduleEntry(0, np.nan)] for text in texts]
        longest = max(map(len, parsed))
        padding = ScheduleEntry(_DAY_MIN, 0.0)
        table = np.array([[one[-1], *one, *[padding] * (longest - len(one))] for one in parsed])
        late_min = np.rint(late_h * 60).astype(np.int64)
        return cls(table[:, 1:, 0].astype(np.int64), table[..., 1], table[..., 2], row, late_min, warmer_c)

    def usual_c(self) -> Floats:
        """Each load's mean setpoint over the day, without the hours of shifts. NaN if it has only those."""
        weights = np.diff(self.minutes, prepend=0, append=_DAY_MIN) * (1 - self.is_shift)
        with np.errstate(invalid="ignore"):
            mean_c = (self.values_c * weights).sum(axis=1) / weights.sum(axis=1)
        usual_c: Floats = (mean_c[self.row] + self.warmer_c).round(DECIMALS)
        return usual_c

    def period(self, clock_s: float) -> int:
        """Numbers the parts of the day in which no load's setpoint changes."""
        return int(self._changes_so_far[_minute(clock_s)])

    def desired_c(self, clock_s: float, own_c: Floats) -> Floats:
        """Each load's setpoint at this time. `own_c` is the one from which its shifts count."""
        own_minute = (_minute(clock_s) - self.late_min) % _DAY_MIN
        entry = sum(minutes[self.row] <= own_minute for minutes in self.minutes.T)
        value_c = self.values_c[self.row, entry] + np.where(
            self.is_shift[self.row, entry], own_c, self.warmer_c
        )
        return np.where(np.isnan(value_c), own_c, value_c.round(DECIMALS))

    @cached_property
    def _changes_so_far(self) -> Ints:
        has_change = np.zeros(_DAY_MIN, dtype=bool)
        for minutes in self.minutes.T:
            has_change[(minutes[self.row] + self.late_min)[minutes[self.row] < _DAY_MIN] % _DAY_MIN] = True
        return has_change.cumsum()


def _minute(clock_s: float) -> int:
    # The small margin keeps a time that was interpolated to just below a whole minute on that minute.
    return int((clock_s + 1e-3) // 60) % _DAY_MIN
