"""Find the table in a sheet: below its titles, among its notes, and under its header."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from thermofleet.inputs.tables.cells import CellKind, kind_of, words
from thermofleet.inputs.tables.table import Column, Row, Table, cell_at, shortened

_SAMPLE_ROWS = 400
_MAX_COLUMNS = 400
_VALUES = ("number", "stamp")
_TIME_HEADING = re.compile(r"(date|time|hour|year|timestamp|datetime)\b.{0,20}")
_UNIT = re.compile(r"[(\[].{0,12}[)\]]|(°|deg ?)?[cfk]|[km]w|m?hz|%|s|sec|ts|rn", re.IGNORECASE)
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#N/A|-?inf|nan", re.IGNORECASE)
_DIGITS_ALIKE = str.maketrans("123456789", "000000000")
_RULE = re.compile(r"[-=_:+* ]*")


def find_table(sheet: Table, heading: str = "") -> Table | None:
    """Of several tables, the one under a given header, or else the longest of those with such a `heading`."""
    if not (kinds := _column_kinds(sheet.rows[bool(sheet.format.header_line) :])):
        return None
    # A row belongs to the table if its key column has a value: the first column of times, or else numbers.
    key = next((index for index, kind in kinds.items() if kind == "stamp"), min(kinds))
    blocks, strays = _blocks(sheet, key, kinds[key])
    places, *later = blocks.values()
    if later and sheet.format.header_line is None:
        fitting = [
            one
            for one in blocks.values()
            if len(one) > 1 and re.search(heading, words(" ".join(sheet.rows[one[0] - 1])))
        ]
        places = max(fitting or blocks.values(), key=len)
        others = shortened([str(line) for line, block in blocks.items() if block is not places])
        remedy = f"For another, give --set {sheet.section}.format.header_line= one of {others}"
        sheet.warn(f"of several tables, this is read. {remedy}", places[0])
    if later:
        kinds = _column_kinds([sheet.rows[at] for at in places]) | {key: kinds[key]}
    places = _checked_places(sheet, places, strays, key, kinds)
    header, above = _headings(sheet, places[0], key, kinds)
    width = min(max(len(header), len(sheet.rows[places[0]]), max(kinds) + 1), _MAX_COLUMNS)
    columns = [
        Column(at, cell_at(header, at), kinds.get(at, "text"), cell_at(above, at)) for at in range(width)
    ]
    preamble = (sheet.preamble + sheet.rows[: places[0]])[:100]
    return replace(sheet.only(places), header=header, columns=columns, preamble=preamble)


def _column_kinds(rows: list[Row]) -> dict[int, CellKind]:
    sample = [
        [kind_of(cell) for cell in row[:_MAX_COLUMNS]] for row in rows[:: len(rows) // _SAMPLE_ROWS + 1]
    ]
    counts = Counter((index, kind) for row in sample for index, kind in enumerate(row) if kind in _VALUES)
    most = max(counts.values(), default=0)
    # Commoner kinds come later and win. A sparse column is a margin of notes.
    kinds = {index: kind for (index, kind), count in reversed(counts.most_common()) if count > most / 4}
    return dict(sorted(kinds.items()))


def _blocks(sheet: Table, key: int, kind: CellKind) -> tuple[dict[int, list[int]], list[int]]:
    """The rows of each table by its header's line, and the rows in none. A heading of time begins one."""
    block, strays, shapes = list[int](), list[int](), set[str]()
    blocks, header = {0: block}, sheet.rows[0] if sheet.format.header_line else ()
    for place, row in itertools.islice(enumerate(sheet.rows), bool(header), None):
        cell = cell_at(row, key)
        # Classifying a cell is slow, so it is done once for each shape: its text with all digits made alike.
        if (shape := cell.translate(_DIGITS_ALIKE)) in shapes or kind_of(cell) == kind:
            shapes.add(shape)
            block.append(place)
        elif _starts_afresh(sheet, block, place, key) if row == header else _is_header(sheet, place, key):
            header = row
            block = blocks[sheet.lines[place]] = []
        elif row != header:
            strays.append(place)
    # A few numbers above the first header are facts about the file.
    if sheet.format.header_line is None and len(blocks[0]) < max(map(len, blocks.values())):
        del blocks[0]
    return {line: block for line, block in blocks.items() if block}, strays


