"""Place a weather file's rows in time, from the run's start: real years, typical years, or no dates."""

import calendar
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from fleet_core.arrays import Floats, Ints
from fleet_core.errors import BadInputError
from fleet_core.settings import parse_duration_s
from thermofleet.inputs.tables.cells import tidy
from thermofleet.inputs.tables.stamps import (
    DAY_S,
    NO_YEAR,
    Days,
    Stamps,
    UnreadableTimeError,
    date_parts,
    dated,
    parse_stamps,
)
from thermofleet.inputs.tables.times import TimeColumns
from thermofleet.inputs.weather.zones import Zones

_COMMON_YEAR = 1901
# A typical year has no weekdays of its own. It takes those of these years, unless the start names one.
_USUAL_YEAR, _USUAL_LEAP_YEAR = 2023, 2024


@dataclass(frozen=True)
class WeatherTimeline:
    """A table's rows in the order of time. A repeating year is laid out three times, end to end."""

    times_s: Floats
    """From the run's start."""
    rows: Ints
    stamps: Stamps
    """In the table's own order and zone."""
    time_of_day_s: float
    """Of the run's start, by the site's clock."""
    first_day: date | None
    """Of the run, by the site's clock. None for a file without dates."""
    start_unix_s: float
    """It means something only where the file has dates and its zone is known."""
    clock_changes_s: list[tuple[float, float]]
    """When, from the run's start, the site's clocks change, and how far they go forward."""
    step_s: float
    is_regular: bool
    extent: str
    start: str


def make_timeline(
    times: TimeColumns, readings: list[Stamps], zones: Zones, start: str | None
) -> WeatherTimeline:
    table = times.table
    if len(table.rows) < 2:
        raise table.refusal("weather needs at least 2 rows: add more, or set weather.mean_c instead", 0)
    stamps, is_typical = _likeliest(times, [zones.of_the_file(one) for one in readings], start)
    steady_s, rows = stamps.steady_s(), np.arange(len(table.rows))
    wall_s = steady_s if zones.site_s is None else steady_s + zones.site_s
    # The site's dates differ from the file's where its times are moved across a midnight.
    local = stamps if stamps.days is None or np.array_equal(wall_s, stamps.wall_s()) else dated(wall_s)
    if (np.diff(steady_s) < 0).mean() > 0.9:
        wall_s, steady_s, rows = wall_s[::-1], steady_s[::-1], rows[::-1]
    step_s, regular_share = _rhythm(steady_s)
    extent = f"{'a typical year ' * is_typical}from {times.text(rows[0])} to {times.text(rows[-1])}"
    first_s = wall_s[0]
    if (year_s := _whole_year_s(stamps, step_s, is_typical)) is not None:
        # Repeat the year before and after. That also supplies the midnight that begins 1 January.
        wall_s, steady_s = (np.concatenate([one - year_s, one, one + year_s]) for one in (wall_s, steady_s))
        rows = np.tile(rows, 3)
    start_s, nearest = first_s, None
    if start is not None:
        earliest_s = first_s - step_s * (year_s is not None)
        candidates_s = _start_candidates_s(times, local, start, is_typical, first_s)
        row_near = {}
        if (zone_s := _parse_start(start)[0].utc_offset_s) is not None and zones.site_s is not None:
            # A start that names its own zone is moved to the site's clock.
            for unix_s in (one - zone_s.item() for one in candidates_s):
                row = int(np.abs(steady_s - unix_s).argmin())
                row_near[unix_s + wall_s[row] - steady_s[row]] = row
            candidates_s = list(row_near)
        inside = [one for one in candidates_s if earliest_s <= one <= wall_s.max()]
        if not inside and year_s is not None:
            # East of the file's zone, the first hours of 1 January are the file's last rows.
            inside = [one for one in candidates_s if first_s - DAY_S <= one <= first_s]
        if not inside:
            moved = " in its own zone, while --start is by the site's clock" * (local is not stamps)
            raise table.refusal(
                f"it has no {start}, as it runs {extent}{moved}: choose a --start within that"
            )
        start_s, nearest = inside[0], row_near.get(inside[0])
    if nearest is None:
        nearest = int(np.abs(wall_s - start_s).argmin())
    start_unix_s = float(start_s + steady_s[nearest] - wall_s[nearest])
    # Clocks change by whole quarters of an hour. Less is the jitter between two columns of time.
    times_s, jumps_s = steady_s - start_unix_s, 900 * (np.diff(wall_s - steady_s) / 900).round()
    changes_s = [(times_s.item(at + 1), jumps_s.item(at)) for at in np.flatnonzero(jumps_s) if at >= nearest]
    return WeatherTimeline(
        times_s=times_s,
        rows=rows,
        stamps=stamps,
        time_of_day_s=float(start_s % DAY_S),
        first_day=None if stamps.days is None else _first_day(float(start_s), is_typical, start),
        start_unix_s=start_unix_s,
        clock_changes_s=changes_s,
        step_s=step_s,
        is_regular=regular_share >= 0.5,
        extent=extent,
        start=start or "the first row (--start chooses another time)",
    )


def _first_day(start_s: float, is_typical: bool, start: str | None) -> date | None:
    first: date = dated(np.array([start_s])).days[0].item()  # type: ignore[index]
    if not is_typical:
        return first if isinstance(first, date) and 1900 <= first.year <= 2200 else None
    asked = None if start is None else _parse_start(start)[0].days
    if asked is not None and NO_YEAR < (year := asked[0].item().year) <= 2200:
        with suppress(ValueError):  # 29 February
            return first.replace(year=year)
    return first.replace(year=_USUAL_LEAP_YEAR if calendar.isleap(first.year) else _USUAL_YEAR)


