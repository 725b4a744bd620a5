"""Find the columns of a table that tell the time, and read them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.tables.cells import PACKED_STAMP, split_stamp, words
from thermofleet.inputs.tables.stamps import (
    DAY_S,
    NO_YEAR,
    DateOrder,
    Stamps,
    UnreadableTimeError,
    dated,
    parse_stamps,
)
from thermofleet.inputs.tables.table import Column, Table, cell_at, first_where

_PARTS = {
    "year": r"year|yr|yyyy|yy",
    "month": r"month|mo|mon",
    "day": r"day|dy|dd",
    "hour": r"hour|hr|hh|he|hour ending|hr end",
    "minute": r"minute|min|mi",
    "second": r"second|sec|ss",
}
# In a table without a header: the part that may follow each, and its range.
_NEXT_PART = {
    None: ("year", 1900, 2100),
    "year": ("month", 1, 12),
    "month": ("day", 1, 31),
    "day": ("hour", 0, 24),
    "date": ("hour", 0, 24),
    "hour": ("minute", 0, 59),
}
_UNITS_S = {
    r"ms|msec|millis(econds)?": 0.001,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?|he": 3600.0,
    r"days": DAY_S,
}
_TIME = re.compile(r"\bt\b|time(?! ?zone)|date|elapsed|epoch|unix|zeit|datum|tiempo|\bhora\b")
_ROW_NUMBER = re.compile(r"|index|idx|i|k|n|no|nr|id|row|rows?( (number|no))?|sample|step|timestep|unnamed 0")
_UTC = r"(utc|gmt)(?! \d)"
"""Matches UTC or GMT, but not GMT-07:00, which names a local clock."""
_SPREADSHEET_DAYS_TO_1970 = 25569


@dataclass(frozen=True)
class TimeColumns:
    """The columns of a table that together tell each row's time."""

    table: Table
    parts: dict[str, Column]
    """Keyed by "stamp", "date", "clock", "count", or the names in `_PARTS`."""
    utc: "TimeColumns | None" = None
    """The same times in UTC, where the table has both. They then give each row's offset."""

    @property
    def label(self) -> str:
        own = " + ".join(column.label for column in self.parts.values())
        return own if self.utc is None else f"{self.utc.label}, with {own} as the local clock"

    @property
    def counts_hours(self) -> bool:
        return _unit_s(self.table.described(self.parts["count"])) == 3600

    def text(self, row: int) -> str:
        return " ".join(cell_at(self.table.rows[row], column.index) for column in self.parts.values())

    def read(self, order: DateOrder | None = None) -> list[Stamps]:
        """As `parse_stamps`. Empty where the column counts in no known unit."""
        if "count" in self.parts:
            return self._read_count(self.parts["count"])
        headings = " ".join(words(column.heading) for column in self.parts.values())
        order = order or ("mdy" if "mm dd yy" in headings else "dmy" if "dd mm yy" in headings else None)
        try:
            readings = parse_stamps(self._texts(), order)
        except UnreadableTimeError as error:
            problem = f"{self.text(error.row)[:60]!r} is not a time: write it like 2024-07-16 13:00:00"
            raise self.table.refusal(problem, error.row) from None
        if self.utc is None and not re.search(_UTC, headings):
            return readings
        utc = readings[0] if self.utc is None else self.utc.read()[0]
        # The times of day suffice, so the order of day and month does not matter.
        offset_s = (readings[0].seconds - utc.steady_s() + DAY_S / 2) % DAY_S - DAY_S / 2
        if self.utc is not None and np.ptp(offset_s) > 2 * 3600:
            self.table.warn(f"column {self.utc.label} tells other times, and is not used")
            return readings
        return [replace(one, utc_offset_s=offset_s) for one in readings]

    def _texts(self) -> list[str]:
        cells = {name: self.table.cells(column) for name, column in self.parts.items()}
        if "stamp" in cells:
            return cells["stamp"]
        blank = [""] * len(self.table.rows)

        def whole(name: str) -> list[str]:
            return [cell.removesuffix(".0") for cell in cells.get(name, blank)]

        if "month" in cells:
            parts = zip(whole("year"), whole("month"), whole("day"), strict=True)
            cells["date"] = [f"{_full(year)}-{month}-{day}" for year, month, day in parts]
        if "hour" in cells:
            parts = zip(whole("hour"), whole("minute"), whole("second"), strict=True)
            cells["clock"] = [_clock(*time) for time in parts]
        # A workbook's dates come with a midnight of their own.
        dates = (_undone_serial(date.removesuffix(" 00:00:00")) for date in cells.get("date", blank))
        return [f"{date} {clock or '?'}".strip() for date, clock in zip(dates, cells["clock"], strict=True)]

    def _read_count(self, column: Column) -> list[Stamps]:
        counts = self.table.numbers(column)
        if (row := first_where(~(np.abs(counts) < 1e14))) is not None:
            raise self.table.refusal(f"column {column.label} has no usable time here: correct the row", row)
        first, step, unit_s = counts[0], _step(counts), _unit_s(self.table.described(column))
        if first >= 1e11:
            return [dated(counts / 1000, np.zeros(1))]
        if first >= 5e8 and unit_s in (None, 1.0):
            return [dated(counts, np.zeros(1))]
        if unit_s is not None:
            seconds = counts * unit_s
            if unit_s == 3600 and counts.max() <= 24:
                seconds += DAY_S * np.cumsum(np.diff(counts, prepend=first) < -12)
            return [Stamps(None, seconds)]
        # A spreadsheet that has lost its format shows times as days and fractions of a day.
        if 20_000 < first < 80_000 and 0 < step <= 0.25:
            return [dated(np.round((counts - _SPREADSHEET_DAYS_TO_1970) * DAY_S, 1))]
        if 0 <= first < 1 and 0 < step < 0.001:
            counts = counts + np.cumsum(np.diff(counts, prepend=first) < -0.5)
            return [Stamps(None, np.round(counts * DAY_S, 1))]
        return []


