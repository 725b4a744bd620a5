"""A run's folder. Tables grow by whole rows, and other files are replaced whole, so a kill tears nothing."""

import itertools
import json
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from fleet_core.arrays import Floats
from fleet_core.errors import BadInputError, RunFailedError
from thermofleet.inputs.signal.recording import REQUESTS
from thermofleet.results.table_text import Columns, csv_bytes, number_columns, parse_columns, split_header

SCENARIO, SUMMARY, REPORT, CHECKPOINT = "scenario.toml", "summary.json", "report.html", "checkpoint.bin"
ROUNDS, NETWORK, TRACES, LOADS = "rounds.csv", "network.csv", "traces.csv", "loads.csv"
TABLES = (ROUNDS, NETWORK, TRACES, LOADS)
EXTERNAL = "external.csv"
"""Only in a run that external devices joined."""
MAY_BE_EMPTY = {LOADS: ("room_c",), EXTERNAL: ("power_kw", "measured", "on", "temp_c")}
"""The columns of each table whose cells may be empty."""
DEFAULT_PARENT = Path("runs")
_APPENDING = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)


class RunFolder:
    """The folder of a run or a study, whose reads and writes fail with a clear message."""

    def __init__(self, path: Path, made_here: bool = False) -> None:
        self.path, self._made_here = path, made_here

    @classmethod
    def create(cls, out: Path | None, name: str) -> Self:
        """Claim `out`, or a new folder under runs/. One that holds a run's files is refused."""
        cls.check_free(out)
        if (folder := cls.claim(out, name, ROUNDS)) is None:
            raise BadInputError(f"another run has just taken {out}: choose a new --out")
        return folder

    @classmethod
    def claim(cls, out: Path | None, name: str, marker: str, blockers: Sequence[str] = ()) -> Self | None:
        """Take a folder by being first to create `marker` in it. None if `out` has that or a blocker."""
        for path in [out] if out is not None else fresh_names(DEFAULT_PARENT, name):
            try:
                made_here = not path.exists()
                path.mkdir(parents=True, exist_ok=True)
                if not any((path / file).exists() for file in blockers):
                    with suppress(FileExistsError):
                        (path / marker).touch(exist_ok=False)
                        return cls(path, made_here)
            except OSError as error:
                raise BadInputError(
                    f"cannot write to {path}: {error.strerror}. Choose another --out"
                ) from error
        return None

    @staticmethod
    def check_free(out: Path | None) -> None:
        if out is not None and any(
            os.path.lexists(out / name) for name in (SCENARIO, SUMMARY, REPORT, EXTERNAL, REQUESTS, *TABLES)
        ):
            raise BadInputError(
                f"{out} already holds a run's files, which are never overwritten: choose a new --out"
            )

    def release(self) -> None:
        """Remove the files of a run that never had a round, so that the same --out can be tried again."""
        with suppress(OSError):
            for name in (SCENARIO, SUMMARY, CHECKPOINT, REQUESTS, *TABLES):
                (self.path / name).unlink(missing_ok=True)
            if self._made_here:
                self.path.rmdir()

    def replace(self, name: str, content: str | bytes) -> None:
        partial = self.path / f".{name}.partial"
        with self.writing(name):
            try:
                partial.write_bytes(content.encode() if isinstance(content, str) else content)
                partial.replace(self.path / name)
            finally:
                partial.unlink(missing_ok=True)

    def append(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        # Three times a round, so without the layers of `open` and `Path`.
        content, written = csv_bytes(rows), 0
        try:
            table = os.open(f"{self.path}{os.sep}{name}", _APPENDING, 0o666)
            try:
                while written < len(content):
                    written += os.write(table, content[written:])
            except OSError:
                os.ftruncate(table, os.fstat(table).st_size - written)
                raise
            finally:
                os.close(table)
        except OSError:
            with self.writing(name):
                raise

    def save_summary(self, summary: Mapping[str, Any]) -> None:
        content = (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
        try:
            self.replace(SUMMARY, content)
        except RunFailedError:
            # A full disk has no room for a second copy, but the first one's block has room for this.
            with suppress(OSError), (self.path / SUMMARY).open("r+b") as file:
                file.write(content)
                file.truncate()
            raise

    def read_summary(self) -> dict[str, Any]:
        with self.reading(SUMMARY):
            summary = json.loads((self.path / SUMMARY).read_bytes())
            if not isinstance(summary, dict) or summary.get("format") != 1:
                raise ValueError("its format is not one that this version reads")
            return summary

    def read_columns(self, name: str, wanted: Sequence[str]) -> Columns:
        with self.reading(name):
            return parse_columns(
                *split_header((self.path / name).read_bytes()), wanted, MAY_BE_EMPTY.get(name, ())
            )

    def read_numbers(self, name: str) -> dict[str, Floats]:
        """The columns of a table that are not text."""
        return self.read_columns(name, number_columns(self.header(name)))

    def header(self, name: str) -> list[str]:
        with self.reading(name), (self.path / name).open("rb") as table:
            return split_header(table.readline())[0]

    def read_bytes(self, name: str) -> bytes:
        with self.reading(name):
            return (self.path / name).read_bytes()

    def count_rows(self, name: str) -> int:
        return max(self.read_bytes(name).count(b"\n") - 1, 0)

    @contextmanager
    def writing(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunFailedError(
                f"cannot write {self.path / name}: {error.strerror}. "
                "Free some space or choose another --out; the rounds written so far are kept"
            ) from error

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, RecursionError) as error:
            cause = getattr(error, "strerror", error)
            raise BadInputError(
                f"cannot read {self.path / name}: {cause}. Name a run's folder, with its files as written"
            ) from error


def fresh_names(parent: Path, name: str) -> Iterator[Path]:
    """Paths named after `name` and the time, without end."""
    stem = f"{re.sub(r'[^A-Za-z0-9_]+', '-', name).strip('-')[:40] or 'run'}-{time.strftime('%Y%m%d-%H%M%S')}"
    yield parent / stem
    yield from (parent / f"{stem}-{number}" for number in itertools.count(2))
