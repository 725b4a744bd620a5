"""The values that a fleet file may give for each kind of load, in their units and within their limits."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Codes, Floats
from fleet_core.loads.kind import EmulatedKind
from fleet_core.loads.kinds import in_order
from fleet_core.loads.lottery import DECIMALS
from fleet_core.loads.parameters import FIRST_ORDER_FIELDS
from fleet_core.loads.schedule import SCHEDULE
from fleet_wire.protocol.messages import MAX_POWER_KW
from thermofleet.inputs.fleet.headings import THERMAL_RATINGS
from thermofleet.inputs.fleet.units import (
    COOLING_UNITS,
    EER,
    SEER,
    UnitOfMeasure,
    has_other_unit,
    split_unit,
    unit_labels,
    units_for,
)
from thermofleet.inputs.tables.cells import LONGEST_VALUE
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table, cell_at, first_where

_TEMPERATURES = ("desired_c", "min_c", "max_c", "deadband_c")
_NUMBER_AND_UNIT = re.compile(r"([-+]?[\d.,' ]*\d)[\s-]*((?![eE][-+]?\d)(?:[^\W\d]|[°%]).*)")


@dataclass(frozen=True)
class RowKinds:
    """The kind of each row: its code among the scenario's `kinds`."""

    kinds: Sequence[EmulatedKind]
    codes: Codes

    def each(self, value_of: Callable[[EmulatedKind], Any]) -> NDArray[Any]:
        return np.array([value_of(kind) for kind in self.kinds])[self.codes]

    def have(self, name: str) -> Bools:
        return self.each(lambda kind: name in kind.limits)

    def present(self) -> dict[int, EmulatedKind]:
        return {code: self.kinds[code] for code in np.unique(self.codes).tolist()}


def fields_of(kinds: Iterable[EmulatedKind]) -> list[str]:
    names = (name for kind in in_order(kinds) for name in (*kind.limits, *[SCHEDULE] * kind.has_schedule))
    return list(dict.fromkeys(names))


def read_values(table: Table, found: Mapping[str, Column], kinds: RowKinds) -> dict[str, Floats]:
    """Each field's values in its own unit, with NaN where one is to be drawn."""
    columns = {name: _values(table, name, found, kinds) for name in found if name != SCHEDULE}
    if {"rated_kw", "cooling_kw"} <= columns.keys():
        implied = (columns["cooling_kw"] / columns["rated_kw"]).clip(0.0001, MAX_POWER_KW).round(DECIMALS)
        columns["cop"] = np.where(np.isnan(cop := columns.get("cop", implied)), implied, cop)
    return columns


def fitted_to_kinds(found: Mapping[str, Column], kinds: RowKinds) -> dict[str, Column]:
    """A column in tons or Btu/h may give either thermal rating: leave out the one that no load has."""
    unused = [name for name in THERMAL_RATINGS if not kinds.have(name).any()][-1:]
    return {
        name: column
        for name, column in found.items()
        if name not in unused or split_unit(column.heading, name)[1] not in COOLING_UNITS
    }


def units_of(table: Table, name: str, column: Column) -> dict[str, tuple[str, UnitOfMeasure | None]]:
    """For each cell's text, its number and its unit: its own, or else the heading's or the other cells'."""
    if has_other_unit(column.heading, name):
        problem = f"column {column.label} states a unit that {name} cannot have"
        raise table.refusal(f"{problem}: convert it to {unit_labels(name)}, and head it so", 0)
    cells, stated = table.cells(column), dict[str, tuple[str, UnitOfMeasure | None]]()
    for cell in dict.fromkeys(cells):
        if len(cell) <= LONGEST_VALUE and (parts := _NUMBER_AND_UNIT.fullmatch(cell)):
            rest, unit = split_unit(parts[2], name)
            if rest or unit is None:
                problem = f"{cell!r} in column {column.label} is not a number in {unit_labels(name)}"
                raise table.refusal(f"{problem}: correct it", cells.index(cell))
            stated[cell] = parts[1], unit
    usual, in_cells = split_unit(column.heading, name)[1], {unit for _, unit in stated.values()}
    bare = [cell for cell in dict.fromkeys(cells) if cell not in stated]
    if usual is None and len(in_cells) == 1:
        (usual,) = in_cells
    elif usual is None and in_cells and (unclear := next((one for one in bare if one), None)):
        problem = f"{unclear[:40]!r} has no unit, while column {column.label} mixes several"
        raise table.refusal(f"{problem}: write its unit after it", cells.index(unclear))
    return stated | {cell: (cell, usual if cell else None) for cell in bare}


