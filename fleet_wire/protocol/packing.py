"""Turn columns of info, commands or reports into the payloads of single agents and hubs, and back."""

import struct
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Floats, Ints
from fleet_core.loads.kinds import KIND_LABELS
from fleet_core.loads.parameters import Parameters
from fleet_wire.faults.channel import Transmission, garble
from fleet_wire.protocol.messages import HubCommand, HubInfo, HubReport, Info
from fleet_wire.protocol.tables import Batch, Commands, Reports
from fleet_wire.protocol.tally import BatchT
from fleet_wire.protocol.topics import HUBS

_INFO_COLUMNS = tuple(vars(Parameters.from_rows([])))
_ZERO_UNLESS_GIVEN = ("min_on_s", "tolerance_c", "hold_s", "backup_kw")
_NOT_AS_THEY_ARE = ("load", "round", "mean_kw", "min_on_s")


class Layout:
    """Which device carries each load. A device is `agents/{id}` or `hubs/{id}`; its loads are consecutive."""

    def __init__(self, devices: Sequence[str], sizes: Sequence[int]) -> None:
        self.sizes: Ints = np.array(sizes, dtype=np.int64)
        self.firsts: Ints = np.cumsum(self.sizes) - self.sizes
        self._device_of: Ints = np.repeat(np.arange(len(sizes)), self.sizes)
        is_hub = np.array([device.startswith(HUBS) for device in devices], dtype=bool)
        self._behind_hub: Bools = is_hub[self._device_of]

    def payloads(self, sent: Transmission[BatchT]) -> Iterator[tuple[int, bytes]]:
        """Each message with its device's index. A corrupted row travels alone, so that it spoils no other."""
        for batch, spoil in ((sent.intact, False), (sent.corrupted, True)):
            behind_hub = self._behind_hub[batch.load]
            if spoil:
                yield from ((device, garble(payload)) for device, payload in self._one_each(batch))
            elif not behind_hub.any():
                yield from self._one_each(batch)
            elif behind_hub.all():
                yield from self._in_columns(batch)
            else:
                yield from self._one_each(batch.take(~behind_hub))
                yield from self._in_columns(batch.take(behind_hub))

    def _one_each(self, batch: Batch) -> Iterator[tuple[int, bytes]]:
        columns = {"round": batch.round, **_fields(batch)}
        flags = {name for name, column in columns.items() if column.dtype == bool}
        template = (
            ",".join(f'"{name}":{"%s" if name in flags else "%r"}' for name in columns).join("{}").encode()
        )
        cells = (
            (np.where(column, b"true", b"false") if name in flags else column).tolist()
            for name, column in columns.items()
        )
        payloads = map(template.__mod__, zip(*cells, strict=True))
        return zip(self._device_of[batch.load].tolist(), payloads, strict=True)

    def _in_columns(self, batch: Batch) -> Iterator[tuple[int, bytes]]:
        """A message for each hub and round."""
        if (batch.load[1:] >= batch.load[:-1]).all() and (batch.round == batch.round[0]).all():
            starts = np.unique(batch.load.searchsorted(self.firsts))
        else:
            group = self._device_of[batch.load] << 32 | batch.round
            order = np.argsort(group, kind="stable")
            batch, starts = batch.take(order), np.flatnonzero(np.diff(group[order], prepend=-1))
        for start, stop in pairwise([*starts[starts < len(batch)].tolist(), len(batch)]):
            rows, device = batch.take(slice(start, stop)), self._device_of.item(batch.load[start])
            message: dict[str, Any] = {"round": int(rows.round[0])}
            places = rows.load - self.firsts[device]
            if len(places) != self.sizes[device] or (places[1:] <= places[:-1]).any():
                message["loads"] = places
            message |= {name: np.ascontiguousarray(column) for name, column in _fields(rows).items()}
            yield device, orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


def _fields(batch: Batch) -> dict[str, NDArray[Any]]:
    """The columns by their names on the wire, without the optional ones that say nothing."""
    fields = {name: column for name, column in vars(batch).items() if name not in _NOT_AS_THEY_ARE}
    if isinstance(batch, Reports):
        if not np.isnan(batch.mean_kw).all():
            fields["power_kw"] = batch.power_kw()
        if batch.min_on_s.any():
            fields["min_on_s"] = batch.min_on_s
    return fields


def info_columns(loads: Parameters) -> dict[str, list[Any]]:
    """As plain values, with each kind's label."""
    columns = {name: column.tolist() for name, column in vars(loads).items()}
    return columns | {"kind": [KIND_LABELS[code] for code in columns["kind"]]}


def info_fields(loads: Parameters) -> dict[str, list[Any]]:
    """The lists of a hub's `info`, without the optional ones that are all 0."""
    columns = info_columns(loads)
    return {name: cells for name, cells in columns.items() if name not in _ZERO_UNLESS_GIVEN or any(cells)}


def info_values(info: Info | HubInfo) -> Floats:
    """A row for each column of `Parameters`, and a column for each load."""
    given = dict(vars(info))
    if isinstance(info, Info):
        given["kind"] = KIND_LABELS.index(info.kind)
        return np.array([[given[name]] for name in _INFO_COLUMNS], dtype=np.float64)
    given["kind"] = [KIND_LABELS.index(label) for label in info.kind or ()]
    given["lockout_s"] = info.lockout_s or [np.nan] * len(info.ids)
    return np.array([given[name] or [0.0] * len(info.ids) for name in _INFO_COLUMNS], dtype=np.float64)


def hub_commands(message: HubCommand, first: int, size: int) -> Commands | None:
    """None unless the rows fit a hub of `size` loads, the first of which is at `first`."""
    loads = _positions(message, first, size)
    if loads is None:
        return None
    return Commands(loads, np.full(len(loads), message.round), _flags(message.on))


def hub_reports(message: HubReport, first: int, size: int) -> Reports | None:
    loads = _positions(message, first, size)
    if loads is None:
        return None
    count = len(loads)
    return Reports(
        load=loads,
        round=np.full(count, message.round),
        controllable_kw=_numbers(message.controllable_kw),
        override_kw=_numbers(message.override_kw),
        override=_flags(message.override),
        temp_c=_numbers(message.temp_c),
        on=_flags(message.on),
        lockout_s=_numbers(message.lockout_s),
        command_round=_numbers(message.command_round or [0] * count, "q"),
        mean_kw=np.full(count, np.nan) if message.power_kw is None else _numbers(message.power_kw),
        min_on_s=np.zeros(count) if message.min_on_s is None else _numbers(message.min_on_s),
    )


def _positions(message: HubCommand | HubReport, first: int, size: int) -> Ints | None:
    if message.loads is None:
        return np.arange(first, first + size) if len(message.on) == size else None
    places = _numbers(message.loads, "q")
    return first + places if len(places) and places.max() < size else None


def _numbers(cells: Sequence[float], code: str = "d") -> NDArray[Any]:
    """By way of `struct`, which reads a list in half the time that numpy takes."""
    numbers = np.empty(len(cells), dtype=np.float64 if code == "d" else np.int64)
    struct.Struct(f"{len(cells)}{code}").pack_into(numbers.data, 0, *cells)
    return numbers


def _flags(cells: Sequence[bool]) -> Bools:
    return np.frombuffer(bytearray(cells), dtype=bool)
