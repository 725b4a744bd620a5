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
from thermofleet.inputs.tables.table import Column, Table, cell_at, shortened

_log = logging.getLogger(__name__)

_SAMPLE_ROWS = 400
_MAX_COLUMNS = 400
_VALUES = ("number", "stamp")
_TIME_HEADING = re.compile(r"(date|time|hour|year|timestamp|datetime)\b.{0,20}")
_UNIT = re.compile(r"[(\[].{0,12}[)\]]|(°|deg ?)?[cfk]|[km]w|m?hz|%|s|sec|ts|rn", re.IGNORECASE)
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#N/A|-?inf|nan", re.IGNORECASE)
_DIGITS_ALIKE = str.maketrans("123456789", "000000000")
_RULE = re.compile(r"[-=_:+* ]*")


def read_table(path: Path, section: str, wanted_sheet: str | None, heading: str = "") -> Table:
    """The table of the wanted sheet, or of the first that has one. `section` names the flags to advise."""
    short: Table | None = None
    flag = f"--{section}-sheet"
    for sheet, later in read_sheets(path, wanted_sheet):
        table = _find_table(sheet, section, wanted_sheet if sheet.name is None else None, heading)
        if table is None:
            continue
        # A cover sheet may hold a few dates and figures too.
        if len(table.rows) < 10 and later:
            short = short or table
            continue
        if short is not None and len(short.rows) >= len(table.rows):
            break
        if others := [repr(name) for name in (short and short.sheet.name, *later) if name]:
            _log.warning("%s is the one read. %s chooses another: %s", sheet.title, flag, ", ".join(others))
        return table
    if short is None:
        raise BadInputError(f"{path.name} has no rows of numbers: name a table with a value in each row")
    _log.warning("%s is the one read. %s chooses another", short.sheet.title, flag)
    return short


def _find_table(sheet: Sheet, section: str, wanted: str | None, heading: str) -> Table | None:
    """Of several tables, the `wanted` one, or else the longest of those with such a `heading`."""
    kinds = _column_kinds(sheet.rows)
    if not kinds:
        return None
    # The table's rows are known by a value in its key: the first column of times, or else of numbers.
    key = next((index for index, kind in kinds.items() if kind == "stamp"), min(kinds))
    blocks, strays = _blocks(sheet, key, kinds[key])
    numbered = {str(number): block for number, block in enumerate(blocks, 1)}
    choices = shortened([f"{number} (line {sheet.lines[block[0]]})" for number, block in numbered.items()])
    if wanted is not None and wanted not in numbered:
        raise sheet.refusal(f"it is not a workbook, so --{section}-sheet can only number a table: {choices}")
    fitting = [
        one for one in blocks if len(one) > 1 and re.search(heading, words(" ".join(sheet.rows[one[0] - 1])))
    ]
    places = numbered[wanted] if wanted else max(fitting or blocks, key=len)
    if len(blocks) > 1:
        kinds = _column_kinds([sheet.rows[at] for at in places]) | {key: kinds[key]}
        if wanted is None:
            note = "of several tables, this is read" + f". --{section}-sheet chooses among {choices}" * (
                not sheet.name
            )
            _log.warning("%s", sheet.refusal(note, sheet.lines[places[0]]))
    places = _checked_places(sheet, places, strays, key, kinds)
    headings, above = _headings(sheet, places[0], key, kinds)
    width = min(max(len(headings), len(sheet.rows[places[0]]), max(kinds) + 1), _MAX_COLUMNS)
    columns = [
        Column(at, cell_at(headings, at), kinds.get(at, "text"), cell_at(above, at)) for at in range(width)
    ]
    rows, lines = [sheet.rows[at] for at in places], [sheet.lines[at] for at in places]
    return Table(sheet, columns, rows, lines, headings, section, preamble=sheet.rows[: min(places[0], 100)])


def _column_kinds(rows: list[Row]) -> dict[int, Kind]:
    sample = [
        [kind_of(cell) for cell in row[:_MAX_COLUMNS]] for row in rows[:: len(rows) // _SAMPLE_ROWS + 1]
    ]
    counts = Counter((index, kind) for row in sample for index, kind in enumerate(row) if kind in _VALUES)
    most = max(counts.values(), default=0)
    # Commoner kinds come later and win. A sparse column is a margin of notes.
    kinds = {index: kind for (index, kind), count in reversed(counts.most_common()) if count > most / 4}
    return dict(sorted(kinds.items()))


def _blocks(sheet: Sheet, key: int, kind: Kind) -> tuple[list[list[int]], list[int]]:
    """The rows of each table, and the rows in none. A new table begins under a heading of time."""
    blocks: list[list[int]] = [[]]
    strays: list[int] = []
    shapes: set[str] = set()
    header: Row = ()
    for place, row in enumerate(sheet.rows):
        cell = cell_at(row, key)
        # A month of rows has only a few shapes, and telling a cell's kind is slow.
        if (shape := cell.translate(_DIGITS_ALIKE)) in shapes or kind_of(cell) == kind:
            shapes.add(shape)
            blocks[-1].append(place)
        elif row == header:
            if _starts_afresh(sheet, blocks[-1], place, key):
                blocks.append([])
        elif _is_header(sheet, place, key):
            header = row
            blocks.append([])
        else:
            strays.append(place)
    # A few numbers above the first header are facts about the file.
    if len(blocks[0]) < max(map(len, blocks)):
        del blocks[0]
    return [block for block in blocks if block], strays


def _is_header(sheet: Sheet, place: int, key: int) -> bool:
    row = sheet.rows[place]
    headings = row[:3] if _follows_empty_line(sheet, place) and kind_of(row[0]) == "text" else ()
    names_time = any(_TIME_HEADING.fullmatch(words(cell)) for cell in (cell_at(row, key), *headings))
    return names_time and sum(map(bool, row)) > 1


def _follows_empty_line(sheet: Sheet, place: int) -> bool:
    return sheet.lines[place] > sheet.lines[place - 1] + 1


def _starts_afresh(sheet: Sheet, block: list[int], place: int, key: int) -> bool:
    """Whether a repeated header begins a table of its own, and not the next page of the one above."""
    if not block or place + 1 == len(sheet.rows) or not _follows_empty_line(sheet, place):
        return False
    last, following = cell_at(sheet.rows[block[-1]], key), cell_at(sheet.rows[place + 1], key)
    # Times that begin with their year, and Unix times, sort as text.
    return len(block) == 1 or (last[:4].isdigit() and len(last) == len(following) and following < last)


def _checked_places(
    sheet: Sheet, places: list[int], strays: list[int], key: int, kinds: dict[int, Kind]
) -> list[int]:
    """Refuse a row of the table whose key is spoilt, which would otherwise be dropped as a note."""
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
