"""The rows of a text file or of one sheet of a workbook, as text cells."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from fleet_core.errors import BadInputError
from thermofleet.inputs.tables.cells import tidy

MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000

Row = tuple[str, ...]


@dataclass
class Sheet:
    """The rows that are not empty, each with its line in the file."""

    path: Path
    name: str | None = None
    separator: str | None = None
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    @property
    def title(self) -> str:
        return self.path.name if self.name is None else f"{self.path.name}, sheet {self.name!r}"

    def refusal(self, problem: str, line: int | None = None) -> BadInputError:
        return BadInputError(f"{self.title}{'' if line is None else f', line {line}'}: {problem}")

    def fill(self, numbered_rows: Iterable[tuple[int, Iterable[str]]]) -> None:
        self.rows, self.lines, cells = [], [], 0
        for line, raw in numbered_rows:
            row = tuple(map(tidy, raw))
            cells += len(row)
            if line > MAX_ROWS or cells > MAX_CELLS:
                raise too_long(self)
            if any(row):
                self.rows.append(row)
                self.lines.append(line)


def too_long(sheet: Sheet) -> BadInputError:
    return sheet.refusal(f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells: shorten it")
