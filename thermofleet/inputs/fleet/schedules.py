"""The column of a fleet file that gives each house its setpoints by time of day."""

from collections.abc import Mapping

from fleet_core.loads.schedule import SCHEDULE, parse_schedule, spell_changes
from thermofleet.inputs.fleet.units import split_unit
from thermofleet.inputs.fleet.values import RowKinds
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table

_NO_SCHEDULE = ("", "none", "-", "na", "n/a", "nan", "null")


def read_schedules(table: Table, found: Mapping[str, Column], kinds: RowKinds) -> list[str] | None:
    """Each row's schedule in °C, spelt in the standard way. It is empty where the row gives none."""
    if (column := found.get(SCHEDULE)) is None:
        return None
    unit = split_unit(column.heading, SCHEDULE)[1]
    cells, spelt = table.cells(column), dict.fromkeys(_NO_SCHEDULE, "")
    other_remedy = f"empty the cell, or add --set fleet.columns.{SCHEDULE}={NO_COLUMN}"
    for row, (cell, code) in enumerate(zip(cells, kinds.codes.tolist(), strict=True)):
        if (text := cell.lower()) not in spelt:
            try:
                spelt[text] = spell_changes(parse_schedule(text, unit.label[-1].lower() if unit else "c"))
            except ValueError as error:
                raise table.refusal(f"{column.label} {error}. Correct it, {other_remedy}", row) from None
        if spelt[text] and not (kind := kinds.kinds[code]).has_schedule:
            raise table.refusal(f"a load of the kind {kind.label} has no {SCHEDULE}: {other_remedy}", row)
    return [spelt[cell.lower()] for cell in cells]
