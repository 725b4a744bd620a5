"""Read the weather from an EPW, TMY3 or Open-Meteo file, or from a plain table."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fleet_core.arrays import Floats, Ints
from thermofleet.inputs.series import check_gaps, headed, main_column, open_series, source, value_columns
from thermofleet.inputs.tables.cells import words
from thermofleet.inputs.tables.layout import find_table
from thermofleet.inputs.tables.stamps import Stamps, dated, spell_duration
from thermofleet.inputs.tables.table import Column, Table, first_where, listed
from thermofleet.inputs.tables.times import TimeColumns
from thermofleet.inputs.weather_air import Quantity, sun_and_humidity
from thermofleet.inputs.weather_calendar import Timeline, make_timeline
from thermofleet.inputs.weather_units import celsius, possible_units, unit_flag
from thermofleet.scenario.weather import MAX_AMBIENT_C, MIN_AMBIENT_C, WeatherSettings

_EPW_HEADINGS = {0: "year", 1: "month", 2: "day", 3: "hour", 6: "dry bulb (°C)", 8: "relative humidity (%)"}
_EPW_HEADINGS |= {13: "shortwave radiation", 14: "direct normal irradiance", 15: "diffuse radiation"}
_EPW_COLUMNS = [Column(index, heading, "number") for index, heading in _EPW_HEADINGS.items()]
_EPW_MINUTE = Column(4, "minute", "number")
_TEMPERATURE = (
    r"temp([cfs]|air|out|amb)?(?![a-z])|temperat|dry ?bulb|° [cf]\b"
    r"|\b(t|ta|t2m|tair|tamb|tout|tdry|tmp[cf]?|oat|tdb|dbt|tt tu)\b"
    r"|^(ambient|outdoors?|outside)( air)?( [cf])?$"
)
_OUTDOOR_AIR = r"dry ?bulb|(?<!\d)2 ?m\b|\b(t|temp)?(air|out|outdoors?|outside|ambient)(\b|temp)"
_SOMETHING_ELSE = (
    r"dew|wet|apparent|feel|chill|index|soil|ground|surface|sea\b|water|indoor|inside|room|module|cell"
    r"|source|uncert|flag|quality|units|min\b|max\b|minimum|maximum"
)
_IRREGULAR_GAP_S = 12 * 3600.0


@dataclass(frozen=True)
class WeatherSeries:
    """The weather that a run needs, from its start. Between these times it follows straight lines."""

    times_s: Floats
    columns: dict[str, Floats]
    """`temp_c`, and `solar_w_per_m2` and `humidity` where they were wanted and the file has them."""
    time_of_day_s: float | None
    """When the run starts by the file's clock. None for a file that only counts seconds."""
    account: str
    """One line on what was read."""


