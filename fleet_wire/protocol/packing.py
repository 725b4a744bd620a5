"""Turn columns of info, commands or reports into the payloads of single agents and hubs, and back."""

import math
import struct
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise, repeat
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Floats, Ints, constant
from fleet_core.loads.kinds import BUILT_IN, KIND_LABELS
from fleet_core.loads.parameters import TELEMETRY_FIELDS, Parameters
from fleet_wire.faults.channel import Transmission, garble
from fleet_wire.protocol.binary_reports import NamedColumns, decode_binary, encode_binary
from fleet_wire.protocol.messages import Command, HubCommand, HubEncoding, HubInfo, HubReport, Info, Report
from fleet_wire.protocol.tables import Batch, Commands, Reports
from fleet_wire.protocol.tally import BatchT
from fleet_wire.protocol.topics import HUBS

_INFO_COLUMNS = tuple(vars(Parameters.from_rows([])))
_ZERO_UNLESS_GIVEN = ("min_on_s", "tolerance_c", "hold_s", "backup_kw", "mass_factor", *TELEMETRY_FIELDS)
_IMPLIED_BY_BUILT_IN_KINDS = ("heating", "room_c")
_IMPLIED_ROWS = slice(_INFO_COLUMNS.index("heating"), _INFO_COLUMNS.index("room_c") + 1)
_IMPLIED_VALUES = np.array([(kind.heats, kind.room_c) for kind in BUILT_IN.values()], dtype=np.float64).T
_REPORT_COLUMNS = tuple(name for name in HubReport.model_fields if name != "round")
_NOT_AS_THEY_ARE = ("load", "round", "mean_kw", "min_on_s", "offset_c", "opted_out")
MOST_READ_AS_ROWS = 32
"""Up to this many loads, a hub's message is read faster by `hub_rows` than into arrays of its own."""


class Layout:
    """Which device carries each load. A device is `agents/{id}` or `hubs/{id}`; its loads are consecutive."""

    def __init__(self, devices: Sequence[str], sizes: Sequence[int], encoding: HubEncoding = "json") -> None:
        """Only reports have an `encoding` other than JSON."""
        self._encode = encode_binary if encoding == "binary" else _encode_json
        self.sizes: Ints = np.array(sizes, dtype=np.int64)
        self.firsts: Ints = np.cumsum(self.sizes) - self.sizes
        is_hub = np.array([device.startswith(HUBS) for device in devices], dtype=bool)
        self._behind_hub: Bools = np.repeat(is_hub, self.sizes)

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
        template = ",".join(f'"{name}":%s' for name in columns).join("{}").encode()
        payloads = map(template.__mod__, zip(*map(_json_cells, columns.values()), strict=True))
        return zip(self._devices_of(batch.load).tolist(), payloads, strict=True)

    def _in_columns(self, batch: Batch) -> Iterator[tuple[int, bytes]]:
        """A message for each hub and round."""
        if (batch.load[1:] >= batch.load[:-1]).all() and (batch.round == batch.round[0]).all():
            starts = batch.load.searchsorted(self.firsts)
        else:
            group = self._devices_of(batch.load) << 32 | batch.round
            order = np.argsort(group, kind="stable")
            batch, starts = batch.take(order), np.flatnonzero(np.diff(group[order], prepend=-1))
        starts = starts[np.diff(starts, append=len(batch)) > 0]
        devices, edges = self._devices_of(batch.load[starts]).tolist(), [*starts.tolist(), len(batch)]
        fields = _fields(batch).items()
        for device, (start, stop) in zip(devices, pairwise(edges), strict=True):
            loads, columns = batch.load[start:stop], {name: column[start:stop] for name, column in fields}
            if stop - start != self.sizes.item(device) or (loads[1:] <= loads[:-1]).any():
                columns = {"loads": loads - self.firsts[device], **columns}
            yield device, self._encode(batch.round.item(start), columns)

    def _devices_of(self, loads: Ints) -> Ints:
        return self.firsts.searchsorted(loads, side="right") - 1


def _encode_json(round_number: int, columns: NamedColumns) -> bytes:
    lists = {name: np.ascontiguousarray(column) for name, column in columns.items()}
    return orjson.dumps({"round": round_number, **lists}, option=orjson.OPT_SERIALIZE_NUMPY)


def _json_cells(column: NDArray[Any]) -> list[bytes]:
    """Each value as JSON. Writing a whole column and cutting it up is several times quicker than `repr`."""
    text = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[1:-1].split(b",") if len(column) else []


def _fields(batch: Batch) -> dict[str, NDArray[Any]]:
    """The columns by their names on the wire, leaving out optional ones that add no information."""
    fields = {name: column for name, column in vars(batch).items() if name not in _NOT_AS_THEY_ARE}
    if isinstance(batch, Reports) and not np.isnan(batch.mean_kw).all():
        fields["power_kw"] = batch.power_kw()
    for name in ("min_on_s", "offset_c", "opted_out"):
        if name in vars(batch) and (column := getattr(batch, name)).any():
            fields[name] = column
    return fields


def info_columns(loads: Parameters, labels: Sequence[str] = KIND_LABELS) -> dict[str, list[Any]]:
    """The `info` columns as plain lists. `labels` names the kinds, in the order of their codes."""
    columns = {name: column.tolist() for name, column in vars(loads).items()}
    return columns | {
        "kind": [labels[code] for code in columns["kind"]],
        "room_c": [None if math.isnan(room_c) else room_c for room_c in columns["room_c"]],
    }


