"""Read a regulation signal or a setpoint from a user's file."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.setpoint import Meaning
from thermofleet.inputs.signal_steps import Samples, evenly_spaced, row_times
from thermofleet.inputs.tables.cells import split_stamp, words
from thermofleet.inputs.tables.layout import read_table
from thermofleet.inputs.tables.sheet import MAX_ROWS, too_long
from thermofleet.inputs.tables.stamps import DAY_S, UnreadableTimeError, parse_stamps, spell_duration
from thermofleet.inputs.tables.table import Column, Table, first_where, listed
from thermofleet.inputs.tables.times import TimeColumns, find_times, is_row_number, tells_time
from thermofleet.scenario.signal import MAX_KW, SignalSettings

_log = logging.getLogger(__name__)

ALL_DAYS = "all"
_MISSING_MARKS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_REGULATION = re.compile(r"\breg|\bagc\b|\ba?frr\b|dispatch")
_SIGNAL = re.compile(rf"{_REGULATION.pattern}|signal|set ?point|target|\b[km]w\b")


@dataclass(frozen=True)
class SignalSeries:
    """Evenly spaced values: regulation from -1 to 1, or a setpoint in kW."""

    values: Floats
    meaning: Meaning
    step_s: float
    account: str
    """One line on what was read."""


def read_signal(path: Path, settings: SignalSettings) -> SignalSeries:
    table = read_table(path, settings.sheet, "--signal-sheet")
    times = find_times(table)
    columns = _choose_columns(table, times, settings.column)
    times_s, basis = row_times(table, times, settings.step_s)
    samples = _joined(table, columns, times_s)
    values, step_s = evenly_spaced(table, samples, settings)
    name = f"column {columns[0].label}" + (f" to {columns[-1].label}" if len(columns) > 1 else "")
    read = (
        f"Signal: {table.sheet.title}, {name}: {len(values):,} values {spell_duration(step_s)} apart "
        f"({basis}), {spell_duration(len(values) * step_s)} in all, from {values.min():g} to {values.max():g}"
    )
    unit = _unit(table, columns[0], samples, settings)
    if unit == "regulation":
        full = _full_scale(table, columns[0], samples)
        scale = "" if full == 1 else f" whose full capacity is {full:g}"
        account = f"{read}, as a regulation signal{scale}"
        return SignalSeries(values / full, "regulation", step_s, account)
    factor, spelling = (1000.0, "MW") if unit == "mw" else (1.0, "kW")
    if (at := first_where((samples.values < 0) | (samples.values > MAX_KW / factor))) is not None:
        problem = f"a fleet cannot draw {samples.values[at]:g} {spelling}"
        remedy = "correct it, or add --signal-unit regulation if the values swing around a baseline"
        raise table.refusal(f"{problem}: {remedy}", samples.rows[at])
    return SignalSeries(values * factor, "setpoint_kw", step_s, f"{read}, as the setpoint in {spelling}")


def _choose_columns(table: Table, times: TimeColumns | None, wanted: str | None) -> list[Column]:
    """One column, or several days to join."""
    taken = [] if times is None else list(times.parts.values())
    numeric = [one for one in table.columns if one.kind == "number" and one not in taken]
    days = _days([one for one in numeric if split_stamp(one.heading)])
    if wanted is not None:
        if days and wanted.lower() == ALL_DAYS:
            return list(days)
        asked = _days([Column(0, wanted, "number")]) if re.match(r"\d{4}-", wanted) else {}
        same_day = [column for column, day in days.items() if day in asked.values()]
        return same_day[:1] or [table.named(wanted, "--signal-column")]
    if len(days) > 1:
        choice = f"--signal-column chooses among {listed(list(days))}, or joins them with {ALL_DAYS}"
        _log.warning("%s has a column a day, and the first is read. %s", table.sheet.title, choice)
        return list(days)[:1]
    if not numeric:
        raise table.refusal("it has times but no values: add a column of numbers, or save formulas' results")
    numeric = [one for one in numeric if not tells_time(one) and not is_row_number(table, one)] or numeric
    named = [one for one in numeric if re.search(r"[^\W\d]", one.heading)]
    likely = [one for one in named if _SIGNAL.search(words(one.heading))] or named or numeric
    if len(likely) > 1:
        problem = f"columns {listed(likely)} could each be the signal: choose one with --signal-column"
        raise table.refusal(problem, 0)
    return likely


def _days(columns: list[Column]) -> dict[Column, int]:
    """The day that heads each column, by the order of day and month that keeps them closest."""
    try:
        readings = parse_stamps([column.heading for column in columns]).values() if columns else []
    except UnreadableTimeError:
        return {}
    dated = [reading.days.astype(np.int64) for reading in readings if reading.days is not None]
    return dict(zip(columns, min(dated, key=np.ptp).tolist(), strict=True)) if dated else {}


def _joined(table: Table, columns: list[Column], times_s: Floats) -> Samples:
    if len(columns) * len(table.rows) > MAX_ROWS:
        raise too_long(table.sheet)
    values = np.concatenate([table.numbers(column) for column in columns])
    values[np.isin(values, _MISSING_MARKS)] = np.nan
    rows = np.tile(np.arange(len(table.rows)), len(columns))
    if len(columns) == 1:
        return Samples(times_s, values, rows)
    days = np.array(list(_days(columns).values()))
    all_times_s = ((days - days[0])[:, None] * DAY_S + times_s).ravel()
    # PJM ends each day with the midnight that also begins the next.
    kept = (rows < len(table.rows) - 1) | (np.diff(all_times_s, append=np.inf) != 0)
    return Samples(all_times_s[kept], values[kept], rows[kept])


def _unit(table: Table, column: Column, samples: Samples, settings: SignalSettings) -> str:
    if settings.unit is not None:
        return settings.unit
    heading, values = table.described(column), samples.values
    power = re.search(r"(?<![a-z])([km]w)\b|(kilowatt|megawatt)", heading) or re.search("([km]w)$", heading)
    low, high = np.nanmin(values), np.nanmax(values)
    is_setpoint = re.search("set ?point|target", heading) and not _REGULATION.search(heading)
    if power is None:
        if low < 0 or "%" in heading or (np.nanmedian(values) <= 1 and not is_setpoint):
            return "regulation"
    elif low < 0 and not is_setpoint:
        # No fleet draws less than nothing, so these are deviations, as in ISO New England's files.
        return "regulation"
    elif not _REGULATION.search(heading):
        return power[0][0] + "w"
    raise table.refusal(
        f"values from {low:g} to {high:g} may be a setpoint or a regulation signal: "
        "say which with --signal-unit kW, MW or regulation",
        samples.rows[np.nanargmax(values)],
    )


def _full_scale(table: Table, column: Column, samples: Samples) -> float:
    """The value that asks for the whole capacity."""
    heading, sizes = table.described(column), np.nan_to_num(np.abs(samples.values))
    largest = float(sizes.max())
    if re.search(r"[km]w\b", heading):
        return largest or 1.0
    # Cells that carry their own percent sign have been divided already.
    in_percent = re.search(r"%|percent|\bpct\b", heading) and "%" not in "".join(table.cells(column)[:5])
    full = 100.0 if in_percent and largest > 1 else 1.0
    beyond = sizes > 1.5 * full
    if 0 < beyond.sum() <= max(0.01 * np.count_nonzero(sizes), len(sizes) > 4):
        at = int(beyond.argmax())
        problem = f"{samples.values[at]:g} stands out from a signal that runs from -{full:g} to {full:g}"
        raise table.refusal(
            f"{problem}: correct it, or empty the cell and add --signal-gap", samples.rows[at]
        )
    return max(largest, full)
