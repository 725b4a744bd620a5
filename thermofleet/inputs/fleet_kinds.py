"""Which kind of load each row of a fleet file is."""

import re
from collections.abc import Mapping

from fleet_core.loads.kinds import KIND_LABELS, Kind
from thermofleet.inputs.fleet_headings import column_for, is_known
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table, joined

KIND = "kind"
_HEADING = re.compile(r"(device|load|equipment|appliance|asset|unit|system)?(kind|type|category|class)?")
_OTHER_NAMES = {
    Kind.AIR_CONDITIONER: ("ac", "aircon", "airconditioning", "centralac", "centralairconditioner"),
    Kind.HEAT_PUMP: ("hp", "ashp", "airsourceheatpump"),
    Kind.WATER_HEATER: ("wh", "ewh", "electricwaterheater", "hotwaterheater", "tank"),
}
_KIND_OF = {name: kind for kind in Kind for name in (joined(kind.label), *_OTHER_NAMES.get(kind, ()))}
_SAMPLE_ROWS = 2000


def kind_named(cell: str) -> Kind | None:
    return _KIND_OF.get(joined(cell))


def kinds_named(table: Table, column: Column, most_rows: int | None = None) -> set[Kind]:
    return {
        kind for cell in set(table.cells(column, most_rows)[1:]) if (kind := kind_named(cell)) is not None
    }


def find_kind_column(head: Table, chosen: Mapping[str, str]) -> Column | None:
    """The column that is headed like kinds and names one. Any other that does either is warned of."""
    if KIND in chosen:
        return column_for(head, KIND, chosen, [])
    headed = [one for one in head.columns if (name := joined(one.heading)) and _HEADING.fullmatch(name)]
    exact = [one for one in headed if joined(one.heading) == KIND]
    likely = [one for one in exact if kinds_named(head, one) or not any(head.cells(one)[1:])]
    if column := column_for(head, KIND, chosen, likely or [one for one in headed if kinds_named(head, one)]):
        return column
    for one in head.columns:
        if is_known(one.heading, ()):
            continue
        if one in headed:
            head.warn(f"column {one.label} is ignored, as it holds none of {', '.join(KIND_LABELS)}", 0)
        elif kinds_named(head, one, _SAMPLE_ROWS):
            head.warn(f"column {one.label} is ignored. If it says what each load is, head it {KIND}", 0)
    return None


def checked_kinds(table: Table, column: Column) -> list[str]:
    """Empty where the scenario decides."""
    cells = table.cells(column)
    labels = {cell: kind.label for cell in set(cells) if (kind := kind_named(cell)) is not None}
    for row, cell in enumerate(cells):
        if cell and cell not in labels:
            raise table.refusal(
                f"{cell[:40]!r} is not a kind that is modelled: write one of {', '.join(KIND_LABELS)}, or "
                f"delete the row. If column {column.label} means something else, add "
                f"--set fleet.columns.{KIND}={NO_COLUMN}",
                row,
            )
    return [labels.get(cell, "") for cell in cells]