def unit_labels_in(table: Table, name: str, column: Column) -> list[str]:
    """The units that a column is given in, as far as it states them."""
    if name == SCHEDULE:
        return [unit.label for unit in split_unit(column.heading, name)[1:] if unit]
    return sorted({unit.label for _, unit in units_of(table, name, column).values() if unit})


def check_row_of_units(table: Table, found: Mapping[str, Column], row: int) -> None:
    """Check a row of units before it is skipped, in case it alone states a column's unit."""
    for name, column in found.items():
        cell = cell_at(table.rows[row], column.index)
        rest, unit = split_unit(cell, name)
        read_in = split_unit(column.heading, name)[1] or units_for(name)[0]
        if (unit not in (None, read_in) and not rest) or (" " not in cell and has_other_unit(cell, name)):
            problem = f"{cell[:40]!r} stands under {column.label}, which would be read in {read_in.label}"
            raise table.refusal(f"{problem}: move the unit into the heading", row)


def _is_shared(found: Mapping[str, Column]) -> bool:
    paper, house = map(found.get, THERMAL_RATINGS)
    return paper is not None and paper == house


def _converted(table: Table, name: str, column: Column, kinds: RowKinds) -> Floats:
    readings, cells, at = units_of(table, name, column), table.cells(column), column.index
    if any(cell != number for cell, (number, _) in readings.items()):
        rows = [
            (*row[:at], readings[cell][0], *row[at + 1 :]) if cell else row
            for row, cell in zip(table.rows, cells, strict=True)
        ]
        table = replace(table, rows=rows)
    values = table.numbers(column)
    for unit in {unit for _, unit in readings.values()}:
        if unit is None or unit.convert is None:
            continue
        is_in_unit = np.array([readings[cell][1] == unit for cell in cells]) & ~np.isnan(values)
        if (
            unit in (SEER, EER)
            and (row := first_where(is_in_unit & kinds.each(lambda kind: kind.heats))) is not None
        ):
            raise table.refusal(
                f"{unit.label} rates cooling, but a heat pump's cop is for heating: empty the cell, "
                f"or add --set fleet.columns.cop={NO_COLUMN}",
                row,
            )
        values[is_in_unit] = unit.convert(values[is_in_unit]).round(DECIMALS)
    return values


def _values(table: Table, name: str, found: Mapping[str, Column], kinds: RowKinds) -> Floats:
    column, remedy = found[name], "correct it, or empty the cell to have it drawn"
    values = _converted(table, name, column, kinds)
    if name in THERMAL_RATINGS and _is_shared(found):
        values[kinds.have("cooling_kw") != (name == "cooling_kw")] = np.nan
    if (
        units_for(name)[0].label == "°C"
        and any(table.cells(column))
        and not unit_labels_in(table, name, column)
    ):
        remedy = f"if it is in °F, head it {name[:-1]}f. Else {remedy}"
        if any("°F" in unit_labels_in(table, *other) for other in found.items()):
            problem = f"column {column.label} states no unit, while another is in °F"
            raise table.refusal(f"{problem}: head it {name} or {name[:-1]}f", 0)
    low, high = kinds.each(lambda kind: kind.limits.get(name, (np.inf, np.inf))).T
    if (row := first_where((values < low) | (values > high))) is None:
        return values
    kind, has_kinds = kinds.kinds[kinds.codes[row]], "kind" in map(str.lower, table.header)
    if name not in kind.limits:
        is_first_order = (
            name in FIRST_ORDER_FIELDS
            and has_kinds
            and not any(one.heats for one in kinds.present().values())
        )
        raise table.refusal(
            f"a load of the kind {kind.label} has no {name}, only {', '.join(kind.limits)}: empty the cell, "
            f"or add --set fleet.columns.{name}={NO_COLUMN}"
            + f". To read all rows as paper loads, add --set fleet.columns.kind={NO_COLUMN}"
            * is_first_order,
            row,
        )
    limits = f"{low[row]:g} to {high[row]:g}{' °C' * (name in _TEMPERATURES)}"
    limits += f" for the kind {kind.label}" * (not kind.has_exact_model)
    raise table.refusal(f"{name} is {values[row]:g}, but should be from {limits}: {remedy}", row)
