"""The time of each row of a log's table, by the home's own clock."""

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.logs.readings import IN_UTC, UnusableLogError, local_clock_s
from thermofleet.inputs.logs.settings import LogSettings
from thermofleet.inputs.tables.stamps import DAY_S, Stamps
from thermofleet.inputs.tables.table import Table
from thermofleet.inputs.tables.times import find_times, named_times

_BY_OFFSETS = "Its times' offsets from UTC are taken as the home's clock: give --time-zone if they are not."


def read_clock(table: Table, settings: LogSettings) -> tuple[Floats, list[str]]:
    """The times, and notes on what was assumed."""
    times = find_times(table) if settings.time is None else named_times(table, settings.time)
    if times is None or not (readings := times.read(settings.dates)):
        reason = "it has no column of times: name one with --log-time, or add one such as 2024-07-16 13:05"
        raise UnusableLogError(reason, table.title)
    stamps = _likeliest(table, readings)
    if stamps.days is None:
        return stamps.seconds, ["Its times have no dates, and are taken to count from a midnight."]
    if stamps.utc_offset_s is None:
        return stamps.wall_s(), []
    if settings.time_zone is not None:
        return local_clock_s(stamps.steady_s(), settings.time_zone), []
    return stamps.wall_s(), [_BY_OFFSETS if stamps.utc_offset_s.any() else IN_UTC]


def _likeliest(table: Table, readings: list[Stamps]) -> Stamps:
    """With its day and month swapped, a log leaps by a month each night."""
    spans_days = [np.ptp(stamps.wall_s()) // DAY_S for stamps in readings]
    if len(readings) > 1 and spans_days[0] == spans_days[1]:
        reason = "its dates may have the day or the month first: say which with --log-dates dmy or mdy"
        raise UnusableLogError(reason, table.title)
    return readings[int(np.argmin(spans_days))]
