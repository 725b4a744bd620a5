"""Find the table in a sheet: below its titles, among its notes, and under its header."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from fleet_core.errors import BadInputError
from thermofleet.inputs.tables.cells import Kind, kind_of, words
from thermofleet.inputs.tables.formats import read_sheets
from thermofleet.inputs.tables.sheet import Row, Sheet
from thermofleet.inputs.tables.table import Column, Table, cell_at

_log = logging.getLogger(__name__)

_SAMPLE_ROWS = 400
_VALUES = ("number", "stamp")
_TIME_HEADING = re.compile(r"(date|time|hour|year|timestamp|datetime)\b.{0,20}")
_UNIT = re.compile(r"[(\[].{0,12}[)\]]|(°|deg ?)?[cfk]|[km]w|%|s|sec|ts|rn", re.IGNORECASE)
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#N/A|-?inf|nan", re.IGNORECASE)
_DIGITS_ALIKE = str.maketrans("123456789", "000000000")
_RULE = re.compile(r"[-=_:+ ]*")


def read_table(path: Path, wanted_sheet: str | None, sheet_flag: str) -> Table:
    """The table of the wanted sheet, or of the first that has one."""
    short: Table | None = None
    for sheet, later in read_sheets(path, wanted_sheet):
        if wanted_sheet is not None and sheet.name is None:
            raise BadInputError(
                f"{path} is not a workbook, so it has no sheet {wanted_sheet!r}: name no sheet"
            )
        table = find_table(sheet)
        if table is None:
            continue
        # A cover sheet may hold a few dates and figures too.
        if len(table.rows) < 10 and later:
            short = short or table
            continue
        if short is not None and len(short.rows) >= len(table.rows):
            break
        if others := [name for name in (short and short.sheet.name, *later) if name]:
            choices = ", ".join(map(repr, others))
            _log.warning("%s is the one read. %s chooses another: %s", sheet.title, sheet_flag, choices)
        return table
    if short is None:
        raise BadInputError(f"{path.name} has no rows of numbers: name a table with a value in each row")
    _log.warning("%s is the one read. %s chooses another", short.sheet.title, sheet_flag)
    return short


def find_table(sheet: Sheet) -> Table | None:
    kinds = _column_kinds(sheet.rows)
    if not kinds:
        return None
    # The table's rows are known by a value in its key: the first column of times, or else of numbers.
    key = next((index for index, kind in kinds.items() if kind == "stamp"), min(kinds))
    places = _data_places(sheet, key, kinds)
    headings, above = _headings(sheet, places[0], key, kinds)
    columns = [
        Column(index, cell_at(headings, index), kind, cell_at(above, index)) for index, kind in kinds.items()
    ]
    return Table.of(sheet, columns, places, headings)


def _column_kinds(rows: list[Row]) -> dict[int, Kind]:
    sample = [[kind_of(cell) for cell in row[:400]] for row in rows[:: len(rows) // _SAMPLE_ROWS + 1]]
    counts = Counter((index, kind) for row in sample for index, kind in enumerate(row) if kind in _VALUES)
    most = max(counts.values(), default=0)
    # Commoner kinds come later and win. A sparse column is a margin of notes.
    kinds = {index: kind for (index, kind), count in reversed(counts.most_common()) if count > most / 4}
    return dict(sorted(kinds.items()))


def _data_places(sheet: Sheet, key: int, kinds: dict[int, Kind]) -> list[int]:
    """The rows of the longest table. An Open-Meteo export has several, each under a heading of time."""
    blocks: list[list[int]] = [[]]
    strays: list[int] = []
    shapes: set[str] = set()
    header: Row = ()
    for place, row in enumerate(sheet.rows):
        cell = cell_at(row, key)
        # A month of rows has only a few shapes, and telling a cell's kind is slow.
        if (shape := cell.translate(_DIGITS_ALIKE)) in shapes or kind_of(cell) == kinds[key]:
            shapes.add(shape)
            blocks[-1].append(place)
        elif row != header and _TIME_HEADING.fullmatch(words(cell)) and sum(map(bool, row)) > 1:
            header = row
            blocks.append([])
        elif row != header:
            strays.append(place)
    places = max(blocks, key=len)
    broken = [at for at in strays if at > places[0] and _is_broken(sheet.rows[at], key, kinds)]
    if inside := [at for at in broken if at < places[-1] and sheet.rows[at] != sheet.rows[places[0] - 1]]:
        if len(kinds) == 1:
            # Bare values: reading the column names the line, or finds a gap there.
            return sorted(places + inside)
        raise _bad_key(sheet, inside[0], key, kinds)
    for edge in (places[0] - 1, places[-1] + 1):
        if edge in strays and _is_mistyped(sheet.rows[edge], key, kinds):
            raise _bad_key(sheet, edge, key, kinds)
    if len(kinds) > 1 and places[-1] + 1 in broken:
        _log.warning("%s", sheet.refusal("the table ends before this line", sheet.lines[places[-1] + 1]))
    return places


def _is_broken(row: Row, key: int, kinds: dict[int, Kind]) -> bool:
    """Whether a row without a proper key is still meant as data, and is no note."""
    cell = cell_at(row, key)
    if row[0].startswith("#") and not _FAILED_FORMULA.fullmatch(row[0]):
        return False
    if len(kinds) == 1:
        return bool(cell)
    return cell[:1].isdigit() or any(kind_of(cell_at(row, index)) == kind for index, kind in kinds.items())


def _is_mistyped(row: Row, key: int, kinds: dict[int, Kind]) -> bool:
    """Whether a row next to the table is one of its own with a slip in the key."""
    cell = cell_at(row, key)
    if _FAILED_FORMULA.fullmatch(cell):
        return True
    mostly_digits = kind_of(cell) == "text" and 2 * sum(map(str.isdigit, cell)) > len(cell)
    rest = (kind_of(cell_at(row, index)) == kind for index, kind in kinds.items() if index != key)
    return mostly_digits and all(rest)


def _bad_key(sheet: Sheet, place: int, key: int, kinds: dict[int, Kind]) -> BadInputError:
    wanted = "a time" if kinds[key] == "stamp" else "a number"
    cell = cell_at(sheet.rows[place], key)[:40]
    return sheet.refusal(
        f"{cell!r} in column {key + 1} is not {wanted}: correct or delete the row", sheet.lines[place]
    )


def _headings(sheet: Sheet, first: int, key: int, indices: Iterable[int]) -> tuple[Row, Row]:
    """The header, joined with any row of units under it, and the row above the header."""
    over = [row for row in sheet.rows[max(first - 5, 0) : first] if not all(map(_RULE.fullmatch, row))]
    others = [index for index in indices if index != key]
    # A note between the header and the data fills one cell only.
    over = [row for row in over if any(cell_at(row, index) for index in others)] or over
    header, above = [*reversed(over), (), ()][:2]
    for row in reversed(over[-3:-1]):
        if _lies_under(header, row, key, others):
            stack = itertools.zip_longest(*over[over.index(row) :], fillvalue="")
            header, above = tuple(map(" ".join, stack)), ()
            break
    return tuple(" ".join(cell.lstrip("#").split()) for cell in header), above


def _lies_under(lowest: Row, header: Row, key: int, others: list[int]) -> bool:
    """Whether the row next to the data only adds units or the like to a header further up."""
    if not all(cell_at(header, index) for index in others) or _TIME_HEADING.fullmatch(
        words(cell_at(lowest, key))
    ):
        return False
    cells = [cell for index in others or [key] if (cell := cell_at(lowest, index))]
    if others and _TIME_HEADING.fullmatch(words(cell_at(header, key))):
        return all(kind_of(cell) != "stamp" for cell in cells)
    return all(map(_UNIT.fullmatch, cells))
