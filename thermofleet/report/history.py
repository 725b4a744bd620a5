"""A run's tables, read as they grow. The report and the dashboard both draw from this."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Codes, Floats
from fleet_core.errors import BadInputError
from fleet_core.loads.states import State
from thermofleet.runs.folder import LOADS, NETWORK, ROUNDS, TRACES
from thermofleet.runs.records import LATER_COLUMNS, NETWORK_COLUMNS, RoundRow

MOST_LOADS_SHOWN = 64
_BLOCK_BYTES = 1_000_000
_TRACE_ROW = np.dtype([("round", "i4"), ("load", "S64"), ("temp_c", "f8"), ("on", "u1"), ("state", "S16")])
_KEPT_ROW = np.dtype([("round", "i4"), ("temp_c", "f8"), ("on", "u1"), ("state", "u1")])


@dataclass(frozen=True)
class Deadband:
    """The range of temperature that a load's thermostat keeps, and the one desired."""

    min_c: float
    desired_c: float
    max_c: float


@dataclass(frozen=True)
class LoadHistory:
    """One load, round by round. `temp_c` is at each round's end, and NaN where it is not known."""

    deadband: Deadband
    round: NDArray[np.integer[Any]]
    temp_c: Floats
    on: Bools
    state: Codes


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
                    header, _, block = block.partition(b"\n")
                    self.header = header.decode("utf-8-sig").strip().split(",")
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


class History:
    """The tables of a run's folder, as of the last `catch_up`. `rounds` and `network` hold their columns."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._forget()

    def _forget(self) -> None:
        self._tails = {name: _Tail(self._folder / name) for name in (ROUNDS, NETWORK, LOADS, TRACES)}
        self._numbers = {
            ROUNDS: _Growing(np.zeros((0, len(RoundRow._fields)))),
            NETWORK: _Growing(np.zeros((0, len(NETWORK_COLUMNS)))),
        }
        self._traces: dict[str, _Growing] = {}
        self._loads_left_out = False
        self.deadbands: dict[str, Deadband] = {}
        """Of the traced loads, up to `MOST_LOADS_SHOWN`."""
        self._show_whole_rounds()

    def __len__(self) -> int:
        return len(self.rounds["round"])

    def catch_up(self) -> None:
        name = ROUNDS
        try:
            # traces.csv is the largest file, and a user may have deleted it to save room.
            names = [name for name in self._tails if name in self._numbers or (self._folder / name).exists()]
            for name in names:
                if self._tails[name].rewritten():
                    self._forget()
            # rounds.csv is written last and read first, so the other tables hold all of its rounds.
            for name in names:
                for block in self._tails[name].blocks():
                    self._take(name, self._tails[name].header, block)
        except (OSError, ValueError) as error:
            self._forget()
            cause = getattr(error, "strerror", error)
            raise BadInputError(
                f"cannot read {self._folder / name}: {cause}. Name a run's folder, with its files as written"
            ) from error
        self._show_whole_rounds()

    def load(self, load_id: str) -> LoadHistory | None:
        if load_id not in self._traces:
            return None
        rows = self._traces[load_id].rows
        rows = rows[rows["round"] <= len(self)]
        return LoadHistory(
            self.deadbands[load_id], rows["round"], rows["temp_c"], rows["on"] > 0, rows["state"]
        )

    def _show_whole_rounds(self) -> None:
        whole = min(len(table.rows) for table in self._numbers.values())
        self.rounds = dict(zip(RoundRow._fields, self._numbers[ROUNDS].rows[:whole].T, strict=True))
        self.network = dict(zip(NETWORK_COLUMNS, self._numbers[NETWORK].rows[:whole].T, strict=True))

    def _take(self, name: str, header: list[str], block: bytes) -> None:
        if name == TRACES:
            self._take_traces(header, block)
        elif name == LOADS:
            self._take_loads(header, block)
        else:
            wanted = RoundRow._fields if name == ROUNDS else NETWORK_COLUMNS
            # An older run's missing columns read as 0.
            held = [at for at, column in enumerate(wanted) if column in header or column not in LATER_COLUMNS]
            cells = _parse(block, header, tuple(wanted[at] for at in held), np.dtype(float), 2)
            rows = np.zeros((len(cells), len(wanted)))
            rows[:, held] = cells
            self._numbers[name].extend(rows)

    def _take_loads(self, header: list[str], block: bytes) -> None:
        names = ("load", "min_c", "desired_c", "max_c")
        for load_id, *band_c in _parse(block, header, names, np.dtype("U64,f8,f8,f8"), 1).tolist():
            if len(self.deadbands) < MOST_LOADS_SHOWN:
                self.deadbands[load_id] = Deadband(*band_c)
            else:
                self._loads_left_out = True

    def _take_traces(self, header: list[str], block: bytes) -> None:
        if self._loads_left_out:
            shown = "|".join(map(re.escape, self.deadbands)).encode()
            if not (block := b"".join(re.findall(rb"(?m)^\d+,(?:%b),.*\n" % shown, block))):
                return
        rows = _parse(block, header, _TRACE_ROW.names or (), _TRACE_ROW, 1)
        kept = np.zeros(len(rows), _KEPT_ROW)
        for column in ("round", "temp_c", "on"):
            kept[column] = rows[column]
        for state in State:
            kept["state"][rows["state"] == state.name.lower().encode()] = state.value
        for load_id in self.deadbands:
            if (own := rows["load"] == load_id.encode()).any():
                self._traces.setdefault(load_id, _Growing(kept[:0])).extend(kept[own])


def _parse(
    block: bytes, header: list[str], wanted: tuple[str, ...], kind: np.dtype[Any], dimensions: Any
) -> NDArray[Any]:
    if missing := [column for column in wanted if column not in header]:
        raise ValueError(f"it has no column {missing[0]}")
    places = [header.index(column) for column in wanted]
    return np.loadtxt(io.BytesIO(block), kind, delimiter=",", usecols=places, ndmin=dimensions)
