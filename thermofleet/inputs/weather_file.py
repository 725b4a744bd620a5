"""Read outdoor temperatures from an EPW, TMY3 or Open-Meteo file, or from a plain table."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fleet_core.arrays import Floats, Ints
from thermofleet.inputs.tables.cells import words
from thermofleet.inputs.tables.layout import read_table
from thermofleet.inputs.tables.stamps import Stamps, spell_duration
from thermofleet.inputs.tables.table import Column, Table, first_where, listed
from thermofleet.inputs.tables.times import TimeColumns, find_times, is_row_number, tells_time
from thermofleet.inputs.weather_calendar import Timeline, make_timeline
from thermofleet.scenario.weather import MAX_AMBIENT_C, MIN_AMBIENT_C, WeatherSettings

_EPW_HEADINGS = {0: "year", 1: "month", 2: "day", 3: "hour", 6: "dry bulb (°C)"}
_EPW_MINUTE = Column(4, "minute", "number")
_MISSING_MARKS = (-99, -99.9, -999, -999.9, -9900, -9999, -9999.9, 999, 999.9, 9999, 9999.9)
_MISSING_IN_CELSIUS = (99, 99.9)
_TEMPERATURE = re.compile(
    r"temp|dry ?bulb|\b(t|ta|t2m|tair|tamb|tout|tmp[cf]?|oat|tdb|dbt|tt tu)\b|° [cf]\b"
    r"|^(ambient|outdoors?|outside)( air)?( [cf])?$"
)
_OUTDOOR_AIR = re.compile(r"dry ?bulb|2 ?m\b|air|out|ambient")
_SOMETHING_ELSE = re.compile(
    r"dew|wet|apparent|feel|chill|index|soil|ground|surface|sea\b|water|indoor|inside|room|module|cell"
    r"|source|uncert|flag|quality|units|min\b|max\b|minimum|maximum"
)
_UNITS = {
    "f": r"\b(deg ?|degrees |temp|tmp|a)?f\b|fah?renheit",
    "c": r"\b(deg ?|degrees |temp|tmp|a)?c\b|celsius",
    "k": r"\bk\b|kelvin",
}
_IRREGULAR_GAP_S = 12 * 3600.0


@dataclass(frozen=True)
class WeatherSeries:
    """The temperatures that a run needs, from its start. Between them it follows straight lines."""

    times_s: Floats
    temp_c: Floats
    account: str
    """One line on what was read."""


def read_weather(path: Path, settings: WeatherSettings, span_s: float) -> WeatherSeries:
    """`span_s` runs from the start of the first round to that of the last."""
    table = read_table(path, settings.sheet, "--weather-sheet")
    is_epw = any(
        words(row[0]) in ("data periods", "holidays daylight savings") for row in table.sheet.rows[:20]
    )
    if is_epw:
        table.columns = [Column(index, heading, "number") for index, heading in _EPW_HEADINGS.items()]
    times = find_times(table)
    if times is None:
        raise table.refusal("it has no column of times: add one, such as 2024-07-16 13:00 or time_s", 0)
    column = _choose_column(table, times, settings.column)
    temp_c, unit = _celsius(table, column, settings.unit)
    readings = times.read(settings.dates) or {None: _counted_in_seconds(times)}
    if is_epw:
        readings = {order: _with_epw_minutes(table, stamps) for order, stamps in readings.items()}
    timeline = make_timeline(times, readings, settings.start)
    places = _window(table, timeline, temp_c, span_s, settings.max_gap_s)
    times_s, temp_c = timeline.times_s[places], temp_c[timeline.rows[places]]
    if (at := first_where((temp_c < MIN_AMBIENT_C) | (temp_c > MAX_AMBIENT_C))) is not None:
        problem = f"{temp_c[at]:g} °C is no outdoor temperature: correct it, or give --weather-unit C, F or K"
        raise table.refusal(problem, timeline.rows[places[at]])
    knots_s: Floats = np.unique(np.append(times_s[times_s > 0], [0.0, max(times_s[-1], 1.0)]).round(3))
    met_c = np.interp(np.append(knots_s[knots_s < span_s], span_s), times_s, temp_c)
    account = (
        f"Weather: {table.sheet.title}, column {column.label} in {unit}: {len(table.rows):,} rows "
        f"{spell_duration(timeline.step_s)} apart, {timeline.extent}. The run starts at {timeline.start} "
        f"and meets {met_c.min():.1f} to {met_c.max():.1f} °C"
    )
    return WeatherSeries(knots_s, np.interp(knots_s, times_s, temp_c), account)


def _choose_column(table: Table, times: TimeColumns, wanted: str | None) -> Column:
    if wanted is not None:
        return table.named(wanted, "--weather-column")
    numeric = [one for one in table.columns if one.kind == "number" and one not in times.parts.values()]
    numeric = [one for one in numeric if not tells_time(one) and not is_row_number(table, one)]
    if not numeric:
        raise table.refusal("it has times but no temperatures: add a column of them", 0)
    named = [one for one in numeric if _TEMPERATURE.search(words(one.heading))]
    named = [one for one in named if not _SOMETHING_ELSE.search(words(one.heading))]
    nameless = [one for one in numeric if words(one.heading) in ("", "value", "c", "f", "degc", "degf")]
    likely = [one for one in named if _OUTDOOR_AIR.search(words(one.heading))] or named or nameless
    if len(likely) == 1:
        return likely[0]
    problem = "more than one column may be" if likely else "no column is named as"
    choice = f"give --weather-column one of {listed(likely or numeric)}"
    raise table.refusal(f"{problem} the outdoor temperature: {choice}", 0)


def _celsius(table: Table, column: Column, unit: str | None) -> tuple[Floats, str]:
    """The temperatures, with NaN where missing, and the unit in which they were written."""
    values, heading, basis = table.numbers(column), table.described(column), ""
    values[np.isin(values, _MISSING_MARKS)] = np.nan
    unit = unit or next((name for name, spellings in _UNITS.items() if re.search(spellings, heading)), None)
    if unit is None:
        too_hot = (values > 60) & ~np.isin(values, _MISSING_IN_CELSIUS)
        unit = "f" if too_hot.sum() > 0.05 * len(values) else "c"
        basis = " (judged by the values; --weather-unit overrules that)"
    if unit == "c":
        return np.where(np.isin(values, _MISSING_IN_CELSIUS), np.nan, values), f"°C{basis}"
    return (values - 273.15, "K") if unit == "k" else ((values - 32) / 1.8, f"°F{basis}")


def _counted_in_seconds(times: TimeColumns) -> Stamps:
    column = times.parts["count"]
    counts = times.table.numbers(column)
    if len(counts) > 1 and np.median(np.diff(counts)) < 300:
        problem = f"column {column.label} may count rows, seconds, minutes or hours"
        raise times.table.refusal(f"{problem}: head it time_s, time_min or time_h", 0)
    return Stamps(None, counts)


def _with_epw_minutes(table: Table, stamps: Stamps) -> Stamps:
    """Hour 13 ends at 13:00. Only a file with several rows an hour means anything by its minutes."""
    if len(stamps.seconds) < 3 or np.diff(stamps.seconds[:3]).all():
        return stamps
    minutes = np.nan_to_num(table.numbers(_EPW_MINUTE))
    return replace(stamps, seconds=stamps.seconds - 3600 + 60 * minutes)


def _window(table: Table, timeline: Timeline, temp_c: Floats, span_s: float, max_gap_s: float | None) -> Ints:
    """The places in the timeline that the run needs. Flaws elsewhere in the file do not matter."""
    known = np.flatnonzero(~np.isnan(temp_c[timeline.rows]))
    times_s, rows = timeline.times_s[known], timeline.rows[known]
    if not (times_s <= 0).any():
        problem = "it has no temperature at or before the run's start: choose a later --start"
        raise table.refusal(problem, timeline.rows[0])
    first = int(np.where(times_s <= 0, times_s, -np.inf).argmax())
    reach = first_where(times_s[first:] >= span_s - 1e-6)
    if reach is None:
        raise table.refusal(
            f"the temperatures end {spell_duration(max(times_s[-1], 0))} after the start, but the run needs "
            f"{spell_duration(span_s)}: shorten it with --duration, or choose an earlier --start",
            rows[-1],
        )
    last = first + reach
    astray = (times_s >= times_s[first]) & (times_s <= times_s[last])
    astray[first : last + 1] = np.diff(times_s[first : last + 1], prepend=-np.inf) <= 0
    if (at := first_where(astray)) is not None:
        problem = "its time is repeated or out of order: delete or move the row, or choose another --start"
        raise table.refusal(problem, rows[at])
    places = known[first : last + 1]
    intervals_s = np.diff(timeline.times_s[places])
    usual_s = 1.5 * timeline.step_s if timeline.is_regular else _IRREGULAR_GAP_S
    gaps = (intervals_s > usual_s) | (np.diff(places) > 1)
    if (at := first_where(gaps & (intervals_s > (max_gap_s or 0) + 1e-6))) is not None:
        raise table.refusal(
            f"there is a gap here, of {spell_duration(intervals_s[at])} between temperatures: fill it, or "
            f"bridge every gap with --weather-gap {spell_duration(np.ceil(intervals_s[gaps].max()))}",
            timeline.rows[places[at] + 1],
        )
    return places
