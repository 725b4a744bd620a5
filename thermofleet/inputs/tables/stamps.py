"""Dates and clock times, in any common spelling, as days and seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Floats
from thermofleet.inputs.tables.cells import split_stamp

DateOrder = Literal["mdy", "dmy"]
Days = NDArray[np.datetime64]

DAY_S = 86400.0
NO_YEAR = 1904
"""Stands in for a year that is not written. It has a 29 February."""

_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)(?:[-/.] ?(\d+))?")


class UnreadableTimeError(ValueError):
    """The text in this row is no date or time."""

    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row


@dataclass(frozen=True)
class Stamps:
    """Times as written. The date is kept apart, because 24:00 belongs to the day before it."""

    days: Days | None
    seconds: Floats
    utc_offset_s: Floats | None = None
    """None where the times do not say."""

    def wall_s(self) -> Floats:
        """By the file's own clock: from 1970, or from the first midnight where there are no dates."""
        return self.seconds if self.days is None else self.days.astype(np.int64) * DAY_S + self.seconds

    def steady_s(self) -> Floats:
        """Without the jumps of summer time, where the file gives its offsets."""
        return self.wall_s() - (0.0 if self.utc_offset_s is None else self.utc_offset_s)


def parse_stamps(texts: Sequence[str], order: DateOrder | None = None) -> list[Stamps]:
    """One reading, or two where either order of day and month gives real dates: month first, then day."""
    numbered: dict[str, int] = {}
    date_at: dict[str, int] = {}
    seconds_at: dict[str, float] = {}
    which, seconds, offsets_s = np.zeros(len(texts), np.int64), np.zeros(len(texts)), np.zeros(len(texts))
    for row, text in enumerate(texts):
        # A long file repeats its dates and its hh:mm:ss, so most rows need no parsing.
        front, back = text[:-8], text[-8:]
        if front in date_at and back in seconds_at:
            which[row], seconds[row] = date_at[front], seconds_at[back]
            continue
        if (stamp := split_stamp(text)) is None:
            raise UnreadableTimeError(row)
        date, clock = stamp
        which[row] = numbered.setdefault(date, len(numbered))
        if clock is not None:
            seconds[row], offsets_s[row] = _seconds(clock, bool(date), row), _offset_s(clock["offset"])
            if clock.string == text and clock[0] == back and back[2::3] == "::":
                date_at[front], seconds_at[back] = numbered[date], seconds.item(row)
    has_offsets = re.search(r"(?i)\d ?(z|utc|gmt)$|:\d\d\S* ?[-+]\d\d", texts[0]) or offsets_s.any()
    offsets = offsets_s if has_offsets else None
    if list(numbered) == [""]:
        midnights = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY_S / 2)
        return [Stamps(None, seconds + midnights * DAY_S, offsets)]
    orders: tuple[DateOrder, ...] = ("mdy", "dmy") if order is None else (order,)
    days = [_days(list(numbered), one)[which] for one in orders]
    if not (whole := [read for read in days if not np.isnat(read).any()]):
        raise UnreadableTimeError(max(int(np.isnat(read).argmax()) for read in days))
    distinct = whole[:1] if np.array_equal(whole[0], whole[-1]) else whole
    return [Stamps(read, seconds, offsets) for read in distinct]


def _seconds(clock: re.Match[str], dated: bool, row: int) -> float:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (dated and hour > 24):
        raise UnreadableTimeError(row)
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    return hour * 3600 + minute * 60 + second


def _offset_s(offset: str | None) -> float:
    if offset is None:
        return 0.0
    minutes = int(offset[1:3]) * 60 + int(offset[3:].lstrip(":") or 0)
    return minutes * (-60.0 if offset[0] == "-" else 60.0)


def _days(dates: list[str], order: DateOrder) -> Days:
    """NaT for one that is no date."""
    import pandas as pd

    spelt = [_year_first(date, order) for date in dates]
    days: Days = pd.to_datetime(spelt, format="mixed", errors="coerce").to_numpy().astype("datetime64[D]")
    return days


def _year_first(date: str, order: DateOrder) -> str:
    """pandas takes `dayfirst` as a mere preference, so it is never left to choose."""
    parts = _DAY_AND_MONTH.fullmatch(date)
    if parts is None:
        only_a_day = len(re.findall(r"\d+", date)) == 1 and not date.isdigit()
        return f"{date} {NO_YEAR}" if only_a_day else date
    first, mark, second, year = parts.groups()
    # Dates written with dots always have the day first.
    day, month = (first, second) if order == "dmy" or mark == "." else (second, first)
    if year and len(year) == 2:
        year = f"{20 if int(year) < 60 else 19}{year}"
    return f"{year or NO_YEAR}-{month:0>2}-{day:0>2}" if int(month) <= 12 else ""


def dated(seconds: Floats, utc_offset_s: Floats | None = None) -> Stamps:
    """From seconds since 1970."""
    days = np.floor(seconds / DAY_S)
    return Stamps(days.astype(np.int64).astype("datetime64[D]"), seconds - days * DAY_S, utc_offset_s)


def date_parts(days: Days) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """The years, months and days of the month."""
    months = days.astype("datetime64[M]")
    count = months.astype(np.int64)
    return count // 12 + 1970, count % 12 + 1, (days - months).astype(np.int64) + 1


def spell_duration(seconds: float) -> str:
    """As the flags take it, such as 2s or 1h30m."""
    minutes, second = divmod(round(seconds, 3), 60)
    hours, minute = divmod(minutes, 60)
    day, hour = divmod(hours, 24)
    parts = zip((day, hour, minute, second), "dhms", strict=True)
    return "".join(f"{count:g}{unit}" for count, unit in parts if count) or "0s"
