"""Read a regulation signal, a setpoint or the grid's frequency from a user's file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.series import headed, main_column, open_series, source, value_columns
from thermofleet.inputs.signal.setpoint import Meaning
from thermofleet.inputs.signal.steps import SignalSamples, evenly_spaced, row_times
from thermofleet.inputs.signal.units import FREQUENCY, REGULATION, SETPOINT, interpret
from thermofleet.inputs.tables.cells import split_stamp
from thermofleet.inputs.tables.layout import find_table
from thermofleet.inputs.tables.stamps import DAY_S, UnreadableTimeError, parse_stamps, spell_duration
from thermofleet.inputs.tables.table import MAX_ROWS, Column, Table, listed
from thermofleet.inputs.tables.times import TimeColumns
from thermofleet.scenario.file_keys import ALL
from thermofleet.scenario.signal import SignalSettings

_MISSING_MARKS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_SIGNAL = rf"{REGULATION}|signal|{SETPOINT}"
_Days = dict[Column, int]


@dataclass(frozen=True)
class SignalSeries:
    """Evenly spaced values: regulation from -1 to 1, or a setpoint in kW."""

    values: Floats
    meaning: Meaning
    step_s: float
    account: str
    """One line on what was read."""


def read_signal(path: Path, settings: SignalSettings) -> SignalSeries:
    table, times = open_series(path, "signal", settings, find_table)
    days, choice = _choose_columns(table, times, settings.column)
    columns = list(days)
    times_s, basis = row_times(table, times, settings.step_s)
    samples, spans, step_s = evenly_spaced(*_joined(table, days, times_s, settings), settings)
    name = columns[0].label + f" to {columns[-1].label}" * (len(columns) > 1) + choice
    scaled, meaning, reading = interpret(samples, columns[0], settings)
    values = np.repeat(scaled, spans)
    account = (
        f"{source(table, settings, name)}: {len(values):,} values {spell_duration(step_s)} apart ({basis}), "
        f"{spell_duration(len(values) * step_s)} in all, "
        f"from {samples.values.min():g} to {samples.values.max():g}, as {reading}"
    )
    return SignalSeries(values, meaning, step_s, account)


def _choose_columns(table: Table, times: TimeColumns | None, wanted: str | None) -> tuple[_Days, str]:
    """One column or several days to join, and a note if there were others."""
    columns = value_columns(table, times)
    days = _days([one for one in columns if split_stamp(one.heading)])
    if wanted is not None:
        if days and wanted.lower() == ALL:
            return days, ""
        asked = _days([Column(0, wanted, "number")]) if re.match(r"\d{4}-", wanted) else {}
        same_day = next((column for column, day in days.items() if day in asked.values()), None)
        return {same_day or table.named(wanted, "--signal-column", table.numeric): 0}, ""
    if len(days) > 1:
        choice = f"--signal-column chooses among {listed(list(days))}, or joins them with {ALL}"
        table.warn(f"it has a column a day, and the first is read. {choice}")
        return {next(iter(days)): 0}, ""
    named = headed(columns, r"[^\W\d]")
    # Beside a column that is named as the signal, the frequency is only what it answers.
    likely = headed(named, rf"{_SIGNAL}|\b[km]w\b" + f"|{FREQUENCY}" * (not headed(named, _SIGNAL)))
    note = f" (the likely one of {len(columns)}; --signal-column chooses another)" * (len(columns) > 1)
    return {main_column(table, "the signal", None, likely or named or columns, columns): 0}, note


def _days(columns: list[Column]) -> _Days:
    """The day that heads each column, by the order of day and month that keeps them closest."""
    try:
        readings = parse_stamps([column.heading for column in columns]) if columns else []
    except UnreadableTimeError:
        return {}
    dated = [reading.days.astype(np.int64) for reading in readings if reading.days is not None]
    return dict(zip(columns, min(dated, key=np.ptp).tolist(), strict=True)) if dated else {}


def _joined(
    table: Table, days: _Days, times_s: Floats, settings: SignalSettings
) -> tuple[SignalSamples, Floats]:
    """The values of the columns, one after another, with NaN where missing, and their times."""
    if len(days) * len(table.rows) > MAX_ROWS:
        raise table.too_long()
    values = np.concatenate([table.numbers(one, gaps_allowed=settings.max_gap_s is not None) for one in days])
    values[np.isin(values, _MISSING_MARKS)] = np.nan
    rows = np.tile(np.arange(len(table.rows)), len(days))
    all_times_s = np.concatenate([(day - min(days.values())) * DAY_S + times_s for day in days.values()])
    # PJM ends each day with the midnight that also begins the next.
    kept = (rows < len(table.rows) - 1) | (np.diff(all_times_s, append=np.inf) != 0)
    return SignalSamples(table, values[kept], rows[kept]), all_times_s[kept]
