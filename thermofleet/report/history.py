"""A run's tables, read as they grow. The report and the dashboard both draw from this."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Codes, Floats
from fleet_core.errors import BadInputError
from fleet_core.loads.kind import Kind
from fleet_core.loads.kinds import BUILT_IN, described
from fleet_core.loads.paper import PAPER
from fleet_core.loads.states import State
from thermofleet.results.compat import LATER_COLUMNS
from thermofleet.results.folder import LOADS, NETWORK, ROUNDS, TRACES, RunFolder
from thermofleet.results.records import NETWORK_COLUMNS, RoundRow
from thermofleet.results.table_text import number_columns, parse_columns, split_header

MOST_LOADS_SHOWN = 64
_BLOCK_BYTES = 1_000_000
_KEPT_ROW = np.dtype([("round", "i4"), ("temp_c", "f8"), ("on", "u1"), ("state", "u1"), ("desired_c", "f4")])


@dataclass(frozen=True)
class Deadband:
    """The band that a load's thermostat keeps, how far commands may widen it, and the kind of load."""

    min_c: float
    desired_c: float
    max_c: float
    tolerance_c: float = 0.0
    kind: Kind = PAPER


@dataclass(frozen=True)
class LoadHistory:
    """One load, round by round. `temp_c` is at each round's end, and NaN where it is not known."""

    deadband: Deadband
    round: NDArray[np.integer[Any]]
    temp_c: Floats
    on: Bools
    state: Codes
    desired_c: NDArray[np.floating[Any]]
    """The setpoint in force. The band moves with it."""


class _Tail:
    """The whole rows that a CSV file has gained since the last look."""

    def __init__(self, path: Path) -> None:
        self._path, self._offset, self._last_bytes = path, 0, b""
        self.header: list[str] = []

    def rewritten(self) -> bool:
        """A resumed run cuts its tables back to its checkpoint."""
        with self._path.open("rb") as file:
            file.seek(self._offset - len(self._last_bytes))
            return file.read(len(self._last_bytes)) != self._last_bytes

    def blocks(self) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            while True:
                file.seek(self._offset)
                block = file.read(_BLOCK_BYTES)
                if not (block := block[: block.rfind(b"\n") + 1]):
                    return
                self._offset, self._last_bytes = self._offset + len(block), block[-256:]
                if not self.header:
                    self.header, block = split_header(block)
                if block.strip():
                    yield block


