"""A study's folder, and CSV in which text stays text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fleet_core.errors import BadInputError
from thermofleet.results.folder import REPORT, ROUNDS, RunFolder

RUNS, MEANS, REGRET = "runs.csv", "compare.csv", "regret.csv"
CAPACITY_TABLE, CAPACITY_JSON = "capacity.csv", "capacity.json"
_FILES_OF_RESULTS = (MEANS, REGRET, CAPACITY_TABLE, CAPACITY_JSON, REPORT, ROUNDS)
_FORMULA_STARTS = ("=", "+", "-", "@")

Row = Mapping[str, object]


def claim_folder(out: Path | None, name: str) -> RunFolder:
    """`out`, or a new folder under runs/. One that holds a run's or a study's files is refused."""
    if (folder := RunFolder.claim(out, name, RUNS, blockers=_FILES_OF_RESULTS)) is None:
        raise BadInputError(f"{out} already holds results, which are never overwritten: choose a new --out")
    return folder


def save_table(folder: RunFolder, name: str, rows: Sequence[Row]) -> None:
    folder.replace(name, _csv([rows[0].keys(), *(row.values() for row in rows)]))


def append_row(folder: RunFolder, name: str, row: Row) -> None:
    with folder.writing(name), (folder.path / name).open("ab") as table:
        table.write(_csv([row.values()] if table.tell() else [row.keys(), row.values()]))


def _csv(lines: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, line) for line in lines)
    return text.getvalue().encode(errors="replace")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.10g}"
    if not isinstance(value, str):
        return value
    line = " ".join(value.splitlines())
    # A spreadsheet would run it as a formula.
    return f"'{line}" if line.lstrip().startswith(_FORMULA_STARTS) else line
