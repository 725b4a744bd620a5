"""Put a signal's values on an even step, or say where its times go wrong."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from fleet_core.arrays import Bools, Floats, Ints
from thermofleet.inputs.series import check_gaps
from thermofleet.inputs.tables.stamps import spell_duration
from thermofleet.inputs.tables.table import MAX_ROWS, Table, first_where
from thermofleet.inputs.tables.times import TimeColumns, is_row_number
from thermofleet.scenario.signal import SignalSettings

_log = logging.getLogger(__name__)

_JITTER = 0.3
"""How far a logged time may lie from its place, as a share of the step."""
_IGNORE_TIMES = "or add --signal-step to take the rows as evenly spaced"


@dataclass(frozen=True)
class SignalSamples:
    """A signal's values, each with its row in the table, by which a refusal names the line."""

    table: Table
    values: Floats
    rows: Ints

    def refuse_first(self, is_bad: Bools, problem: str) -> None:
        """`problem` has a field for the value."""
        if (at := first_where(is_bad)) is not None:
            raise self.table.refusal(problem.format(self.values[at]), self.rows[at])


def row_times(table: Table, times: TimeColumns | None, step_s: float | None) -> tuple[Floats, str]:
    """The time of each row, and where it comes from."""
    if step_s is not None:
        skips = np.diff(table.lines)
        if times is None and (at := first_where(skips != skips.min(initial=MAX_ROWS))) is not None:
            table.warn("empty lines above this one are skipped, and take no time", at + 1)
        basis = "by --signal-step" + ("" if times is None else f", whatever column {times.label} says")
        return np.arange(len(table.rows), dtype=np.float64) * step_s, basis
    if times is None:
        remedy = "give the step, as in --signal-step 2s, or name the column with --signal-time"
        raise table.refusal(f"it has no column of times: {remedy}", 0)
    basis = f"by column {times.label}"
    if readings := times.read():
        if re.fullmatch(r"\d+:\d\d", times.text(0)):
            basis += ", as hours and minutes; --signal-step overrules that"
        # Day and month matter only across midnight, where the wrong order leaps a month.
        times_s = min((reading.steady_s() for reading in readings), key=np.ptp)
        return times_s - times_s[0], basis
    column = times.parts["count"]
    if is_row_number(table, column):
        problem = f"column {column.label} counts up by 1, so it may be a row number or seconds"
        raise table.refusal(f"{problem}: give the step, as in --signal-step 1s or 2s", 0)
    return table.numbers(column), f"{basis}, as seconds"


def evenly_spaced(
    samples: SignalSamples, times_s: Floats, settings: SignalSettings
) -> tuple[SignalSamples, Ints, float]:
    """The values that are not missing, in the order of time; for how many steps each holds; and the step."""
    table, values, rows = samples.table, samples.values, samples.rows
    if len(times_s) > 2 and (np.diff(times_s) < 0).all():
        _log.info("%s has its newest row first, so it is read from the bottom", table.title)
        times_s, values, rows = times_s[::-1], values[::-1], rows[::-1]
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < 2:
        raise table.refusal("a signal needs at least 2 rows with values: add more", int(rows[-1]))
    if known[0] > 0 or known[-1] < len(values) - 1:
        first, last = (table.lines[rows[at]] for at in (known[0], known[-1]))
        table.warn(f"it has values only from line {first} to line {last}")
    slots, step_s = _slots(table, times_s - times_s[0], rows)
    spans = np.diff(slots[known])
    where = f"between values that are otherwise {spell_duration(step_s)} apart"
    check_gaps(table, where, spans * step_s, spans > 1, rows[known[:-1] + 1], settings)
    if spans.sum() >= MAX_ROWS:
        raise table.too_long()
    if held := (spans - 1).sum():
        table.warn(f"it lacks {held} of its values: the last one before each holds")
    return SignalSamples(table, values[known], rows[known]), np.append(spans, 1), step_s


def _slots(table: Table, times_s: Floats, rows: Ints) -> tuple[Ints, float]:
    """How many steps each row lies after the first, and the step."""
    intervals_s = np.diff(times_s)
    if (at := first_where(intervals_s < 1e-4)) is not None:
        fault = "goes back from" if intervals_s[at] < 0 else "repeats"
        problem = f"the time {fault} that of line {table.lines[rows[at]]}: correct it, {_IGNORE_TIMES}"
        raise table.refusal(problem, rows[at + 1])
    usual_s = float(np.quantile(intervals_s, 0.5, method="lower"))
    # An exact step is kept. A logger's jittery 2.01, 1.98, 2.02 s is read as 2 s.
    trials = [(round(usual_s, 6), 0.001), *((round(usual_s, digits), _JITTER) for digits in range(4))]
    trials = [(step_s, slack) for step_s, slack in trials if abs(step_s - usual_s) < _JITTER * usual_s]
    first_off = 1
    for step_s, slack in trials:
        slots = np.rint(times_s / step_s)
        off = (np.abs(times_s / step_s - slots) > slack) | (np.diff(slots, prepend=-1) == 0)
        if not off.any():
            return slots.astype(np.int64), step_s
        first_off = max(first_off, int(off.argmax()))
    problem = f"the time is off the step of {spell_duration(usual_s)}: correct it, {_IGNORE_TIMES}"
    raise table.refusal(problem, rows[first_off])