def _likeliest(times: TimeColumns, readings: list[Stamps], start: str | None) -> tuple[Stamps, bool]:
    """The reading of the dates with the fewest jumps, and whether it is a typical year.

    A typical year takes its months from different years, so its dates are moved into one.
    """
    options = [_in_one_year(stamps) for stamps in readings]
    options.sort(key=lambda option: -_rhythm(option[0].steady_s())[1])
    shares = [_rhythm(stamps.steady_s())[1] for stamps, _ in options]
    if len(options) > 1 and shares[0] == shares[1]:
        first, second = (np.diff(stamps.steady_s()) for stamps, _ in options)
        if not np.array_equal(first, second) or (start and _parse_start(start)[0].days is not None):
            problem = f"{times.text(0)!r} may have its day or its month first"
            raise times.table.refusal(f"{problem}: say which with --weather-dates dmy or mdy", 0)
    return options[0]


def _rhythm(times_s: Floats) -> tuple[float, float]:
    """The commonest step, and the share of intervals that keep to it. One alone sets no rhythm."""
    intervals_s = np.abs(np.diff(times_s)).round(3)
    if not intervals_s.any():
        return 0.0, 0.0
    usual_s = float(np.quantile(intervals_s[intervals_s > 0], 0.5, method="lower"))
    keeping = int((np.abs(intervals_s - usual_s) <= 0.05 * usual_s).sum())
    return usual_s, keeping / len(intervals_s) if keeping > 1 else 0.0


def _in_one_year(stamps: Stamps) -> tuple[Stamps, bool]:
    if stamps.days is None:
        return stamps, False
    years, months, days = date_parts(stamps.days)
    new_year = (months[:-1] == 12) & (months[1:] == 1)
    # A midnight written as 00:00 puts a month's last row, with its year, into the next month.
    at_month_start = (days[1:] == 1) & (np.diff(months) >= 0) & (np.diff(months) <= 1)
    jumps = (np.diff(years) != 0) & ~new_year
    leap_day = (months == 2) & (days == 29)
    has_leap_day = bool((leap_day & (stamps.seconds > 0)).any())
    skips_leap_day = calendar.isleap(int(years[0])) and not has_leap_day and {2, 3} <= set(months.tolist())
    is_patchwork = jumps.any() and at_month_start[jumps].all() and jumps.sum() <= 12
    if not (is_patchwork or years[0] == NO_YEAR or (skips_leap_day and np.ptp(years) == 0)):
        return stamps, False
    year = (NO_YEAR if has_leap_day else _COMMON_YEAR) + np.cumsum(np.append(False, new_year))
    return replace(stamps, days=_dates(year, months, days)), True


def _dates(years: Ints, months: Ints, days: Ints) -> Days:
    """A 29 February runs over into March where the year has none."""
    dates: Days = (
        ((years - 1970) * 12 + months - 1).astype("datetime64[M]").astype("datetime64[D]") + days - 1
    )
    return dates


def _whole_year_s(stamps: Stamps, step_s: float, is_typical: bool) -> float | None:
    """The length of the year, if the file is exactly one that may be repeated."""
    covered_days = round((np.ptp(stamps.steady_s()) + step_s) / DAY_S, 4)
    # Real years repeat only in the hour-ending formats, whose first midnight is their last row.
    repeats = is_typical or stamps.seconds[-1] == DAY_S
    return (
        covered_days * DAY_S if stamps.days is not None and repeats and covered_days in (365, 366) else None
    )


def _parse_start(start: str) -> tuple[Stamps, bool]:
    """The start, and whether it is a length of time after the first row."""
    with suppress(UnreadableTimeError):
        readings = parse_stamps([tidy(start).upper()])
        # Without a year it is month first, as the ISO form is. With one, it must leave no doubt.
        if len(readings) == 1 or len(start.split("T")[0].split()[0]) <= 5:
            return readings[0], False
    with suppress(ValueError):
        if not start.strip().isdigit():
            return Stamps(None, np.array([parse_duration_s(start)])), True
    raise BadInputError(
        f"weather.start is {start!r}, but should be a time such as 07-16T13:00, 2025-07-16T13:00 or 13:00, "
        "or a delay such as 6h"
    )


def _start_candidates_s(
    times: TimeColumns, stamps: Stamps, start: str, is_typical: bool, first_s: float
) -> list[float]:
    """The wall times that the start may mean, earliest first."""
    asked, is_delay = _parse_start(start)
    seconds = float(asked.seconds[0])
    if is_delay:
        return [first_s + seconds]
    if asked.days is None:
        return [(first_s // DAY_S + later) * DAY_S + seconds for later in (0, 1)]
    if stamps.days is None:
        raise times.table.refusal(
            f"it has no dates, so it has no {start}: give a --start such as 13:00 or 6h"
        )
    year, month, day = date_parts(asked.days)
    years = np.unique(date_parts(stamps.days)[0]) if is_typical or year[0] == NO_YEAR else year
    dates = _dates(years, month, day)
    dates = dates[date_parts(dates)[1] == month]
    if len(dates) == 0:
        raise times.table.refusal("it has no 29 February: choose another --start")
    candidates_s: list[float] = (dates.astype(np.int64) * DAY_S + seconds).tolist()
    return candidates_s
