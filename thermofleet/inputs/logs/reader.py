"""Read a log's files, whichever thermostat wrote them, and put one home's readings on an even clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.logs.home_assistant import is_home_assistant, read_home_assistant
from thermofleet.inputs.logs.nest import read_nest
from thermofleet.inputs.logs.plain import read_plain
from thermofleet.inputs.logs.readings import Quantity, Readings, Samples, UnusableLogError
from thermofleet.inputs.logs.settings import LogSettings
from thermofleet.inputs.tables.formats import read_table
from thermofleet.inputs.tables.layout import find_table
from thermofleet.inputs.tables.stamps import DAY_S, spell_duration
from thermofleet.inputs.tables.table import Table

SHORTEST_STEP_S, LONGEST_STEP_S = 300.0, 1800.0
_STEPS_S = (SHORTEST_STEP_S, 600.0, 900.0, LONGEST_STEP_S)
_MOST_YEARS = 10
_POINT_READINGS: tuple[Quantity, ...] = ("indoor_c", "outdoor_c")
"""They hold at a row's start. Every other quantity is a mean over the row."""
_BRIDGED_S, _BRIDGED_OUTDOORS_S = 1200.0, 4 * 3600.0
_HELD_S = 12 * 3600.0
"""In a log of changes, a longer silence is a gap."""


@dataclass(frozen=True)
class HomeLog:
    """One home's readings, in rows that are `step_s` apart by its own clock. NaN marks a gap.

    The hour that the clocks skip in spring is a gap, and so is the one that they repeat in autumn.
    """

    step_s: float
    clock_s: Floats
    columns: dict[Quantity, Floats]
    notes: list[str]


def read_file(path: Path, settings: LogSettings) -> list[Readings]:
    if path.suffix.lower() == ".jsonl":
        return read_nest(path, settings)
    if path.suffix.lower() == ".zip":
        raise UnusableLogError("it is an archive: unpack it, and name the folder", path.name)
    if (
        path.name.endswith("-sensors.csv")
        and Path(f"{path}".replace("-sensors.csv", "-summary.json")).exists()
    ):
        reason = "it is of Nest's older Takeout, which is not read: export it again, to get HvacRuntime.jsonl"
        raise UnusableLogError(reason, path.name)
    lack = "no rows of times and temperatures"
    table = read_table(Table(path, "log", settings.format), settings.sheet, find_table, 10, lack)
    table.check_commas()
    return read_home_assistant(table, settings) if is_home_assistant(table) else read_plain(table, settings)


def join_readings(parts: Sequence[Readings]) -> HomeLog:
    """The parts may overlap, and come in any order. At least one has indoor temperatures."""
    indoors = [part.quantities["indoor_c"] for part in parts if "indoor_c" in part.quantities]
    written_s = max(samples.step_s or 0.0 for samples in indoors)
    if written_s > LONGEST_STEP_S:
        raise UnusableLogError(
            f"its rows are {spell_duration(written_s)} apart, which hides the unit's cycles: "
            f"export it with a row at least every {spell_duration(LONGEST_STEP_S)}"
        )
    step_s = next(one for one in _STEPS_S if one >= 0.95 * written_s)
    all_s = np.concatenate([samples.clock_s for samples in indoors])
    if np.ptp(all_s) > _MOST_YEARS * 366 * DAY_S:
        raise UnusableLogError(f"its times span over {_MOST_YEARS} years: correct the dates, or shorten it")
    first_s = all_s.min() if written_s == step_s else all_s.min() // step_s * step_s
    clock_s = np.arange(first_s, all_s.max() + 1, step_s)
    columns = {}
    for name in get_args(Quantity):
        samples = [part.quantities[name] for part in parts if name in part.quantities]
        columns[name] = _on_the_clock(name, samples, clock_s, step_s) if samples else clock_s * np.nan
    return HomeLog(step_s, clock_s, columns, list(dict.fromkeys(one for part in parts for one in part.notes)))


def _on_the_clock(name: Quantity, parts: list[Samples], clock_s: Floats, step_s: float) -> Floats:
    written_s = max(part.step_s or 0.0 for part in parts)
    of_changes = any(part.step_s is None for part in parts)
    times_s, values = (
        np.concatenate(arrays) for arrays in zip(*((p.clock_s, p.values) for p in parts), strict=True)
    )
    if of_changes:
        order = np.argsort(times_s, kind="stable")
        times_s, values, longest_s = times_s[order], values[order], _HELD_S
    else:
        times_s, values = _once_each(name, times_s, values)
        longest_s = max(_BRIDGED_OUTDOORS_S if name == "outdoor_c" else _BRIDGED_S, 1.5 * written_s)
    if not len(times_s):
        return clock_s * np.nan
    lasts_s = np.diff(times_s, append=np.inf)
    is_gap = lasts_s > longest_s
    lasts_s[is_gap] = written_s or step_s
    if name in _POINT_READINGS:
        before = np.maximum(np.searchsorted(times_s, clock_s, side="right") - 1, 0)
        is_known = (clock_s >= times_s[before]) & (clock_s < times_s[before] + lasts_s[before])
        held = of_changes or is_gap[before]
        return np.where(is_known, np.where(held, values[before], np.interp(clock_s, times_s, values)), np.nan)
    return _row_means(times_s, lasts_s, values, np.append(clock_s, clock_s[-1] + step_s))


def _once_each(name: Quantity, times_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The known values in order. A time that comes twice is kept once, or not at all if its values differ."""
    known = np.isfinite(values)
    distinct_s, which, counts = np.unique(times_s[known], return_inverse=True, return_counts=True)
    least, most = np.full(len(distinct_s), np.inf), np.full(len(distinct_s), -np.inf)
    np.minimum.at(least, which, values[known])
    np.maximum.at(most, which, values[known])
    # Two downloads of the same days may differ in their rounding.
    agree = most - least <= 0.1
    if name == "indoor_c" and (~agree).sum() > 24 + 0.02 * len(counts):
        raise UnusableLogError(
            "it has different temperatures for the same times: keep each thermostat's log in a folder of its "
            "own, name the column that tells them apart with --log-column home=NAME, or restore the times"
        )
    return distinct_s[agree], least[agree]


def _row_means(times_s: Floats, lasts_s: Floats, values: Floats, edges_s: Floats) -> Floats:
    """Each value lasts a while from its time. A row that is not covered for the most part is a gap."""

    def in_each_row(rates: Floats) -> Floats:
        totals = np.cumsum(rates * lasts_s)
        knots_s = np.column_stack([times_s, times_s + lasts_s]).ravel()
        return np.diff(
            np.interp(edges_s, knots_s, np.column_stack([totals - rates * lasts_s, totals]).ravel())
        )

    covered_s = in_each_row(np.isfinite(values).astype(np.float64))
    means = in_each_row(np.nan_to_num(values)) / np.maximum(covered_s, 1.0)
    return np.where(covered_s >= np.diff(edges_s) / 2, means.round(6), np.nan)
