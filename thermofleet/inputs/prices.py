"""Read energy prices from a table: by date and time, by the time of day, or by seconds into the run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fleet_core.arrays import Floats, Ints
from thermofleet.inputs.dates import calendar_for
from thermofleet.inputs.series import check_gaps, headed, main_column, open_series, source, value_columns
from thermofleet.inputs.tables.cells import words
from thermofleet.inputs.tables.layout import find_table
from thermofleet.inputs.tables.stamps import DAY_S, Stamps, spell_duration
from thermofleet.inputs.tables.table import Column, Table, first_where
from thermofleet.inputs.tables.times import TimeColumns
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.programme import PriceSettings
from thermofleet.scenario.run_calendar import RunCalendar, moment_text

_PRICE = r"price|\blb?mp\b|tariff|\brate\b|cost|preis|prix|precio|[km]wh"
_NOT_THE_WHOLE_PRICE = r"congestion|loss"
_UNITS = {"mwh": (0.001, "a MWh"), "cents": (0.01, "cents a kWh"), "kwh": (1.0, "a kWh")}
# Money comes in many sizes, so a higher price with no unit may be for a MWh, or in cents.
_MOST_PLAIN_PRICE = 3.0


@dataclass(frozen=True)
class PriceSeries:
    """Each price holds from its time into the run until the next. The first time is 0."""

    times_s: Floats
    per_kwh: Floats
    account: str
    """One line on what was read."""

    def mean_per_kwh(self, start_s: float, end_s: float) -> float:
        first = int(self.times_s.searchsorted(start_s + 1e-6)) - 1
        after = int(self.times_s.searchsorted(end_s - 1e-6))
        lengths_s = np.diff([start_s, *self.times_s[first + 1 : after], end_s])
        return float(np.average(self.per_kwh[first:after], weights=lengths_s))

    def lines(self, length_s: float) -> Iterator[str]:
        """A copy that `read_prices` takes back unchanged."""
        yield "time_s,price_per_kwh"
        for time_s, price in zip(self.times_s.tolist(), self.per_kwh.tolist(), strict=True):
            yield f"{time_s!r},{price!r}"
        yield f"{length_s!r},{self.per_kwh.item(-1)!r}"


def read_prices(path: Path, scenario: Scenario) -> PriceSeries:
    settings, length_s = scenario.prices, scenario.run.rounds * scenario.run.round_s
    table, times = open_series(path, "prices", settings, lambda sheet: find_table(sheet, _PRICE))
    if times is None:
        raise table.refusal("it has no column of times: add one, such as 2025-07-22 16:00 or 16:00", 0)
    columns = value_columns(table, times)
    named = [one for one in headed(columns, _PRICE) if not headed([one], _NOT_THE_WHOLE_PRICE)]
    column = main_column(table, "the price", settings.column, named or columns, columns)
    prices = table.numbers(column, gaps_allowed=settings.max_gap_s is not None)
    scale, unit = _UNITS[settings.unit or _unit(table, column, prices)]
    stamps = _stamps(times, scenario)
    is_daily = stamps.days is None and ("count" not in times.parts or times.counts_hours)
    if is_daily and np.ptp(stamps.seconds) < DAY_S:
        times_s, rows = _every_day(times, stamps, scenario, length_s)
        intervals_s = np.diff(times_s)
    else:
        times_s, rows = _into_the_run_s(times, stamps, scenario), np.arange(len(prices))
        if times_s[0] > times_s[-1]:
            times_s, rows = times_s[::-1], rows[::-1]
        is_daily, intervals_s = False, np.diff(times_s)
    step_s = float(np.median(np.abs(intervals_s))) if len(intervals_s) else 0.0
    times_s = times_s - step_s * _ends_intervals(times, stamps)
    known = ~np.isnan(prices[rows])
    if is_daily and settings.max_gap_s is None and not known.all():
        raise table.refusal(f"column {column.label} has no price here: fill it", rows[~known][0])
    opening = np.flatnonzero(times_s <= 1e-6)
    if len(opening) and not known[opening].any():
        raise table.refusal(
            f"column {column.label} has no price as the run starts: fill it", rows[opening[-1]]
        )
    times_s, rows = times_s[known], rows[known]
    if not len(opening) or times_s.max() + step_s < length_s - 1e-6:
        raise table.refusal(_uncovered(times, rows, scenario, length_s))
    first = int(np.flatnonzero(times_s <= 1e-6)[-1])
    used = slice(first, int(np.flatnonzero(times_s < length_s - 1e-6)[-1]) + 1)
    lengths_s = np.diff(times_s, append=max(times_s[-1] + step_s, length_s))[used]
    before = np.append(False, np.diff(times_s) <= 0)[used]
    if (at := first_where(before | (lengths_s <= 0))) is not None:
        raise table.refusal("its time is repeated or out of order: delete or move the row", rows[used][at])
    # A table that lists only the changes of price has no usual step, and so no gaps.
    is_regular = not is_daily and np.mean(np.abs(np.abs(intervals_s) - step_s) < 1e-3) > 0.75
    is_gap = (lengths_s > 1.5 * step_s) & is_regular | (np.abs(np.diff(rows, append=rows[-1]))[used] > 1)
    if not is_daily:
        check_gaps(table, f"in column {column.label}", lengths_s, is_gap, rows[used], settings)
    per_kwh = (prices[rows[used]] * scale).round(9)
    account = (
        f"{source(table, settings, column.label)}, read as the price of {unit} (by column {times.label}"
        f"{', the same every day' * is_daily}). The run meets {per_kwh.min():g} to {per_kwh.max():g} a kWh"
    )
    return PriceSeries(np.maximum(times_s[used], 0.0).round(3), per_kwh, account)


def _unit(table: Table, column: Column, prices: Floats) -> str:
    heading = f"{words(column.above)} {words(column.heading)}"
    if re.search(r"mwh", heading):
        return "mwh"
    if "¢" in column.heading or re.search(r"\b(cents?|ct|c|p|pence)\b", heading):
        return "cents"
    if "kwh" in heading or not (np.abs(prices) > _MOST_PLAIN_PRICE).any():
        return "kwh"
    problem = f"column {column.label} does not say what its prices are for"
    raise table.refusal(f"{problem}: add --set prices.unit= one of kWh, MWh or cents", 0)


def _stamps(times: TimeColumns, scenario: Scenario) -> Stamps:
    """Of two orders of day and month, the one that keeps the rows closer together."""
    readings = sorted(times.read(scenario.prices.dates), key=lambda one: np.ptp(one.wall_s()))
    if not readings:
        raise times.table.refusal(f"column {times.label} has no unit: head it time_s, time_min or time_h", 0)
    if len(readings) > 1 and np.ptp(readings[0].wall_s()) == np.ptp(readings[1].wall_s()):
        problem = f"{times.text(0)!r} may have its day or its month first"
        raise times.table.refusal(f"{problem}: say which with --set prices.dates=dmy or mdy", 0)
    return readings[0]


def _ends_intervals(times: TimeColumns, stamps: Stamps) -> bool:
    """Markets often stamp a price with the end of its hour, and count the hours from 1 to 24."""
    headings = " ".join(words(column.heading) for column in times.parts.values())
    is_one_to_24 = stamps.seconds.max() == DAY_S and stamps.seconds.min() > 0
    return bool(is_one_to_24 or re.search(r"\b(he|end|ending)\b", headings))


def _every_day(
    times: TimeColumns, stamps: Stamps, scenario: Scenario, length_s: float
) -> tuple[Floats, Ints]:
    """A day's tariff, laid out over the run: the times at which its rows begin, and those rows."""
    weather = scenario.weather
    if (at := first_where(np.diff(stamps.seconds) <= 0)) is not None:
        raise times.table.refusal("its time is repeated or out of order: delete or move the row", at + 1)
    days = np.arange(-2, length_s // DAY_S + 4)
    clock_s = (DAY_S * days[:, None] + stamps.seconds).ravel()
    rows = np.tile(np.arange(len(stamps.seconds)), len(days))
    times_s = _by_the_clock_s(clock_s - weather.time_of_day_s, weather.clock_changes_s or ())
    # Of the rows within an hour that the clocks skip, the last is in force after it.
    lasts = np.diff(times_s, append=np.inf) > 0
    return times_s[lasts], rows[lasts]


def _by_the_clock_s(clock_s: Floats, changes_s: tuple[tuple[float, float], ...]) -> Floats:
    """From what the clock has gained since the start, to the time that has passed.

    Where the clocks go back, rows that repeat earlier ones belong to the second pass.
    """
    is_repeat = clock_s <= np.maximum.accumulate(np.append(-np.inf, clock_s[:-1]))
    times_s = clock_s
    for at_s, by_s in sorted(changes_s):
        is_after = (times_s >= at_s) | (is_repeat & (by_s < 0) & (times_s >= at_s + by_s))
        times_s = np.where(is_after, np.maximum(times_s - by_s, at_s), times_s)
    return times_s


def _into_the_run_s(times: TimeColumns, stamps: Stamps, scenario: Scenario) -> Floats:
    if stamps.days is None:
        return stamps.seconds
    calendar = calendar_for(f"{times.table.title}, which has dates,", scenario)
    if stamps.utc_offset_s is not None:
        return (
            stamps.steady_s()
            - calendar.start_wall_s
            + _site_offset_s(times, stamps, calendar, scenario.prices)
        )
    clock_s = stamps.wall_s() - calendar.start_wall_s
    oldest_first = slice(None, None, -1 if clock_s[0] > clock_s[-1] else 1)
    return _by_the_clock_s(clock_s[oldest_first], calendar.clock_changes_s)[oldest_first]


def _site_offset_s(
    times: TimeColumns, stamps: Stamps, calendar: RunCalendar, settings: PriceSettings
) -> float:
    """At the run's start. Times that carry an offset other than UTC's are taken to be by the site's clock."""
    assert stamps.utc_offset_s is not None
    if settings.utc_offset_h is not None:
        return settings.utc_offset_h * 3600
    if not stamps.utc_offset_s.any():
        problem = "its times are in UTC, and the run's are by the site's clock"
        raise times.table.refusal(f"{problem}: give that clock, as in --set prices.utc_offset_h=-5", 0)
    nearest = np.abs(stamps.wall_s() - calendar.start_wall_s).argmin()
    return float(np.broadcast_to(stamps.utc_offset_s, stamps.seconds.shape)[nearest])


def _uncovered(times: TimeColumns, rows: Ints, scenario: Scenario, length_s: float) -> str:
    """`rows` are those that have a price, oldest first."""
    first, last = (int(rows[0]), int(rows[-1])) if len(rows) else (0, -1)
    needed = f"lasts {spell_duration(length_s)}"
    if (calendar := scenario.weather.calendar()) is not None:
        needed = f"goes from {moment_text(calendar.moment(0))} to {moment_text(calendar.moment(length_s))}"
    return (
        f"its prices go from {times.text(first)} to {times.text(last)}, but the run {needed}: "
        "add the missing prices, or move or shorten the run"
    )
