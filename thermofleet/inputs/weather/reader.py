"""Read the weather from an EPW, TMY3 or Open-Meteo file, or from a plain table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fleet_core.arrays import Floats, Ints
from thermofleet.inputs.series import check_gaps, headed, main_column, open_series, source, value_columns
from thermofleet.inputs.tables.layout import find_table
from thermofleet.inputs.tables.stamps import Stamps, spell_duration
from thermofleet.inputs.tables.table import Column, Table, first_where, listed
from thermofleet.inputs.tables.times import TimeColumns
from thermofleet.inputs.weather.air import Quantity, find_site, sun_and_humidity
from thermofleet.inputs.weather.assumed import clock_assumptions, humidity_assumption, stand_in_sun
from thermofleet.inputs.weather.calendar import WeatherTimeline, make_timeline
from thermofleet.inputs.weather.formats import with_epw_times, with_named_facts
from thermofleet.inputs.weather.run_up import with_earlier_weather
from thermofleet.inputs.weather.units import (
    TEMPERATURE,
    celsius,
    outdoor_temperatures,
    possible_units,
    unit_flag,
)
from thermofleet.inputs.weather.zones import find_zones, zones_in_words
from thermofleet.scenario.weather import MAX_AMBIENT_C, MIN_AMBIENT_C, WeatherSettings

# In a file without a regular step, a longer interval counts as a gap: it could hide a day's peak.
_IRREGULAR_GAP_S = 12 * 3600.0


@dataclass(frozen=True)
class WeatherSeries:
    """The weather that a run needs, with its run-up at negative times. Between them it is interpolated."""

    times_s: Floats
    columns: dict[str, Floats]
    """`temp_c`, and for houses `solar_w_per_m2` and `humidity`, unless the scenario's constant holds."""
    clock: dict[str, object]
    """The scenario's keys for the site's clock, as the file has it. Empty if it only counts seconds."""
    account: str
    """One line on what was read, and what was assumed."""


def read_weather(
    path: Path,
    settings: WeatherSettings,
    span_s: float,
    for_houses: bool,
    for_tanks: bool = False,
    run_up_s: float = 0.0,
) -> WeatherSeries:
    """`span_s` runs from the start of the first round to that of the last. Only houses need the sun."""
    table, times = open_series(path, "weather", settings, _find_table)
    if times is None:
        remedy = "name them, as in --weather-time 1,2,3,4, or add one, such as 2024-07-16 13:00 or time_s"
        raise table.refusal(f"it has no column of times: {remedy}", 0)
    column = _choose_column(table, times, settings.column)
    values = table.numbers(column, gaps_allowed=settings.max_gap_s is not None)
    readings = times.read(settings.dates) or [_counted_in_seconds(times)]
    zones = find_zones(times, readings[0], settings)
    timeline = make_timeline(times, [with_epw_times(table, one) for one in readings], zones, settings.start)
    temp_c, unit = celsius(table, column, values, settings.unit, timeline.stamps.days)
    site = find_site(table, timeline, settings) if for_houses else None
    air = {} if site is None else sun_and_humidity(table, timeline, site, settings)
    quantities = {"temp_c": Quantity(temp_c, [column]), **air}
    windows = {name: _window(table, timeline, one, span_s, settings) for name, one in quantities.items()}
    rows = timeline.rows[windows["temp_c"]]
    if (at := first_where((temp_c[rows] < MIN_AMBIENT_C) | (temp_c[rows] > MAX_AMBIENT_C))) is not None:
        # Another unit is no remedy for a lone spike.
        others = possible_units(values) if np.mean(np.abs(temp_c) > MAX_AMBIENT_C) > 0.05 else []
        remedy = "correct it" + f", or give {unit_flag(table, others)}" * bool(others)
        raise table.refusal(f"{temp_c[rows[at]]:g} °C is no outdoor temperature: {remedy}", rows[at])
    times_s, columns = _resampled(timeline, quantities, windows)
    met_c = np.interp(np.append(times_s[times_s < span_s], span_s), times_s, columns["temp_c"])
    account = (
        f"{source(table, settings, column.label)} in {unit}: {len(table.rows):,} rows "
        f"{spell_duration(timeline.step_s)} apart (by column {times.label}{zones_in_words(zones)}), "
        f"{timeline.extent}. The run starts at {timeline.start} "
        f"and meets {met_c.min():.1f} to {met_c.max():.1f} °C"
    )
    account += "".join(f"; {name} from {listed(quantity.columns)}" for name, quantity in air.items())
    has_clock = "count" not in times.parts or timeline.stamps.days is not None or times.counts_hours
    times_s, columns = with_earlier_weather(
        times_s, columns, timeline, quantities, run_up_s, settings.max_gap_s
    )
    assumed = []
    if site is not None and "humidity" not in air:
        assumed.append(humidity_assumption(settings))
    if site is not None and "solar_w_per_m2" not in air:
        times_s, columns, sun = stand_in_sun(
            table, times_s, columns, timeline if has_clock else None, site, settings
        )
        assumed.append(sun)
    if for_tanks or (site is not None and site.lacking and has_clock and settings.solar_w_per_m2):
        assumed += clock_assumptions(has_clock, zones, settings)
    account += f". Not read, and so assumed: {'; '.join(assumed)}" * bool(assumed)
    changes_s = tuple((max(at_s, 0.0), by_s) for at_s, by_s in timeline.clock_changes_s if at_s <= span_s)
    clock: dict[str, object] = {"time_of_day_s": timeline.time_of_day_s, "clock_changes_s": changes_s or None}
    if timeline.first_day is not None:
        clock["date"] = timeline.first_day
    return WeatherSeries(times_s, columns, clock if has_clock else {}, account)


