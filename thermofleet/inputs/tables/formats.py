"""Open a file as sheets, or name its format if that is one that is not read."""

import re
from collections.abc import Iterator
from pathlib import Path

from fleet_core.errors import BadInputError
from thermofleet.inputs.tables.delimited import delimited_sheet
from thermofleet.inputs.tables.sheet import Sheet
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


def read_sheets(path: Path, wanted: str | None = None) -> Iterator[tuple[Sheet, list[str]]]:
    """Each sheet in turn, or the one `wanted`, with the names of those that follow. Text is one sheet."""
    content = read_bytes(path, MAX_FILE_BYTES)
    for beginning, name, remedy in _NOT_READ:
        if re.match(beginning, content[:400].removeprefix(b"\xef\xbb\xbf")):
            raise BadInputError(f"{path.name} is {name}, which is not read: {remedy}")
    if content.startswith(b"PK\x03\x04"):
        from thermofleet.inputs.tables.workbook import workbook_sheets

        yield from workbook_sheets(path, content, wanted)
    else:
        yield delimited_sheet(path, decode(content, path)), []