def find_times(table: Table) -> TimeColumns | None:
    roles = _roles(table)
    in_utc = [column for column in roles if re.search(_UTC, words(column.heading))]
    others = [column for column in roles if column not in in_utc]
    local, utc = _by_roles(table, others + in_utc, roles), _by_roles(table, in_utc + others, roles)
    if local is None:
        counting = _counting_column(table)
        return None if counting is None else TimeColumns(table, {"count": counting})
    return local if utc == local else replace(local, utc=utc)


def named_times(table: Table, names: str) -> TimeColumns:
    """The user's own choice: one column, or several separated by commas, from the largest part down."""
    roles = _roles(table)
    columns = [table.named(name.strip(), table.flag("time"), list(roles)) for name in names.split(",")]
    if (times := _by_roles(table, columns, roles)) and len(times.parts) == len(columns):
        return times
    parts = list(_PARTS)[{2: 3, 3: 1}.get(len(columns), 0) :]
    if len(columns) == 1:
        parts = ["stamp" if columns[0].kind == "stamp" else "count"]
    elif roles[columns[0]] == "date":
        parts = ["date", "hour", "minute", "second"]
    return TimeColumns(table, dict(zip(parts, columns, strict=False)))


def _by_roles(table: Table, columns: Sequence[Column], roles: dict[Column, str | None]) -> TimeColumns | None:
    """Of two columns with one role, the earlier is taken."""
    found = {roles[column]: column for column in reversed(columns)}
    dates = [("date",), ("year", "month", "day"), ("month", "day")]
    clocks = [("clock",), ("hour", "minute", "second"), ("hour", "minute"), ("hour",)]
    forms = [("stamp",), *(date + clock for date in dates for clock in clocks), *clocks[:3]]
    if form := next((form for form in forms if all(role in found for role in form)), None):
        return TimeColumns(table, {role: found[role] for role in form})
    if "date" in found and len(set(table.cells(found["date"], 2))) > 1:
        return TimeColumns(table, {"stamp": found["date"]})
    return None


