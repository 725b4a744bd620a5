"""Turn columns of info, commands or reports into the payloads of single agents and hubs, and back."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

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
        group = self._device_of[batch.load] << 32 | batch.round
        if (group[1:] < group[:-1]).any():
            order = np.argsort(group, kind="stable")
            batch, group = batch.take(order), group[order]
        edges = np.flatnonzero(np.diff(group, prepend=-1, append=-1))
        for start, stop in pairwise(edges.tolist()):
            rows, device = batch.take(slice(start, stop)), int(group[start] >> 32)
            message: dict[str, Any] = {"round": int(rows.round[0])}
            places = rows.load - self.firsts[device]
            if not np.array_equal(places, np.arange(self.sizes[device])):
                message["loads"] = places.tolist()
            message |= {name: column.tolist() for name, column in _fields(rows).items()}
            yield device, to_json(message)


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
    return Commands(loads, np.full(len(loads), message.round), np.array(message.on, dtype=bool))


def hub_reports(message: HubReport, first: int, size: int) -> Reports | None:
    loads = _positions(message, first, size)
    if loads is None:
        return None
    count = len(loads)
    return Reports(
        load=loads,
        round=np.full(count, message.round),
        controllable_kw=np.fromiter(message.controllable_kw, np.float64, count),
        override_kw=np.fromiter(message.override_kw, np.float64, count),
        override=np.frombuffer(bytearray(message.override), dtype=bool),
        temp_c=np.fromiter(message.temp_c, np.float64, count),
        on=np.frombuffer(bytearray(message.on), dtype=bool),
        lockout_s=np.fromiter(message.lockout_s, np.float64, count),
        command_round=np.fromiter(message.command_round or [0] * count, np.int64, count),
        mean_kw=np.full(count, np.nan) if message.power_kw is None else np.array(message.power_kw),
        min_on_s=np.zeros(count) if message.min_on_s is None else np.array(message.min_on_s),
    )


def _positions(message: HubCommand | HubReport, first: int, size: int) -> Ints | None:
    if message.loads is None:
        return np.arange(first, first + size) if len(message.on) == size else None
    places = np.array(message.loads, dtype=np.int64)
    return first + places if len(places) and places.max() < size else None