def info_fields(loads: Parameters, labels: Sequence[str] = KIND_LABELS) -> dict[str, list[Any]]:
    """The lists of a hub's `info`, leaving out optional ones that hold only defaults."""
    columns = info_columns(loads, labels)
    left_out = [name for name in _ZERO_UNLESS_GIVEN if not any(columns[name])]
    if loads.kind.max() < len(KIND_LABELS):
        left_out += _IMPLIED_BY_BUILT_IN_KINDS
    if any(takes_offset := columns.pop("takes_offset")):
        columns["accepts"] = ["offset" if takes else "on-off" for takes in takes_offset]
    return {name: cells for name, cells in columns.items() if name not in left_out}


def info_values(info: Info | HubInfo, labels: Sequence[str] = KIND_LABELS) -> Floats | None:
    """A row for each column of `Parameters`, and a column for each load. None for an unknown kind."""
    count = 1 if isinstance(info, Info) else len(info.ids)
    given = (
        {name: [cell] for name, cell in vars(info).items()} if isinstance(info, Info) else dict(vars(info))
    )
    if not set(given["kind"] or ()) <= set(labels):
        return None
    given["kind"] = [labels.index(label) for label in given["kind"] or ()]
    given["takes_offset"] = [accepts == "offset" for accepts in given["accepts"] or ()]
    given |= {name: given[name] or [np.nan] * count for name in ("lockout_s", "room_c")}
    values = np.array([given[name] or [0.0] * count for name in _INFO_COLUMNS], dtype=np.float64)
    codes = values[_INFO_COLUMNS.index("kind")].astype(np.uint8)
    is_built_in = codes < len(KIND_LABELS)
    values[_IMPLIED_ROWS, is_built_in] = _IMPLIED_VALUES[:, codes[is_built_in]]
    return values


def hub_rows(
    message: HubCommand | HubReport, single: type[Command | Report], first: int, size: int
) -> list[tuple[Any, ...]] | None:
    """Each load's position, and then the fields of its `single` message. None unless the rows fit the hub."""
    places = range(len(message.on)) if message.loads is None else message.loads
    if not places or max(places) >= size or (message.loads is None and len(places) < size):
        return None
    columns = [getattr(message, name) or repeat(default) for name, default in _defaults(single)]
    return list(zip([first + place for place in places], repeat(message.round), *columns, strict=False))


@cache
def _defaults(single: type[Command | Report]) -> list[tuple[str, Any]]:
    return [(name, field.default) for name, field in single.model_fields.items() if name != "round"]


def hub_commands(message: HubCommand, first: int, size: int) -> Commands | None:
    """None unless the rows fit a hub of `size` loads, the first of which is at `first`."""
    columns = _columns(message, ("loads", "on", "offset_c"))
    loads = _positions(columns, first, size)
    if loads is None:
        return None
    offset_c = columns.get("offset_c", constant(0.0, len(loads)))
    return Commands(loads, constant(message.round, len(loads)), columns["on"], offset_c)


def hub_reports(message: HubReport, first: int, size: int) -> Reports | None:
    return _reports(message.round, _columns(message, _REPORT_COLUMNS), first, size)


def binary_hub_reports(payload: bytes, first: int, size: int) -> Reports | None:
    message = decode_binary(payload)
    return None if message is None else _reports(*message, first, size)


def _reports(round_number: int, columns: NamedColumns, first: int, size: int) -> Reports | None:
    loads = _positions(columns, first, size)
    if loads is None:
        return None
    count = len(loads)
    return Reports(
        load=loads,
        round=constant(round_number, count),
        controllable_kw=columns["controllable_kw"],
        override_kw=columns["override_kw"],
        override=columns["override"],
        temp_c=columns["temp_c"],
        on=columns["on"],
        lockout_s=columns["lockout_s"],
        command_round=columns.get("command_round", constant(0, count)),
        mean_kw=columns.get("power_kw", constant(np.nan, count)),
        min_on_s=columns.get("min_on_s", constant(0.0, count)),
        offset_c=columns.get("offset_c", constant(0.0, count)),
        opted_out=columns.get("opted_out", constant(False, count)),
        desired_c=columns.get("desired_c"),
    )


def _positions(columns: NamedColumns, first: int, size: int) -> Ints | None:
    places: Ints | None = columns.get("loads")
    if places is None:
        return np.arange(first, first + size) if len(columns["on"]) == size else None
    return first + places if len(places) and places.max() < size else None


def _columns(message: HubCommand | HubReport, names: Sequence[str]) -> NamedColumns:
    return {name: _array(name, cells) for name in names if (cells := getattr(message, name)) is not None}


def _array(name: str, cells: list[Any]) -> NDArray[Any]:
    """A list as an array. `bytearray` and `struct` convert it in half the time that numpy takes."""
    if name in ("on", "override", "opted_out"):
        return np.frombuffer(bytearray(cells), dtype=bool)
    code, kind = ("q", np.int64) if name in ("loads", "command_round") else ("d", np.float64)
    return np.frombuffer(bytearray(struct.Struct(f"{len(cells)}{code}").pack(*cells)), dtype=kind)