def _roles(table: Table) -> dict[Column, str | None]:
    """The part of a time that each column gives. Under `MM` or no heading, its neighbours show which."""
    columns = [column for column in table.columns if column.kind != "text"]
    roles = [_role(table, column) for column in columns]
    for at, column in enumerate(columns):
        before, after = [None, *roles][at], [*roles, None][at + 1]
        if words(column.heading) == "mm":
            roles[at] = "minute" if before == "hour" else "month" if "day" in (before, after) else None
        elif not column.heading and roles[at] is None and before in _NEXT_PART and column != columns[-1]:
            part, low, high = _NEXT_PART[before]
            # After a whole date or an hour, a part is needed only if the first rows are still at one time.
            is_needed = before not in ("date", "hour") or len(set(table.cells(columns[at - 1], 2))) == 1
            cells = (cell_at(row, column.index) for row in table.rows)
            if is_needed and all(
                one.isdecimal() and len(one) < 5 and low <= int(one) <= high for one in cells
            ):
                roles[at] = part
    return dict(zip(columns, roles, strict=True))


def is_row_number(table: Table, column: Column) -> bool:
    heading = words(column.heading)
    if column.kind != "number" or not _ROW_NUMBER.fullmatch(heading):
        return False
    cells = table.cells(column, 20)
    return any(cells == [str(first + count) for count in range(len(cells))] for first in (0, 1))


def tells_time(column: Column) -> bool:
    """Whether the heading is that of a time, be it the one in use or a second one."""
    heading = words(column.heading)
    only_time = re.fullmatch(rf"(elapsed |unix |time ?|stamp ?|step ?)*({'|'.join(_UNITS_S)})?", heading)
    return bool(heading and only_time) or any(re.fullmatch(part, heading) for part in _PARTS.values())


def _role(table: Table, column: Column) -> str | None:
    cells = [cell for cell in table.cells(column, 50) if cell]
    heading = words(column.heading)
    if column.kind == "number":
        if cells and all(map(PACKED_STAMP.fullmatch, cells)):
            return "stamp"
        if (
            cells
            and re.search("date|yyyymmdd", heading)
            and all(split_stamp(_undone_serial(cell)) for cell in cells)
        ):
            return "date"
        return next((part for part, names in _PARTS.items() if re.fullmatch(names, heading)), None)
    stamps = [stamp for cell in cells if (stamp := split_stamp(cell))]
    if not any(date for date, _ in stamps):
        return "clock"
    return "stamp" if any(clock and clock[0] != "00:00:00" for _, clock in stamps) else "date"


def _counting_column(table: Table) -> Column | None:
    numeric = table.numeric
    if len(numeric) < 2:
        return None
    named = [one for one in numeric[:-1] if _TIME.search(words(one.heading))]
    if named := [one for one in numeric if tells_time(one)] or named:
        return max(named, key=lambda one: _unit_s(table.described(one)) is not None)
    # Without a heading to go by, it is the first column that climbs evenly, a row number last of all.
    for column in sorted(numeric[:2], key=lambda one: is_row_number(table, one)):
        # Under another heading, a ramp of fractions is a signal.
        may_count = not column.heading or all(cell.isdecimal() for cell in table.cells(column, 20))
        if column is not numeric[-1] and may_count and _climbs_evenly(table.numbers(column)):
            return column
    return None


def _climbs_evenly(counts: Floats) -> bool:
    step = _step(counts)
    return step > 0 and bool(np.mean(np.abs(np.diff(counts) - step) < step / 4) > 0.6) and counts[0] >= 0


def _step(counts: Floats) -> float:
    return float(np.median(np.abs(np.diff(counts)))) if len(counts) > 1 else 0.0


def _unit_s(heading: str) -> float | None:
    return next((unit_s for names, unit_s in _UNITS_S.items() if re.search(rf"\b({names})\b", heading)), None)


def _undone_serial(date: str) -> str:
    is_serial = re.fullmatch(r"[2-7][0-9]{4}", date)
    return str(np.datetime64(int(date) - _SPREADSHEET_DAYS_TO_1970, "D")) if is_serial else date


def _full(year: str) -> str:
    return year if len(year) == 4 else str(NO_YEAR)


def _clock(hour: str, minute: str, second: str) -> str:
    if len(hour) > 2 and not minute:
        hour, minute = hour[:-2], hour[-2:]
    return f"{hour}:{minute:0>2}:{second:0>2}"
