"""The column of a fleet file that gives each house its setpoints by time of day."""

from collections.abc import Mapping

from fleet_core.loads.schedule import SCHEDULE, parse_schedule, spell_changes
from thermofleet.inputs.fleet.units import split_unit
from thermofleet.inputs.fleet.values import RowKinds
from thermofleet.inputs.tables.delimited import SCHEDULE_START
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table, cell_at

_NO_SCHEDULE = ("", "none", "-", "na", "n/a", "nan", "null")


def read_schedules(table: Table, found: Mapping[str, Column], kinds: RowKinds) -> list[str] | None:
    """Each row's schedule in °C, spelt in the standard way. It is empty where the row gives none."""
    if (column := found.get(SCHEDULE)) is None:
        return None
    _check_whole(table, column)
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


def _check_whole(table: Table, column: Column) -> None:
    """Refuse a schedule that the file's own separator has cut, since only its start would be read."""
    is_last = column.index == max(one.index for one in table.columns)
    for place, row in enumerate(table.rows):
        after = cell_at(row, column.index + 1)
        if cell_at(row, column.index) and (SCHEDULE_START.match(after) or (is_last and after[:1].isdigit())):
            raise table.refusal(
                f"{column.label} seems to go on in the next cell, {after[:30]!r}: put it in quotes, "
                "or part its entries with spaces and write decimals with a point",
                place,
            )
