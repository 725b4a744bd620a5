"""A run's four tables, written round by round to its folder or to memory."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Self

import numpy as np

from aggregator.dispatch.live.source import Change
from fleet_core.arrays import Floats
from thermofleet.inputs.signal.recording import REQUESTS, request_row
from thermofleet.results.folder import (
    EXTERNAL,
    LOADS,
    MAY_BE_EMPTY,
    NETWORK,
    ROUNDS,
    TABLES,
    TRACES,
    RunFolder,
)
from thermofleet.results.records import (
    LOAD_COLUMNS,
    NETWORK_COLUMNS,
    TRACE_COLUMNS,
    ExternalRow,
    RoundRecord,
    optional_columns,
    round_columns,
)
from thermofleet.results.table_text import (
    TEXT_COLUMNS,
    Columns,
    csv_bytes,
    number_columns,
    parse_columns,
    split_header,
)
from thermofleet.scenario.model import Scenario


def headers_of(scenario: Scenario) -> dict[str, Sequence[str]]:
    rounds = (*round_columns(scenario.fleet.kind_labels()), *optional_columns(scenario))
    traces = (*TRACE_COLUMNS, "desired_c") if scenario.fleet.may_have_schedules() else TRACE_COLUMNS
    return {ROUNDS: rounds, NETWORK: NETWORK_COLUMNS, TRACES: traces, LOADS: LOAD_COLUMNS}


class MemoryTables:
    """The tables of a run that keeps no files. They read back as those of a `RunFolder` do."""

    def __init__(self, headers: Mapping[str, Sequence[str]]) -> None:
        self._headers = headers
        # Tables of numbers alone are kept as such, which is quickest. The others are kept as CSV,
        # which is smaller than Python's objects.
        self._numbers = {name: array("d") for name in TABLES if TEXT_COLUMNS.isdisjoint(headers[name])}
        self._texts = {name: [csv_bytes([headers[name]])] for name in TABLES if name not in self._numbers}

    @classmethod
    def copy_of(cls, source: "Tables") -> Self:
        tables = cls({name: source.header(name) for name in TABLES})
        if isinstance(source, MemoryTables):
            tables._numbers = {name: cells[:] for name, cells in source._numbers.items()}
            tables._texts = {name: pieces[:] for name, pieces in source._texts.items()}
        else:
            for name, cells in tables._numbers.items():
                cells.frombytes(np.column_stack(list(source.read_numbers(name).values())).tobytes())
            tables._texts = {name: [source.read_bytes(name)] for name in tables._texts}
        return tables

    def header(self, name: str) -> Sequence[str]:
        return self._headers[name]

    def append(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        if name in self._texts:
            self._texts[name].append(csv_bytes(rows))
        else:
            for row in rows:
                self._numbers[name].fromlist(list(row))  # type: ignore[arg-type]

    def read_columns(self, name: str, wanted: Sequence[str]) -> Columns:
        if name in self._texts:
            return parse_columns(
                *split_header(b"".join(self._texts[name])), wanted, MAY_BE_EMPTY.get(name, ())
            )
        header = self.header(name)
        cells = np.array(self._numbers[name]).reshape(-1, len(header))
        return {column: cells[:, header.index(column)] for column in wanted}

    def read_numbers(self, name: str) -> dict[str, Floats]:
        return self.read_columns(name, number_columns(self.header(name)))


Tables = RunFolder | MemoryTables


class TableWriter:
    """Puts each round of a run into its tables."""

    last_row: dict[str, float]

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self._headers: dict[str, Sequence[str]] = {}

    @property
    def path(self) -> Path | None:
        return self.tables.path if isinstance(self.tables, RunFolder) else None

    def save_loads(self, columns: Mapping[str, Sequence[object]]) -> None:
        self.tables.append(LOADS, map(_as_cells, self._rows(LOADS, columns)))

    def save_round(self, record: RoundRecord, traces: Mapping[str, Sequence[object]]) -> None:
        if record.external:
            self._save_external(record.external)
        if traces["load"]:
            self.tables.append(TRACES, self._rows(TRACES, traces))
        self.tables.append(NETWORK, [record.traffic.row(record.row.round)])
        # Last, so that a round which is in rounds.csv is in every table.
        self.last_row = record.cells()
        self.tables.append(ROUNDS, [itemgetter(*self._header(ROUNDS))(self.last_row)])

    def save_request(self, change: Change) -> None:
        if isinstance(self.tables, RunFolder):
            self.tables.append(REQUESTS, [request_row(change)])

    def _rows(self, name: str, columns: Mapping[str, Sequence[object]]) -> Iterable[Sequence[object]]:
        return zip(*(columns[heading] for heading in self._header(name)), strict=True)

    def _header(self, name: str) -> Sequence[str]:
        """A run that an earlier release began goes on with the columns that it has."""
        if name not in self._headers:
            self._headers[name] = self.tables.header(name)
        return self._headers[name]

    def _save_external(self, rows: Sequence[ExternalRow]) -> None:
        if not isinstance(self.tables, RunFolder):
            return
        path = self.tables.path / EXTERNAL
        header = [] if path.exists() and path.stat().st_size else [ExternalRow._fields]
        self.tables.append(EXTERNAL, [*header, *map(_as_cells, rows)])

    def save_scenario(self, current: Scenario) -> None:
        """Called when the scenario changes during the run. Only a run with a folder stores it."""


def _as_cells(row: Sequence[object]) -> list[object]:
    """None becomes an empty cell, and a flag 0 or 1."""
    return ["" if cell is None else int(cell) if isinstance(cell, bool) else cell for cell in row]
