"""A table of text cells, whose columns can be chosen by name and read as numbers."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np

from fleet_core.arrays import Bools, Floats
from fleet_core.errors import BadInputError
from fleet_core.table_format import TableFormat
from thermofleet.inputs.tables.cells import NUMBER, CellKind, kind_of, tidy, words
from thermofleet.inputs.tables.numerals import parse_numbers

_log = logging.getLogger(__name__)

Row = tuple[str, ...]

MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
NO_COLUMN = "none"
_NEARBY_ROWS = 400
_DIGIT = re.compile(r"\d(?!!)")
"""Any digit, except the one in a spreadsheet's #DIV/0!, which counts as text."""


@dataclass(frozen=True)
class Column:
    """A column's place, counted from 0, its heading, and what most of its cells are."""

    index: int
    heading: str
    kind: CellKind
    above: str = ""
    """The cell over the heading, which may be the column's real name."""

    @property
    def label(self) -> str:
        return repr(self.heading[:60]) if self.heading else str(self.index + 1)


@dataclass(frozen=True)
class Table:
    """Rows of text cells, each with its line in the file. A whole sheet has no header or columns yet."""

    path: Path
    section: str
    """The scenario's section that names the file. Messages advise its flags."""
    format: TableFormat
    sheet: str | None = None
    separator: str | None = None
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    header: Row = ()
    columns: list[Column] = field(default_factory=list)
    preamble: list[Row] = field(default_factory=list)
    """The rows above the data."""

    @property
    def title(self) -> str:
        return self.path.name if self.sheet is None else f"{self.path.name}, sheet {self.sheet!r}"

    @property
    def numeric(self) -> list[Column]:
        return [column for column in self.columns if column.kind == "number"]

    def flag(self, key: str, value: str = "") -> str:
        """How the command line sets one of the section's keys. A nested section has no flags of its own."""
        if "." in self.section:
            return f"--set {self.section}.{key}={value or '…'}"
        return f"--{self.section}-{key} {value}".rstrip()

    def filled(self, numbered_rows: Iterable[tuple[int, Iterable[str]]]) -> Self:
        """This table with the given rows, leaving out the empty ones."""
        rows, lines, cells = [], [], 0
        for line, raw in numbered_rows:
            row = tuple(map(tidy, raw))
            cells += len(row)
            if line > MAX_ROWS or cells > MAX_CELLS:
                raise self.too_long()
            if any(row):
                rows.append(row)
                lines.append(line)
        return replace(self, rows=rows, lines=lines)

    def only(self, rows: Sequence[int]) -> Self:
        return replace(self, rows=[self.rows[at] for at in rows], lines=[self.lines[at] for at in rows])

    def cells(self, column: Column, most: int | None = None) -> list[str]:
        return [cell_at(row, column.index) for row in self.rows[:most]]

    def refusal(self, problem: str, row: int | None = None) -> BadInputError:
        return BadInputError(f"{self.title}{'' if row is None else f', line {self.lines[row]}'}: {problem}")

    def warn(self, problem: str, row: int | None = None) -> None:
        _log.warning("%s", self.refusal(problem, row))

    def too_long(self) -> BadInputError:
        return self.refusal(f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells: shorten it")

    def check_commas(self) -> None:
        """Refuse 0,25 in a comma-separated file, which would otherwise be read as 0."""
        width = max((index + 1 for index, heading in enumerate(self.header) if heading), default=0)
        if self.separator != "," or width < 2:
            return
        for place, row in enumerate(self.rows):
            if len(row) > width and row[width].isdigit() and row[width - 1].lstrip("-").isdigit():
                problem = f"{row[width - 1]},{row[width]} runs past the header, as if a comma split a number"
                raise self.refusal(f"{problem}: write decimals with a point, or part columns with ;", place)

    def described(self, column: Column) -> str:
        """The heading's words, and any unit that is written after the values."""
        numbers = map(NUMBER.fullmatch, self.cells(column, 5))
        return words(f"{column.heading} {next((one['unit'] or '' for one in numbers if one), '')}")

    def has_percent_signs(self, column: Column) -> bool:
        """`numbers` divides such cells by 100."""
        return "%" in "".join(self.cells(column, 5))

    def numbers(self, column: Column, *, gaps_allowed: bool | None = None) -> Floats:
        """NaN where a value is missing. `gaps_allowed` is None for a column that no flag can bridge."""
        nearby = [cell for row in self.rows[:_NEARBY_ROWS] for cell in row]
        mark = {"point": ".", "comma": ",", None: None}[self.format.decimal]
        cells = self.cells(column)
        if gaps_allowed:
            cells = [cell if _DIGIT.search(cell) else "" for cell in cells]
        values, doubt = parse_numbers(cells, nearby, self.separator, mark)
        if (row := first_where(np.isinf(values))) is not None:
            problem = f"{cells[row][:40]!r} in column {column.label} is not a number: correct it"
            if gaps_allowed is False and not _DIGIT.search(cells[row]):
                problem += f", or count words as gaps and bridge them, as with --{self.section}-gap 1h"
            raise self.refusal(problem, row)
        if doubt is not None:
            was_decimal = abs(values[doubt]) < 1000
            other = "point" if ("," in cells[doubt]) == was_decimal else "comma"
            remedy = f"If that is wrong, add --set {self.section}.format.decimal={other}"
            self.warn(f"{cells[doubt]} is read as {values[doubt]:g}. {remedy}", doubt)
        return values

    def choose(self, what: str, flag: str, wanted: str | None, likely: Sequence[Column]) -> Column | None:
        """The column that the user named with `flag`, or else the only likely one, if any."""
        if wanted is not None:
            return None if wanted.lower() == NO_COLUMN else self.named(wanted, flag, self.numeric)
        if len(likely) > 1:
            raise self.refusal(f"more than one column may be {what}: give {flag} one of {listed(likely)}", 0)
        return likely[0] if likely else None

    def named(self, wanted: str, flag: str, among: Sequence[Column]) -> Column:
        """The column with this heading, or else at this place, counted from 1."""
        spelling = words(wanted)
        for found in (
            [one for one in among if one.heading == wanted],
            [one for one in among if spelling and joined(one.heading) == joined(wanted)],
            [one for one in among if str(one.index + 1) == wanted],
            [one for one in among if spelling and joined(one.above) == joined(wanted)],
            [one for one in among if spelling and f" {spelling} " in f" {words(one.heading)} "],
        ):
            if len(found) == 1:
                return found[0]
        raise self.refusal(
            f"{wanted[:60]!r} names no one column that fits: give {flag} one of {listed(among)}"
        )

    def stated(self, name: str) -> Floats | None:
        """A fact such as the latitude: from a column, or from under or after its name above the table."""
        for column in self.numeric:
            if re.fullmatch(name, words(column.heading)):
                return self.numbers(column)
        own = dict(zip(self.header, self.rows[0], strict=False))
        for place, names in enumerate(self.preamble):
            for index, cell in enumerate(names[:100]):
                label, _, after = cell.partition(":")
                if not re.fullmatch(name, words(label)):
                    continue
                # A file of several sites has a row of facts for each, and a row of units may come first.
                # A fact tells the sites apart only if one of them has the table's own value of it.
                below = self.preamble[place + 1 :]
                keys = [
                    (at, own[key])
                    for at, key in enumerate(names[:100])
                    if key and any(cell_at(row, at) == own.get(key) for row in below)
                ]
                under = [
                    cell_at(row, index)
                    for row in below
                    if all(cell_at(row, at) == value for at, value in keys)
                ]
                for value in (after.strip(), cell_at(names, index + 1), *under[:2]):
                    numbers, _ = parse_numbers([value], chain(*self.preamble), self.separator)
                    if kind_of(value) == "number" and np.isfinite(numbers[0]):
                        return numbers
        return None


def cell_at(row: Row, index: int) -> str:
    return row[index] if index < len(row) else ""


def joined(heading: str) -> str:
    return words(heading).replace(" ", "")


def listed(columns: Sequence[Column]) -> str:
    labels = [column.label for column in columns]
    return shortened(labels if len(set(labels)) == len(labels) else [str(one.index + 1) for one in columns])


def shortened(labels: Sequence[str]) -> str:
    return ", ".join(labels if len(labels) <= 24 else [*labels[:22], "…", labels[-1]])


def first_where(mask: Bools) -> int | None:
    found = np.flatnonzero(mask)
    return int(found[0]) if len(found) else None
