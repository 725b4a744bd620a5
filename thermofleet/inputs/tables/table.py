"""A table of text cells, whose columns can be chosen by name and read as numbers."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fleet_core.arrays import Bools, Floats
from fleet_core.errors import BadInputError
from thermofleet.inputs.tables.cells import NUMBER, Kind, words
from thermofleet.inputs.tables.numerals import UnreadableNumberError, parse_numbers
from thermofleet.inputs.tables.sheet import Row, Sheet

_log = logging.getLogger(__name__)

_NEARBY_ROWS = 400


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    kind: Kind
    above: str = ""
    """The cell over the heading, which may be the column's real name."""

    @property
    def label(self) -> str:
        return repr(self.heading[:60]) if self.heading else str(self.index + 1)


@dataclass
class Table:
    """`columns` are those that hold numbers or times."""

    sheet: Sheet
    columns: list[Column]
    rows: list[Row]
    lines: list[int]
    header: Row

    @classmethod
    def of(cls, sheet: Sheet, columns: list[Column], places: list[int], header: Row) -> Self:
        return cls(
            sheet, columns, [sheet.rows[at] for at in places], [sheet.lines[at] for at in places], header
        )

    def __post_init__(self) -> None:
        """Refuse 0,25 in a file that is parted by commas, which would otherwise be read as 0."""
        width = max((index + 1 for index, heading in enumerate(self.header) if heading), default=0)
        if self.sheet.separator != "," or width < 2:
            return
        for place, row in enumerate(self.rows):
            if len(row) > width and row[width].isdigit() and row[width - 1].lstrip("-").isdigit():
                problem = (
                    f"{row[width - 1]},{row[width]} runs past the header, as if a comma had split a number"
                )
                raise self.refusal(f"{problem}: write decimals with a point, or part columns with ;", place)

    def cells(self, column: Column) -> list[str]:
        return [cell_at(row, column.index) for row in self.rows]

    def refusal(self, problem: str, row: int | None = None) -> BadInputError:
        return self.sheet.refusal(problem, None if row is None else self.lines[row])

    def described(self, column: Column) -> str:
        """The heading's words, and any unit that is written after the values."""
        numbers = (NUMBER.fullmatch(cell_at(row, column.index)) for row in self.rows[:5])
        return words(f"{column.heading} {next((one['unit'] or '' for one in numbers if one), '')}")

    def numbers(self, column: Column) -> Floats:
        """NaN where a value is missing."""
        nearby = [cell for row in self.rows[:_NEARBY_ROWS] for cell in row]
        try:
            values, doubt = parse_numbers(self.cells(column), nearby, self.sheet.separator)
        except UnreadableNumberError as error:
            problem = f"{error.cell[:40]!r} in column {column.label} is not a number: correct it"
            raise self.refusal(problem, error.row) from None
        if doubt is not None:
            cell = cell_at(self.rows[doubt], column.index)
            remedy = "If that is wrong, save the numbers with a decimal point and no thousands separator"
            _log.warning("%s", self.refusal(f"{cell} is read as {values[doubt]:g}. {remedy}", doubt))
        return values

    def named(self, wanted: str, flag: str) -> Column:
        """The column of numbers with this heading, or else at this place, counted from 1."""
        columns = [column for column in self.columns if column.kind == "number"]
        spelling = words(wanted)
        for found in (
            [column for column in columns if column.heading == wanted],
            [column for column in columns if spelling and words(column.heading) == spelling],
            [column for column in columns if str(column.index + 1) == wanted],
            [column for column in columns if spelling and words(column.above) == spelling],
            [column for column in columns if spelling and f" {spelling} " in f" {words(column.heading)} "],
        ):
            if len(found) == 1:
                return found[0]
        raise self.refusal(f"no one column of numbers is {wanted!r}: give {flag} one of {listed(columns)}")


def cell_at(row: Row, index: int) -> str:
    return row[index] if index < len(row) else ""


def listed(columns: Sequence[Column]) -> str:
    labels = [column.label for column in columns]
    if len(set(labels)) < len(labels):
        labels = [str(column.index + 1) for column in columns]
    return ", ".join(labels if len(labels) <= 8 else [*labels[:6], "…", labels[-1]])


def first_where(mask: Bools) -> int | None:
    found = np.flatnonzero(mask)
    return int(found[0]) if len(found) else None