def read_weather(path: Path, settings: WeatherSettings, span_s: float, for_houses: bool) -> WeatherSeries:
    """`span_s` runs from the start of the first round to that of the last. Only houses need the sun."""
    table, times = open_series(path, "weather", settings, _find_table)
    if times is None:
        remedy = "name them, as in --weather-time 1,2,3,4, or add one, such as 2024-07-16 13:00 or time_s"
        raise table.refusal(f"it has no column of times: {remedy}", 0)
    column = _choose_column(table, times, settings.column)
    values = table.numbers(column, gaps_allowed=settings.max_gap_s is not None)
    readings = times.read(settings.dates) or [_counted_in_seconds(times)]
    readings = [_by_the_local_clock(times, _with_epw_minutes(table, one), settings) for one in readings]
    timeline = make_timeline(times, readings, settings.start)
    temp_c, unit = celsius(table, column, values, settings.unit, timeline.stamps.days)
    air = sun_and_humidity(table, timeline, settings) if for_houses else {}
    quantities = {"temp_c": Quantity(temp_c, [column]), **air}
    windows = {name: _window(table, timeline, one, span_s, settings) for name, one in quantities.items()}
    rows = timeline.rows[windows["temp_c"]]
    if (at := first_where((temp_c[rows] < MIN_AMBIENT_C) | (temp_c[rows] > MAX_AMBIENT_C))) is not None:
        # Another unit is no remedy for a lone spike.
        others = possible_units(values) if np.mean(np.abs(temp_c) > MAX_AMBIENT_C) > 0.05 else []
        remedy = "correct it" + f", or give {unit_flag(others)}" * bool(others)
        raise table.refusal(f"{temp_c[rows[at]]:g} °C is no outdoor temperature: {remedy}", rows[at])
    times_s, columns = _resampled(timeline, quantities, windows)
    met_c = np.interp(np.append(times_s[times_s < span_s], span_s), times_s, columns["temp_c"])
    offset_s = timeline.stamps.utc_offset_s
    clock = "" if offset_s is None or np.ptp(offset_s) else f", at UTC{offset_s[0] / 3600:+g}"
    account = (
        f"{source(table, settings, column.label)} in {unit}: {len(table.rows):,} rows "
        f"{spell_duration(timeline.step_s)} apart (by column {times.label}{clock}), {timeline.extent}. "
        f"The run starts at {timeline.start} and meets {met_c.min():.1f} to {met_c.max():.1f} °C"
    ) + "".join(f"; {name} from {listed(quantity.columns)}" for name, quantity in air.items())
    has_clock = "count" not in times.parts or timeline.stamps.days is not None or times.counts_hours
    return WeatherSeries(times_s, columns, timeline.time_of_day_s if has_clock else None, account)


def _find_table(sheet: Table) -> Table | None:
    """EPW and TMY3 give by position what other files name."""
    if (table := find_table(sheet, _TEMPERATURE)) is None:
        return None
    top = (sheet.preamble + sheet.rows[:20])[:20]
    if any(words(row[0]) in ("data periods", "holidays daylight savings") for row in top):
        site = [("latitude", "longitude", "time zone"), top[0][6:9]]
        return replace(table, header=(), columns=_EPW_COLUMNS, preamble=site)
    if table.header[:2] == ("Date (MM/DD/YYYY)", "Time (HH:MM)") and len(table.preamble) > 1:
        return replace(table, preamble=[("time zone", "latitude", "longitude"), top[0][3:6]])
    return table


def _choose_column(table: Table, times: TimeColumns, wanted: str | None) -> Column:
    columns = value_columns(table, times)
    named = [one for one in headed(columns, _TEMPERATURE) if not headed([one], _SOMETHING_ELSE)]
    likely = headed(named, _OUTDOOR_AIR) or named or headed(columns, r"^(|value|(deg ?)?[cf])$")
    return main_column(table, "the outdoor temperature", wanted, likely, columns)


def _counted_in_seconds(times: TimeColumns) -> Stamps:
    column = times.parts["count"]
    counts = times.table.numbers(column)
    if len(counts) > 1 and np.median(np.diff(counts)) < 300:
        problem = f"column {column.label} may count rows, seconds, minutes or hours"
        remedy = "head it time_s, time_min or time_h, or name the columns of time with --weather-time"
        raise times.table.refusal(f"{problem}: {remedy}", 0)
    return Stamps(None, counts)


def _with_epw_minutes(table: Table, stamps: Stamps) -> Stamps:
    """Hour 13 ends at 13:00. Only a file with several rows an hour means anything by its minutes."""
    if table.columns != _EPW_COLUMNS or len(stamps.seconds) < 3 or np.diff(stamps.seconds[:3]).all():
        return stamps
    minutes = np.nan_to_num(table.numbers(_EPW_MINUTE))
    return replace(stamps, seconds=stamps.seconds - 3600 + 60 * minutes)


