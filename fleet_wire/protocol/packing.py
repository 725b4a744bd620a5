"""Turn columns of commands or reports into the payloads of single agents and hubs, and back."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic_core import to_json

from fleet_core.arrays import Bools, Ints
from fleet_wire.faults.channel import Transmission, garble
from fleet_wire.protocol.messages import HubCommand, HubReport
from fleet_wire.protocol.tables import Batch, Commands, Reports
from fleet_wire.protocol.tally import BatchT
from fleet_wire.protocol.topics import HUBS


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
        columns = {name: column for name, column in vars(batch).items() if name != "load"}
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
            for name, column in vars(rows).items():
                if name not in ("load", "round"):
                    message[name] = column.tolist()
            yield device, to_json(message)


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
    )


def _positions(message: HubCommand | HubReport, first: int, size: int) -> Ints | None:
    if message.loads is None:
        return np.arange(first, first + size) if len(message.on) == size else None
    places = np.array(message.loads, dtype=np.int64)
    return first + places if len(places) and places.max() < size else None
