"""Read a fleet's past from the user's meters: a table of time, power and outdoor temperature."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aggregator.estimation.power_history import DAY_S, INTERVAL_S, MOST_HISTORY_S
from fleet_core.arrays import Floats
from thermofleet.inputs.series import headed, main_column, open_series, value_columns
from thermofleet.inputs.tables.cells import words
from thermofleet.inputs.tables.layout import find_table
from thermofleet.inputs.tables.stamps import Stamps, spell_duration
from thermofleet.inputs.tables.table import Column, Table, first_where, listed
from thermofleet.inputs.tables.times import TimeColumns
from thermofleet.inputs.weather.units import celsius, outdoor_temperatures
from thermofleet.scenario.model import LEAST_HISTORY_S
from thermofleet.scenario.signal import MeterKeys
from thermofleet.scenario.weather import MAX_AMBIENT_C, MIN_AMBIENT_C

_POWER = r"power|load\b|demand|consum|energy|usage|\b[km]?wh?\b|watt"
# For each unit: how headings spell it, its size in kW or kWh, and whether it is an interval's energy.
_UNITS = {
    "kwh": (r"\bk ?wh\b|kilowatt ?hours?", 1.0, True),
    "mwh": (r"\bm ?wh\b|megawatt ?hours?", 1000.0, True),
    "wh": (r"\bwh\b|watt ?hours?", 0.001, True),
    "kw": (r"\bk ?w\b|kilowatts?", 1.0, False),
    "mw": (r"\bm ?w\b|megawatts?", 1000.0, False),
    "w": (r"\bw\b|watts?", 0.001, False),
}
_MISSING_MARKS = (-99.0, -999.0, -999.9, -9999.0, -9999.9, -99999.0)
_LONGEST_STEP_S = 3600.0


@dataclass(frozen=True)
class MeterSeries:
    """The means over evenly spaced intervals. Both are NaN where either is missing."""

    starts_s: Floats
    """By the site's clock, from 1970."""
    power_kw: Floats
    temp_c: Floats
    account: str
    """One line on what was read."""

    def lines(self) -> Iterator[str]:
        """A clean copy, which `read_history` takes back bit for bit."""
        yield "time,power_kw,outdoor_temp_c"
        times = self.starts_s.astype("datetime64[s]")
        for time, power_kw, temp_c in zip(times, self.power_kw.tolist(), self.temp_c.tolist(), strict=True):
            yield f"{time},," if np.isnan(power_kw) else f"{time},{power_kw!r},{temp_c!r}"


def read_history(path: Path, keys: MeterKeys, run_start_s: float | None = None) -> MeterSeries:
    """`run_start_s` is by the site's clock, from 1970. If the file spans it, the later rows are left out."""
    table, times = open_series(path, "signal.history", keys, find_table)
    stamps = _dated_stamps(table, times, keys)
    assert times is not None
    temperature, power = _choose_columns(table, times, keys)
    starts_s, step_s = _interval_starts_s(table, times, stamps, keys)
    power_kw, power_unit = _power_kw(table, power, step_s, keys.unit)
    degrees = table.numbers(temperature, gaps_allowed=True)
    temp_c, temp_unit = celsius(table, temperature, degrees, keys.temp_unit, stamps.days, "temp_unit")
    if (at := first_where((temp_c < MIN_AMBIENT_C) | (temp_c > MAX_AMBIENT_C))) is not None:
        remedy = f"correct it, or give {table.flag('temp_unit')}"
        raise table.refusal(f"{temp_c[at]:g} °C is no outdoor temperature: {remedy}", at)
    usable, note = ~np.isnan(power_kw + temp_c), ""
    if run_start_s is not None and starts_s.min() < run_start_s < starts_s.max() + step_s:
        usable &= starts_s + step_s <= run_start_s
        note = "; rows from the run's start on are left out"
    if usable.any():
        usable &= starts_s > starts_s[usable].max() - MOST_HISTORY_S + step_s / 2
    if (covered_s := len(np.unique(starts_s[usable])) * step_s) < LEAST_HISTORY_S - step_s:
        raise table.refusal(
            f"a forecast needs {spell_duration(LEAST_HISTORY_S)} of rows with a power and a temperature, "
            f"and it has {spell_duration(covered_s)}{note}: add earlier days"
        )
    account = (
        f"History: {table.title}, column {power.label} in {power_unit} and column {temperature.label} in "
        f"{temp_unit}: {spell_duration(covered_s)} in rows {spell_duration(step_s)} apart "
        f"(by column {times.label}), with a mean of {power_kw[usable].mean():,.1f} kW{note}"
    )
    return MeterSeries(*_means(starts_s[usable], step_s, power_kw[usable], temp_c[usable]), account)