def _by_the_local_clock(times: TimeColumns, stamps: Stamps, settings: WeatherSettings) -> Stamps:
    """Apply the UTC offset that the user gives, or that the file states apart from its times."""
    if settings.utc_offset_h is not None:
        offset_s = np.array([settings.utc_offset_h * 3600])
    elif stamps.utc_offset_s is None or "count" in times.parts:
        stated = times.table.stated(r"(utc|gmt) offset( \w+)?|time ?zone|tz")
        if stated is None:
            return stamps
        # Offsets in hours, minutes and seconds do not overlap in size.
        offset_s = stated * np.select([np.abs(stated) <= 14, np.abs(stated) <= 14 * 60], [3600, 60], 1)
        if (at := first_where((offset_s % 900 != 0) | (np.abs(offset_s) > 14 * 3600))) is not None:
            problem = f"{stated[at]:g} is no UTC offset, and is ignored: add --set weather.utc_offset_h=HOURS"
            times.table.warn(problem)
            return stamps
    else:
        return stamps
    if stamps.utc_offset_s is not None and stamps.days is not None:
        stamps = dated(stamps.steady_s() + offset_s)
    return replace(stamps, utc_offset_s=offset_s)


def _resampled(
    timeline: Timeline, quantities: dict[str, Quantity], windows: dict[str, Ints]
) -> tuple[Floats, dict[str, Floats]]:
    """All quantities at the times of each, from the run's start."""
    curves = {}
    for name, quantity in quantities.items():
        places, after = windows[name], windows[name][-1] + 1
        if quantity.lag_s and after < len(timeline.rows) and quantity.values[timeline.rows[after]] >= 0:
            places = np.append(places, after)
        curves[name] = (timeline.times_s[places] - quantity.lag_s, quantity.values[timeline.rows[places]])
    all_s = np.concatenate([times_s for times_s, _ in curves.values()])
    knots_s: Floats = np.unique(np.append(all_s[all_s > 0], [0.0, max(all_s.max(), 1.0)]).round(3))
    return knots_s, {name: np.interp(knots_s, *curve) for name, curve in curves.items()}


def _window(
    table: Table, timeline: Timeline, quantity: Quantity, span_s: float, keys: WeatherSettings
) -> Ints:
    """The places in the timeline that the run needs. Flaws elsewhere in the file do not matter."""
    known = np.flatnonzero(~np.isnan(quantity.values[timeline.rows]))
    times_s, rows, name = timeline.times_s[known], timeline.rows[known], f"column {listed(quantity.columns)}"
    if not (times_s <= 0).any():
        problem = f"{name} has no value at or before the run's start: choose a later --start"
        raise table.refusal(problem, timeline.rows[0])
    first = int(np.where(times_s <= 0, times_s, -np.inf).argmax())
    reach = first_where(times_s[first:] >= span_s - 1e-6)
    if reach is None:
        raise table.refusal(
            f"the values of {name} end {spell_duration(max(times_s[-1], 0))} after the start, but the run "
            f"needs {spell_duration(span_s)}: shorten it with --duration, or choose an earlier --start",
            rows[-1],
        )
    last = first + reach
    astray = (times_s >= times_s[first]) & (times_s <= times_s[last])
    astray[first : last + 1] = np.diff(times_s[first : last + 1], prepend=-np.inf) <= 0
    if (at := first_where(astray)) is not None:
        is_rare = len(np.unique(times_s)) > 0.75 * len(times_s)
        remedy = "delete or move the row" + ", or choose another --start" * is_rare
        raise table.refusal(f"its time is repeated or out of order: {remedy}", rows[at])
    places = known[first : last + 1]
    intervals_s = np.diff(timeline.times_s[places])
    usual_s = 1.5 * timeline.step_s if timeline.is_regular else _IRREGULAR_GAP_S
    gaps = (intervals_s > usual_s) | (np.diff(places) > 1)
    check_gaps(table, f"in {name}", intervals_s, gaps, timeline.rows[places[:-1] + 1], keys)
    return places
