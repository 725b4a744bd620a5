"""What a signal and the weather have in common: a table of one series in time, and a column to choose."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from thermofleet.inputs.tables.cells import tidy, words
from thermofleet.inputs.tables.layout import read_table
from thermofleet.inputs.tables.table import Column, Table, cell_at, listed, shortened
from thermofleet.inputs.tables.times import TimeColumns, find_times, is_row_number, named_times, tells_time
from thermofleet.scenario.file_keys import ALL, SeriesKeys, conditions

_PLACE = r"(station|entity|sensor|zone|site|location|region|city|node)s?"
_IDENTIFIER = re.compile(r".*id|.*\b(code|no|nr|stn|lat|lon|latitude|longitude|area)|" + _PLACE)


def open_series(path: Path, keys: SeriesKeys, section: str, heading: str = "") -> Table:
    """The table, cut to the rows of `keys.where`. Of several tables, one with such a heading is taken."""
    table = read_table(path, section, keys.sheet, heading)
    table.decimal = keys.decimal
    flag = f"--{section}-where"
    for name, value in conditions(keys.where):
        column = table.named(name, flag, table.columns)
        cells, wanted = table.cells(column), tidy(value).casefold()
        rows = [row for row, cell in enumerate(cells) if cell.casefold() == wanted]
        if not rows:
            problem = f"no row has {value[:60]!r} in column {column.label}"
            raise table.refusal(f"{problem}: give {flag} one of {_values(cells) or 'the others'}")
        table = table.only(rows)
    return table


def series_times(table: Table, keys: SeriesKeys) -> TimeColumns | None:
    """The columns of time. A table that holds several zones or stations is refused."""
    times = find_times(table) if keys.time is None else named_times(table, keys.time)
    if keys.where != ALL and (column := _parting_column(table, times)):
        cells, flag = table.cells(column), f"--{table.section}-where"
        first = f"{column.heading or column.index + 1}={next(filter(None, cells))}"
        raise table.refusal(
            f"it holds several series, which column {column.label} tells apart: {_values(cells)}. "
            f"Choose one, as in {flag} {shlex.quote(','.join(filter(None, (keys.where, first))))}"
        )
    return times


def value_columns(table: Table, times: TimeColumns | None) -> list[Column]:
    """The columns of numbers that neither tell the time nor number the rows."""
    taken = [] if times is None else list(times.parts.values())
    numeric = [one for one in table.numeric if one not in taken]
    if not numeric:
        raise table.refusal("it has times but no values: add a column of numbers, or save formulas' results")
    return [one for one in numeric if not tells_time(one) and not is_row_number(table, one)] or numeric


def headed(columns: Sequence[Column], pattern: str) -> list[Column]:
    return [column for column in columns if re.search(pattern, words(column.heading))]


def only_likely(table: Table, likely: Sequence[Column], columns: Sequence[Column], what: str) -> Column:
    if len(likely) == 1:
        return likely[0]
    problem = "more than one column may be" if likely else "no column is named as"
    raise table.refusal(
        f"{problem} {what}: give --{table.section}-column one of {listed(likely or columns)}", 0
    )


def source(table: Table, keys: SeriesKeys, column: str) -> str:
    """How the line on what was read begins."""
    where = "" if keys.where in (None, ALL) else f" where {keys.where}"
    return f"{table.section.title()}: {table.sheet.title}{where}, column {column}"


def _parting_column(table: Table, times: TimeColumns | None) -> Column | None:
    """One that is named as a place and has several, or else the one that best explains repeated times."""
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