def _find_table(sheet: Table) -> Table | None:
    table = find_table(sheet, TEMPERATURE)
    return None if table is None else with_named_facts(sheet, table)


def _choose_column(table: Table, times: TimeColumns, wanted: str | None) -> Column:
    columns = value_columns(table, times)
    likely = outdoor_temperatures(columns) or headed(columns, r"^(|value|(deg ?)?[cf])$")
    return main_column(table, "the outdoor temperature", wanted, likely, columns)


def _counted_in_seconds(times: TimeColumns) -> Stamps:
    column = times.parts["count"]
    counts = times.table.numbers(column)
    if len(counts) > 1 and np.median(np.diff(counts)) < 300:
        problem = f"column {column.label} may count rows, seconds, minutes or hours"
        remedy = "head it time_s, time_min or time_h, or name the columns of time with --weather-time"
        raise times.table.refusal(f"{problem}: {remedy}", 0)
    return Stamps(None, counts)


def _resampled(
    timeline: WeatherTimeline, quantities: dict[str, Quantity], windows: dict[str, Ints]
) -> tuple[Floats, dict[str, Floats]]:
    """All quantities at the times of each, from the run's start."""
    curves = {}
    for name, quantity in quantities.items():
        places = windows[name]
        # Values that hold before or after their rows' times need one more row to cover the run.
        beyond = places[-1] + 1 if quantity.lag_s > 0 else places[0] - 1
        if (
            quantity.lag_s
            and 0 <= beyond < len(timeline.rows)
            and quantity.values[timeline.rows[beyond]] >= 0
        ):
            places = np.sort(np.append(places, beyond))
        curves[name] = (timeline.times_s[places] - quantity.lag_s, quantity.values[timeline.rows[places]])
    all_s = np.concatenate([times_s for times_s, _ in curves.values()])
    knots_s: Floats = np.unique(np.append(all_s[all_s > 0], [0.0, max(all_s.max(), 1.0)]).round(3))
    return knots_s, {name: np.interp(knots_s, *curve) for name, curve in curves.items()}


def _window(
    table: Table, timeline: WeatherTimeline, quantity: Quantity, span_s: float, keys: WeatherSettings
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