def _dated_stamps(table: Table, times: TimeColumns | None, keys: MeterKeys) -> Stamps:
    """Where the day and the month could be either way round, the reading that keeps the rows closest."""
    readings = [] if times is None else [one for one in times.read(keys.dates) if one.days is not None]
    if not readings:
        remedy = f"add one, such as 2024-07-16 13:00, or name its columns with {table.flag('time')}"
        raise table.refusal(f"it has no column of dates and times: {remedy}", 0)
    return min(readings, key=lambda stamps: float(np.ptp(stamps.wall_s())))


def _choose_columns(table: Table, times: TimeColumns, keys: MeterKeys) -> tuple[Column, Column]:
    columns = value_columns(table, times)
    flag = table.flag("temp_column")
    likely = outdoor_temperatures(columns)
    if (temperature := table.choose("the outdoor temperature", flag, keys.temp_column, likely)) is None:
        remedy = f"add one, or give {flag} one of {listed(columns)}"
        raise table.refusal(f"no column is named as the outdoor temperature: {remedy}", 0)
    if not (others := [column for column in columns if column != temperature]):
        raise table.refusal("it has no column of power: add one, headed power_kw", 0)
    return temperature, main_column(table, "the power", keys.column, headed(others, _POWER) or others, others)


def _interval_starts_s(
    table: Table, times: TimeColumns, stamps: Stamps, keys: MeterKeys
) -> tuple[Floats, float]:
    """When each row's interval starts, by the site's clock, and the usual length of one."""
    wall_s = stamps.wall_s()
    if keys.utc_offset_h is not None and stamps.utc_offset_s is not None:
        wall_s = stamps.steady_s() + keys.utc_offset_h * 3600
    elif stamps.utc_offset_s is not None and not stamps.utc_offset_s.any():
        remedy = f"give the site's offset in hours, with {table.flag('utc_offset_h')}"
        raise table.refusal(f"its times are in UTC, but the forecast goes by the local clock: {remedy}", 0)
    moments_s = np.unique(wall_s)
    if len(moments_s) < 0.75 * len(wall_s):
        remedy = f"add the meters up to one row for each time, or choose one with {table.flag('where')}"
        raise table.refusal(f"many of its times are repeated: {remedy}")
    step_s = float(np.quantile(np.diff(moments_s), 0.5, method="lower")) if len(moments_s) > 1 else INTERVAL_S
    if step_s > 1.05 * _LONGEST_STEP_S:
        problem = f"its rows are {spell_duration(step_s)} apart, which hides the course of a day"
        raise table.refusal(f"{problem}: give a row for each hour, or more often")
    # Only a time that marks the end of its interval is written 24:00.
    marks_ends = re.search(r"\b(end(ing)?|he)\b", words(times.label)) or (stamps.seconds == DAY_S).any()
    return wall_s - step_s * bool(marks_ends), step_s


def _power_kw(table: Table, column: Column, step_s: float, unit: str | None) -> tuple[Floats, str]:
    values, heading = table.numbers(column, gaps_allowed=True), table.described(column)
    values[np.isin(values, _MISSING_MARKS)] = np.nan
    unit = unit or next(
        (name for name, (spelling, *_) in _UNITS.items() if re.search(spelling, heading)), None
    )
    if unit is None:
        remedy = f"head it like power_kw or energy_kwh, or give {table.flag('unit')}"
        raise table.refusal(f"column {column.label} states no unit: {remedy}", 0)
    if (at := first_where(values < 0)) is not None:
        remedy = "give what the loads drew, without any generation, or empty the cell"
        raise table.refusal(f"{values[at]:g} in column {column.label} is below zero: {remedy}", at)
    _, size, is_energy = _UNITS[unit]
    changes = np.diff(values[~np.isnan(values)])
    if is_energy and changes.any() and max((changes >= 0).mean(), (changes <= 0).mean()) > 0.99:
        problem = f"column {column.label} looks like a meter's running total"
        raise table.refusal(f"{problem}: give the energy of each interval, or the power")
    spelt = unit.replace("w", "W").replace("m", "M")
    return values * (size * 3600 / step_s if is_energy else size), spelt


def _means(starts_s: Floats, step_s: float, *columns: Floats) -> tuple[Floats, Floats, Floats]:
    """Rows more frequent than quarter hours are averaged, as is an hour that the clocks repeat."""
    if step_s < 0.95 * INTERVAL_S:
        first_s, step_s = starts_s.min() // INTERVAL_S * INTERVAL_S, INTERVAL_S
        places = (starts_s - first_s) // step_s
    else:
        first_s, step_s = starts_s.min().round(), round(step_s / 60) * 60.0
        places = np.rint((starts_s - first_s) / step_s)
    counts = np.bincount(places.astype(np.int64)).astype(np.float64)
    counts[counts == 0] = np.nan
    power_kw, temp_c = (np.bincount(places.astype(np.int64), column) / counts for column in columns)
    return first_s + step_s * np.arange(len(counts)), power_kw, temp_c