class _Growing:
    """An array that is cheap to append to."""

    def __init__(self, empty: NDArray[Any]) -> None:
        self._room, self.rows = empty, empty

    def extend(self, more: NDArray[Any]) -> None:
        held, wanted = len(self.rows), len(self.rows) + len(more)
        if wanted > len(self._room):
            self._room = np.empty((wanted * 3 // 2, *more.shape[1:]), more.dtype)
            self._room[:held] = self.rows
        self._room[held:wanted] = more
        self.rows = self._room[:wanted]

    def drop_oldest(self, count: int) -> None:
        if count > 0:
            kept = len(self.rows) - count
            self._room[:kept] = self.rows[count:]
            self.rows = self._room[:kept]


class _Numbers:
    """The rows of rounds.csv or network.csv that are held, and the sums of those before them."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self.columns, self.forgotten = columns, 0
        self._held, self._sums = _Growing(np.zeros((0, len(columns)))), np.zeros(len(columns))

    def __len__(self) -> int:
        return self.forgotten + len(self._held.rows)

    def extend(self, rows: Floats) -> None:
        self._held.extend(rows)

    def forget_through(self, last_round: int) -> None:
        if (count := min(last_round, len(self)) - self.forgotten) > 0:
            self._sums += self._held.rows[:count].sum(axis=0)
            self._held.drop_oldest(count)
            self.forgotten += count

    def forgotten_sum(self, column: str) -> float:
        return float(self._sums[self.columns.index(column)])

    def through(self, last_round: int) -> dict[str, Floats]:
        rows = self._held.rows[: max(last_round - self.forgotten, 0)]
        return dict(zip(self.columns, rows.T, strict=True))


class History:
    """The tables of a run's folder, as of the last `catch_up`. `rounds` and `network` hold their columns.

    A column that an older run lacks is missing from `rounds` too. With `most_rounds`, only that many of the
    newest rounds are held, so memory stays flat. The length is that of the whole run.
    """

    def __init__(self, folder: Path, most_rounds: int | None = None) -> None:
        self._folder, self._most_rounds = folder, most_rounds
        self._forget()

    def _forget(self) -> None:
        self._tails = {name: _Tail(self._folder / name) for name in (ROUNDS, NETWORK, LOADS, TRACES)}
        self._numbers = {ROUNDS: _Numbers(RoundRow._fields), NETWORK: _Numbers(NETWORK_COLUMNS)}
        self._traces: dict[str, _Growing] = {}
        self._loads_left_out = False
        self.deadbands: dict[str, Deadband] = {}
        """Of the traced loads, up to `MOST_LOADS_SHOWN`."""
        self.forgotten = 0
        """The number of rounds before the first that is held."""
        self._show_whole_rounds()

    def __len__(self) -> int:
        return self.forgotten + len(self.rounds["round"])

    def has(self, column: str) -> bool:
        return column in self.rounds

    def total(self, column: str) -> float:
        """The sum of a column over the whole run, forgotten rounds included. 0 if the run lacks it."""
        for held, table in ((self.rounds, self._numbers[ROUNDS]), (self.network, self._numbers[NETWORK])):
            if column in held:
                return table.forgotten_sum(column) + float(held[column].sum())
        return 0.0

    def catch_up(self) -> None:
        folder = RunFolder(self._folder)
        # traces.csv is the largest file, and a user may have deleted it to save room.
        names = [
            name for name in self._tails if name in self._numbers or os.path.lexists(self._folder / name)
        ]
        try:
            for name in names:
                with folder.reading(name):
                    if self._tails[name].rewritten():
                        self._forget()
            # rounds.csv is written last and read first, so the other tables hold all of its rounds.
            for name in names:
                with folder.reading(name):
                    for block in self._tails[name].blocks():
                        self._take(name, self._tails[name].header, block)
                        self._forget_the_oldest()
        except BadInputError:
            self._forget()
            raise
        self._show_whole_rounds()

    def load(self, load_id: str) -> LoadHistory | None:
        if load_id not in self._traces:
            return None
        rows = self._traces[load_id].rows
        rows = rows[rows["round"] <= len(self)]
        return LoadHistory(
            self.deadbands[load_id],
            rows["round"],
            rows["temp_c"],
            rows["on"] > 0,
            rows["state"],
            rows["desired_c"],
        )

    def _forget_the_oldest(self) -> None:
        """A tenth at a time, since the rest must move up."""
        if self._most_rounds is None:
            return
        if (rounds := len(self._numbers[ROUNDS])) - self.forgotten > self._most_rounds:
            self.forgotten = rounds - self._most_rounds * 9 // 10
        for table in self._numbers.values():
            table.forget_through(self.forgotten)
        for trace in self._traces.values():
            trace.drop_oldest(int(np.searchsorted(trace.rows["round"], self.forgotten, "right")))

    def _show_whole_rounds(self) -> None:
        whole = min(map(len, self._numbers.values()))
        self.rounds, self.network = (self._numbers[name].through(whole) for name in (ROUNDS, NETWORK))

    def _take(self, name: str, header: list[str], block: bytes) -> None:
        if name == TRACES:
            self._take_traces(header, block)
        elif name == LOADS:
            self._take_loads(header, block)
        else:
            table = self._numbers[name]
            if not len(table):
                required = [column for column in table.columns if column not in LATER_COLUMNS]
                table = self._numbers[name] = _Numbers(
                    tuple(dict.fromkeys([*required, *number_columns(header)]))
                )
            table.extend(np.column_stack(list(parse_columns(header, block, table.columns).values())))

    def _take_loads(self, header: list[str], block: bytes) -> None:
        # Release 0.1.0 had the paper's loads alone, and 0.2.0 built-in kinds alone.
        defaults = {"tolerance_c": 0.0, "kind": PAPER.label, "heating": None}
        wanted = ["load", "min_c", "desired_c", "max_c", *(name for name in defaults if name in header)]
        columns = parse_columns(header, block, wanted)
        for cells in zip(*(column.tolist() for column in columns.values()), strict=True):
            load: dict[str, Any] = defaults | dict(zip(wanted, cells, strict=True))
            label, heats = load["kind"], load["heating"]
            if not (label in BUILT_IN or (heats is not None and re.fullmatch("[a-z0-9-]+", label))):
                raise ValueError(f"{label!r} is no kind of load")
            if len(self.deadbands) < MOST_LOADS_SHOWN:
                kind = described(label, bool(heats))
                self.deadbands[load["load"]] = Deadband(
                    load["min_c"], load["desired_c"], load["max_c"], load["tolerance_c"], kind
                )
            else:
                self._loads_left_out = True

    def _take_traces(self, header: list[str], block: bytes) -> None:
        if self._loads_left_out:
            shown = "|".join(map(re.escape, self.deadbands)).encode()
            if not (block := b"".join(re.findall(rb"(?m)^\d+,(?:%b),.*\n" % shown, block))):
                return
        numbers = ["round", "temp_c", "on", *{"desired_c"}.intersection(header)]
        rows = parse_columns(header, block, ["load", "state", *numbers])
        kept = np.zeros(len(rows["round"]), _KEPT_ROW)
        for column in numbers:
            kept[column] = rows[column]
        for state in State:
            kept["state"][rows["state"] == state.name.lower()] = state.value
        for load_id, band in self.deadbands.items():
            if (own := rows["load"] == load_id).any():
                if "desired_c" not in header:
                    kept["desired_c"][own] = band.desired_c
                self._traces.setdefault(load_id, _Growing(kept[:0])).extend(kept[own])
