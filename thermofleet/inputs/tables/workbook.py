"""The sheets of an xlsx workbook, with each cell as the text that a CSV file would hold."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import openpyxl

from fleet_core.errors import BadInputError
from thermofleet.inputs.tables.cells import words
from thermofleet.inputs.tables.table import Table

MAX_UNPACKED_BYTES = 300_000_000


def workbook_sheets(blank: Table, content: bytes, wanted: str | None) -> Iterator[tuple[Table, list[str]]]:
    with _blaming_the_file(blank.path):
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            problem = f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB"
            raise blank.refusal(f"{problem}: save the sheet that you need as a file of its own")
        # A formula gives the value that the spreadsheet last saved for it.
        workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    names = [page.title for page in workbook.worksheets if page.sheet_state == "visible"]
    if wanted is not None:
        names = [_named(blank.path, [page.title for page in workbook.worksheets], wanted)]
    for place, name in enumerate(names):
        with _blaming_the_file(blank.path):
            # Many programs write a wrong size, and openpyxl would believe it.
            workbook[name].reset_dimensions()
            rows = (map(_text, row) for row in workbook[name].iter_rows(values_only=True))
            sheet = replace(blank, sheet=name).filled(enumerate(rows, 1))
        yield sheet, names[place + 1 :]


def _named(path: Path, names: list[str], wanted: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    spellings = numbered | {words(name): name for name in names}
    if name := wanted if wanted in names else spellings.get(words(wanted)):
        return name
    raise BadInputError(f"{path.name} has no sheet {wanted!r}: choose one of {', '.join(map(repr, names))}")


@contextmanager
def _blaming_the_file(path: Path) -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions that it drops, none of which holds a value.
        with warnings.catch_warnings(action="ignore"):
            yield
    except (BadInputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in zip, XML and openpyxl in many ways.
        raise BadInputError(
            f"{path} is not a readable xlsx workbook ({str(error)[:80]}): "
            "unpack it if it is an archive, or save it again as xlsx or CSV"
        ) from error


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1900:
        # A clock time of 24:00 or more, which a spreadsheet counts on from its day zero.
        value = value - datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)
