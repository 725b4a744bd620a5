"""Which kind of load each row of a fleet file is."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fleet_core.loads.kind import EmulatedKind
from thermofleet.inputs.fleet.headings import column_for, is_known
from thermofleet.inputs.fleet.values import fields_of
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table, joined

KIND = "kind"
_HEADING = re.compile(r"(device|load|equipment|appliance|asset|unit|system)?(kind|type|category|class)?")
_SAMPLE_ROWS = 2000


class KindNames:
    """The kinds that a scenario knows, by any name that a fleet file may give them."""

    def __init__(self, kinds: Sequence[EmulatedKind]) -> None:
        self.kinds = kinds
        self.labels = ", ".join(kind.label for kind in kinds)
        self._kind_of = {name: kind for kind in kinds for name in (*kind.other_names, joined(kind.label))}

    def of(self, cell: str) -> EmulatedKind | None:
        return self._kind_of.get(joined(cell))

    def in_column(self, table: Table, column: Column, most_rows: int | None = None) -> set[EmulatedKind]:
        return {kind for cell in set(table.cells(column, most_rows)[1:]) if (kind := self.of(cell))}


def find_kind_column(head: Table, chosen: Mapping[str, str], names: KindNames) -> Column | None:
    """The column whose heading and cells both suggest kinds. One that meets only one test gets a warning."""
    if KIND in chosen:
        return column_for(head, KIND, chosen, [])
    headed = [one for one in head.columns if (name := joined(one.heading)) and _HEADING.fullmatch(name)]
    exact = [one for one in headed if joined(one.heading) == KIND]
    likely = [one for one in exact if names.in_column(head, one) or not any(head.cells(one)[1:])]
    if column := column_for(
        head, KIND, chosen, likely or [one for one in headed if names.in_column(head, one)]
    ):
        return column
    for one in head.columns:
        if is_known(one.heading, ()):
            continue
        if one in headed:
            head.warn(f"column {one.label} is ignored, as it holds none of {names.labels}", 0)
        elif names.in_column(head, one, _SAMPLE_ROWS):
            head.warn(f"column {one.label} is ignored. If it says what each load is, head it {KIND}", 0)
    return None


class SizedKind(NamedTuple):
    """A kind, and the column of sizes that shows which rows are of it."""

    kind: EmulatedKind
    column: Column


def kind_by_size(
    head: Table, chosen: Mapping[str, str], names: KindNames, asked_kinds: Sequence[EmulatedKind]
) -> SizedKind | None:
    """The kind that a file without a column of kinds must mean, although its scenario has no such loads.

    The file gives a size that only this kind has, such as a tank's volume, and no value that it lacks.
    """
    headed = [one for one in head.columns if not is_known(one.heading, ())]
    sizes = [kind.size_column for kind in names.kinds]
    for kind, size in zip(names.kinds, sizes, strict=True):
        if size is None or sizes.count(size) > 1 or size in fields_of(asked_kinds):
            continue
        if chosen.keys() & {KIND, size}:
            continue
        lacked = [name for name in fields_of(names.kinds) if name not in fields_of([kind])]
        column = next((one for one in headed if is_known(one.heading, [size])), None)
        if column and not any(is_known(one.heading, lacked) for one in headed):
            head.warn(
                f"rows with a {column.label} are taken as {kind.name}s. A {KIND} column overrules that", 0
            )
            return SizedKind(kind, column)
    return None


def checked_kinds(table: Table, column: Column, names: KindNames) -> list[str]:
    """Each row's kind, as a label. It is empty where the scenario decides."""
    cells = table.cells(column)
    labels = {cell: kind.label for cell in set(cells) if (kind := names.of(cell)) is not None}
    for row, cell in enumerate(cells):
        if cell and cell not in labels:
            raise table.refusal(
                f"{cell[:40]!r} is not a kind that is modelled: write one of {names.labels}, or "
                f"delete the row. Name a kind of your own in fleet.mix first. "
                f"If column {column.label} means something else, add --set fleet.columns.{KIND}={NO_COLUMN}",
                row,
            )
    return [labels.get(cell, "") for cell in cells]
