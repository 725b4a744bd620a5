"""A run's four tables, written round by round to its folder or to memory."""

from array import array
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from aggregator.live.source import Change
from fleet_core.arrays import Floats
from thermofleet.inputs.recording import REQUESTS, request_row
from thermofleet.runs.folder import EXTERNAL, LOADS, NETWORK, ROUNDS, TRACES, RunFolder, csv_bytes
from thermofleet.runs.records import (
    LOAD_COLUMNS,
    NETWORK_COLUMNS,
    TRACE_COLUMNS,
    ExternalRow,
    RoundRecord,
    RoundRow,
)
from thermofleet.scenario.model import Scenario

HEADERS = {ROUNDS: RoundRow._fields, NETWORK: NETWORK_COLUMNS, TRACES: TRACE_COLUMNS, LOADS: LOAD_COLUMNS}


class MemoryTables:
    """The tables of a run that keeps no files. They read back as those of a `RunFolder` do."""

    def __init__(self) -> None:
        self._numbers = {name: array("d") for name in (ROUNDS, NETWORK)}
        # As CSV, which is smaller than Python's objects, and seldom read.
        self._texts = {name: [csv_bytes([HEADERS[name]])] for name in (TRACES, LOADS)}

    @classmethod
    def copy_of(cls, source: "Tables") -> Self:
        tables = cls()
        if isinstance(source, MemoryTables):
            tables._numbers = {name: cells[:] for name, cells in source._numbers.items()}
            tables._texts = {name: pieces[:] for name, pieces in source._texts.items()}
        else:
            for name, cells in tables._numbers.items():
                cells.frombytes(np.column_stack(list(source.read_numbers(name).values())).tobytes())
            tables._texts = {name: [source.read_bytes(name)] for name in tables._texts}
        return tables

    def append(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        if name in self._texts:
            self._texts[name].append(csv_bytes(rows))
        else:
            for row in rows:
                self._numbers[name].extend(row)  # type: ignore[arg-type]

    def read_numbers(self, name: str) -> dict[str, Floats]:
        cells = np.array(self._numbers[name]).reshape(-1, len(HEADERS[name]))
        return dict(zip(HEADERS[name], cells.T, strict=True))

    def read_bytes(self, name: str) -> bytes:
        return b"".join(self._texts[name])


Tables = RunFolder | MemoryTables


class TableWriter:
    """Puts each round of a run into its tables."""

    last_row: RoundRow

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self._widths: dict[str, int] = {}

    @property
    def path(self) -> Path | None:
        return self.tables.path if isinstance(self.tables, RunFolder) else None

    def save_loads(self, rows: Sequence[Sequence[object]]) -> None:
        self._append(LOADS, rows)

    def save_round(self, record: RoundRecord, traces: Sequence[Sequence[object]]) -> None:
        if record.external:
            self._save_external(record.external)
        if traces:
            self.tables.append(TRACES, traces)
        self.tables.append(NETWORK, [record.traffic.row(record.row.round)])
        # Last, so that a round which is in rounds.csv is in every table.
        self._append(ROUNDS, [record.row])
        self.last_row = record.row

    def save_request(self, change: Change) -> None:
        if isinstance(self.tables, RunFolder):
            self.tables.append(REQUESTS, [request_row(change)])

    def _append(self, name: str, rows: Sequence[Sequence[object]]) -> None:
        """A run that an earlier release began goes on with the columns that it has."""
        if name not in self._widths:
            is_stored = isinstance(self.tables, RunFolder)
            header = (
                self.tables.read_bytes(name).partition(b"\n")[0] if is_stored else csv_bytes([HEADERS[name]])
            )
            self._widths[name] = header.count(b",") + 1
        self.tables.append(name, [row[: self._widths[name]] for row in rows])

    def _save_external(self, rows: Sequence[ExternalRow]) -> None:
        if not isinstance(self.tables, RunFolder):
            return
        path = self.tables.path / EXTERNAL
        header = [] if path.exists() and path.stat().st_size else [ExternalRow._fields]
        cells = [["" if cell is None else cell for cell in row] for row in rows]
        self.tables.append(EXTERNAL, [*header, *cells])

    def save_scenario(self, current: Scenario) -> None:
        """Called when the scenario changes during the run. Only a run with a folder stores it."""
