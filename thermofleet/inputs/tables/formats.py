"""Open a file and choose its sheet, or name its format if that is one that is not read."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from fleet_core.errors import BadInputError
from thermofleet.inputs.tables.delimited import delimited_sheet
from thermofleet.inputs.tables.table import Table
from thermofleet.text import decode, read_bytes

MAX_FILE_BYTES = 100_000_000

_AS_CSV = "export the table as CSV"
# How each file begins, its format, and the remedy.
_NOT_READ = (
    (rb" ?\d{5} .{20,}[NS][ \d]{6} [EW].*\s+\d{16}", "TMY2", "use the site's EPW or TMY3 file"),
    (rb"\xd0\xcf\x11\xe0", "an old or locked Excel workbook", "save it as plain xlsx or as CSV"),
    (rb"(?s)PK.{28}mimetypeapplication/vnd\.oasis", "OpenDocument", "save it as xlsx or as CSV"),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd", "compressed", "unpack it"),
    (rb'\s*(\{\s*"|\[\s*[{\[])', "JSON", _AS_CSV),
    (rb"(?i)\s*<(\?xml|!doctype|html)", "XML or a web page", _AS_CSV),
    (rb"CDF[\x01\x02\x05]|\x89HDF", "NetCDF or HDF5", _AS_CSV),
    (rb"(?s)GRIB...[\x01\x02]", "GRIB", _AS_CSV),
    (rb"PAR1\x15", "Parquet", _AS_CSV),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _AS_CSV),
    (rb"%PDF-", "PDF", _AS_CSV),
)


def read_table(
    blank: Table, sheet_name: str | None, find: Callable[[Table], Table | None], enough_rows: int, lack: str
) -> Table:
    """What `find` makes of the named sheet, or of the first in which it finds `enough_rows`.

    Where the format gives the header's line, `find` gets a sheet that begins with it.
    """
    tables, unread = list[Table](), list[str]()
    for sheet, unread in _sheets(blank, sheet_name):
        if (table := find(_from_the_header(sheet))) is None:
            continue
        # A cover sheet may hold a few dates and figures too.
        if len(table.rows) >= enough_rows or not tables or not unread:
            tables.append(table)
        if len(table.rows) >= enough_rows:
            break
    if not tables:
        keys = f"the separator, encoding and header_line in {blank.section}.format"
        raise BadInputError(f"{blank.title} has {lack}. If it is misread, check {keys}")
    best = max(tables, key=lambda one: len(one.rows))
    if others := [one.sheet for one in tables if one is not best] + unread:
        best.warn(f"this is read. {best.flag('sheet')} chooses another: {', '.join(map(repr, others))}")
    return best


def _sheets(blank: Table, wanted: str | None) -> Iterator[tuple[Table, list[str]]]:
    """Each sheet in turn, or the one `wanted`, with the names of those that follow. Text is one sheet."""
    content = read_bytes(blank.path, MAX_FILE_BYTES)
    for beginning, name, remedy in _NOT_READ:
        if re.match(beginning, content[:400].removeprefix(b"\xef\xbb\xbf")):
            raise BadInputError(f"{blank.title} is {name}, which is not read: {remedy}")
    if content.startswith(b"PK\x03\x04"):
        from thermofleet.inputs.tables.workbook import workbook_sheets

        yield from workbook_sheets(blank, content, wanted)
    elif wanted is not None:
        raise blank.refusal(f"it is not a workbook: leave out {blank.flag('sheet')}")
    else:
        text = decode(content, blank.path, blank.format.encoding, f"{blank.section}.format.encoding")
        yield delimited_sheet(blank, text), []


def _from_the_header(sheet: Table) -> Table:
    if not (line := sheet.format.header_line):
        return sheet
    top = sheet.lines.index(line) if line in sheet.lines else len(sheet.rows)
    return replace(sheet.only(range(top, len(sheet.rows))), preamble=sheet.rows[:top])