def _is_header(sheet: Table, place: int, key: int) -> bool:
    row = sheet.rows[place]
    headings = row[:3] if _follows_empty_line(sheet, place) and kind_of(row[0]) == "text" else ()
    names_time = any(_TIME_HEADING.fullmatch(words(cell)) for cell in (cell_at(row, key), *headings))
    return names_time and sum(map(bool, row)) > 1


def _follows_empty_line(sheet: Table, place: int) -> bool:
    return sheet.lines[place] > sheet.lines[place - 1] + 1


def _starts_afresh(sheet: Table, block: list[int], place: int, key: int) -> bool:
    """Whether a repeated header begins a table of its own, and not the next page of the one above."""
    if not block or place + 1 == len(sheet.rows) or not _follows_empty_line(sheet, place):
        return False
    last, following = cell_at(sheet.rows[block[-1]], key), cell_at(sheet.rows[place + 1], key)
    # Times that begin with their year, and Unix times, sort as text.
    return len(block) == 1 or (last[:4].isdigit() and len(last) == len(following) and following < last)


def _checked_places(
    sheet: Table, places: list[int], strays: list[int], key: int, kinds: dict[int, CellKind]
) -> list[int]:
    """Refuse a row of the table whose key is spoilt, which would otherwise be dropped as a note."""
    broken = [at for at in strays if at > places[0] and _is_broken(sheet.rows[at], key, kinds)]
    inside = [at for at in broken if at < places[-1] and sheet.rows[at] != sheet.rows[places[0] - 1]]
    if inside and len(kinds) == 1:
        # Bare values: reading the column names the line, or finds a gap there.
        return sorted(places + inside)
    edges = [at for at in (places[0] - 1, places[-1] + 1) if at in strays]
    if bad := inside or [at for at in edges if _is_mistyped(sheet.rows[at], key, kinds)]:
        cell, wanted = cell_at(sheet.rows[bad[0]], key), "a time" if kinds[key] == "stamp" else "a number"
        problem = f"{cell[:40]!r} in column {key + 1} is not {wanted}"
        raise sheet.refusal(f"{problem}: correct or delete the row", bad[0])
    if len(kinds) > 1 and places[-1] + 1 in broken:
        sheet.warn("the table ends before this line", places[-1] + 1)
    return places


def _is_broken(row: Row, key: int, kinds: dict[int, CellKind]) -> bool:
    """Whether a row without a proper key is still meant as data, and is no note."""
    cell = cell_at(row, key)
    if row[0].startswith("#") and not _FAILED_FORMULA.fullmatch(row[0]):
        return False
    if len(kinds) == 1:
        return bool(cell)
    return cell[:1].isdigit() or any(kind_of(cell_at(row, index)) == kind for index, kind in kinds.items())


def _is_mistyped(row: Row, key: int, kinds: dict[int, CellKind]) -> bool:
    """Whether a row next to the table belongs to it, but has a typo in its key column."""
    cell = cell_at(row, key)
    if _FAILED_FORMULA.fullmatch(cell):
        return True
    mostly_digits = kind_of(cell) == "text" and 2 * sum(map(str.isdigit, cell)) > len(cell)
    rest = (kind_of(cell_at(row, index)) == kind for index, kind in kinds.items() if index != key)
    return mostly_digits and all(rest)


def _headings(sheet: Table, first: int, key: int, indices: Iterable[int]) -> tuple[Row, Row]:
    """The header, joined with any row of units under it, and the row above the header."""
    if (line := sheet.format.header_line) == 0:
        return (), ()
    over = sheet.rows[0 if line else max(first - 5, 0) : first]
    over = [row for row in over if not all(map(_RULE.fullmatch, row))]
    others = [index for index in indices if index != key]
    # A note between the header and the data fills one cell only.
    over = [row for row in over if any(cell_at(row, index) for index in others)] or over
    higher = over[:1] if line else [row for row in over[-3:-1] if _lies_under(over[-1], row, key, others)]
    stack = itertools.zip_longest(*over[over.index(higher[-1]) if higher else -1 :], fillvalue="")
    header = tuple(" ".join(" ".join(cells).lstrip("#").split()) for cells in stack)
    return header, () if higher or len(over) < 2 else over[-2]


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
