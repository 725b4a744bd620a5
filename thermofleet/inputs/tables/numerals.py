"""Numbers as people write them: with decimal commas, thousands separators, units or a percent sign."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.tables.cells import LONGEST_VALUE, NUMBER, is_missing

_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
"""1,234 and 1.234 may each be about one or about a thousand."""
_WELL_FORMED = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{2,3})*[,' ]\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}


def parse_numbers(
    cells: Sequence[str], nearby: Iterable[str] = (), separator: str | None = ",", mark: str | None = None
) -> tuple[Floats, int | None]:
    """The values, and the row of one that could be read in two ways.

    A missing value is NaN, and a cell that is no number is infinite.
    Without a given decimal `mark`, the column itself shows it. Failing that, the cells `nearby` do.
    """
    mark, doubt = mark or _decimal_mark(cells), None
    if mark is None:
        doubt = next((row for row, cell in enumerate(cells) if _EITHER.fullmatch(_digits(cell))), None)
        if doubt is not None and (mark := _decimal_mark(nearby)):
            doubt = None
    if mark is None:
        has_comma = doubt is not None and "," in cells[doubt]
        mark = "," if has_comma and separator == ";" else "."
        if not has_comma and separator != ";":
            doubt = None
    return np.array([_number(cell, mark) for cell in cells], dtype=np.float64), doubt


def _digits(cell: str) -> str:
    number = NUMBER.fullmatch(cell) if len(cell) <= LONGEST_VALUE else None
    return number["digits"] if number else ""


def _decimal_mark(cells: Iterable[str]) -> str | None:
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark, form in _WELL_FORMED.items() if form.fullmatch(_digits(cell))]
            if len(fitting) == 1:
                return fitting[0]
    return None


def _number(cell: str, mark: str) -> float:
    if mark == "." and "_" not in cell:
        with suppress(ValueError):
            if math.isfinite(value := float(cell)):
                return value
    if is_missing(cell):
        return math.nan
    number = NUMBER.fullmatch(cell) if len(cell) <= LONGEST_VALUE else None
    # A cell that is valid only with the other decimal mark is read with it, as in a half-retyped column.
    marks = [one for one in (mark, ".", ",") if number and _WELL_FORMED[one].fullmatch(number["digits"])]
    if not (number and marks):
        return math.inf
    whole, _, fraction = number["digits"].partition(marks[0])
    value = float(f"0{re.sub(r'[^0-9]', '', whole)}.{fraction}{number['exponent'] or ''}")
    if number["before"] in ("-", "(") or number["after"] == "-":
        value = -value
    return value / 100 if number["unit"] == "%" else value
