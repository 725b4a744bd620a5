"""What a signal and the weather have in common: a table of one series in time, and a column to choose."""

import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fleet_core.arrays import Bools, Floats, Ints
from fleet_core.table_format import TableFormat
from thermofleet.inputs.tables.cells import tidy, words
from thermofleet.inputs.tables.formats import read_table
from thermofleet.inputs.tables.stamps import spell_duration
from thermofleet.inputs.tables.table import Column, Table, cell_at, first_where, listed, shortened
from thermofleet.inputs.tables.times import TimeColumns, find_times, is_row_number, named_times, tells_time
from thermofleet.scenario.file_keys import ALL, SeriesKeys, TableKeys, conditions

_PLACE = r"(station|entity|sensor|zone|site|location|region|city|node)s?"
_IDENTIFIER = re.compile(r".*id|.*\b(code|no|nr|stn|lat|lon|latitude|longitude|area)|" + _PLACE)


def open_series(
    path: Path, section: str, keys: TableKeys, find: Callable[[Table], Table | None]
) -> tuple[Table, TimeColumns | None]:
    """The table, cut to the rows of `keys.where`, and its columns of time. Several series are refused."""
    lack = "no rows of numbers: name a table with a value in each row"
    table = read_table(Table(path, section, keys.format or TableFormat()), keys.sheet, find, 10, lack)
    table.check_commas()
    flag = table.flag("where")
    for name, value in conditions(keys.where):
        column = table.named(name, flag, table.columns)
        cells, wanted = table.cells(column), tidy(value).casefold()
        rows = [row for row, cell in enumerate(cells) if cell.casefold() == wanted]
        if not rows:
            problem = f"no row has {value[:60]!r} in column {column.label}"
            raise table.refusal(f"{problem}: give {flag} one of {_values(cells) or 'the others'}")
        table = table.only(rows)
    times = find_times(table) if keys.time is None else named_times(table, keys.time)
    if keys.where != ALL and (parting := _parting_column(table, times)):
        cells = table.cells(parting)
        first = f"{parting.heading or parting.index + 1}={next(filter(None, cells))}"
        choice = shlex.quote(",".join(filter(None, (keys.where, first))))
        raise table.refusal(
            f"it holds several series, which column {parting.label} tells apart: {_values(cells)}. "
            f"Choose one, as in {table.flag('where', choice)}"
        )
    return table, times


def value_columns(table: Table, times: TimeColumns | None) -> list[Column]:
    """The columns of numbers that neither tell the time nor number the rows."""
    taken = [] if times is None else list(times.parts.values())
    numeric = [one for one in table.numeric if one not in taken]
    if not numeric:
        raise table.refusal("it has times but no values: add a column of numbers, or save formulas' results")
    return [one for one in numeric if not tells_time(one) and not is_row_number(table, one)] or numeric


def headed(columns: Sequence[Column], pattern: str) -> list[Column]:
    return [column for column in columns if re.search(pattern, words(column.heading))]


def main_column(
    table: Table, what: str, wanted: str | None, likely: Sequence[Column], columns: Sequence[Column]
) -> Column:
    flag = table.flag("column")
    if column := table.choose(what, flag, wanted, likely):
        return column
    raise table.refusal(f"no column is named as {what}: give {flag} one of {listed(columns)}", 0)


def check_gaps(
    table: Table, where: str, intervals_s: Floats, is_gap: Bools, rows: Ints, keys: SeriesKeys
) -> None:
    """Refuse a gap that is longer than the user allows. `rows` has the row at which each would begin."""
    if (at := first_where(is_gap & (intervals_s > (keys.max_gap_s or 0) + 1e-6))) is not None:
        raise table.refusal(
            f"there is a gap here, of {spell_duration(intervals_s[at])} {where}: fill it, or bridge every "
            f"gap with --{table.section}-gap {spell_duration(np.ceil(intervals_s[is_gap].max()))}",
            rows[at],
        )


def source(table: Table, keys: SeriesKeys, column: str) -> str:
    """The opening of the log line that says what was read."""
    where = "" if keys.where in (None, ALL) else f" where {keys.where}"
    return f"{table.section.title()}: {table.title}{where}, column {column}"


def _parting_column(table: Table, times: TimeColumns | None) -> Column | None:
    """The column that tells several series apart: one of place names, or one that explains repeated times."""
    options = []
    for column in table.columns:
        heading = words(column.heading)
        may_part = column.kind == "text" or (column.kind == "number" and _IDENTIFIER.fullmatch(heading))
        if may_part and not re.search(r"time ?zone|\btz\b", heading):
            count = len(set(table.cells(column)) - {""})
            if 1 < count < len(table.rows):
                # Under a bare `zone` or `sensor`, numbers may be what was measured there.
                if re.fullmatch(f"{_PLACE} ?(id|name|code){'?' * (column.kind == 'text')}", heading):
                    return column
                options += [(count, column)] * (2 * count <= len(table.rows))
    if times is None or not options:
        return None
    moments = [times.text(row) for row in range(len(table.rows))]
    enough = 1.5 * len(set(moments))
    if len(moments) < enough:
        return None

    def distinct(column: Column) -> int:
        return len(
            {(moment, cell_at(row, column.index)) for moment, row in zip(moments, table.rows, strict=True)}
        )

    _, best = min(options, key=lambda option: (-distinct(option[1]), option[1].kind != "text", option[0]))
    return best if distinct(best) >= enough else None


def _values(cells: Sequence[str]) -> str:
    return shortened([repr(cell[:40]) for cell in dict.fromkeys(cells) if cell])
