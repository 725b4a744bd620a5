"""A hub's report in binary: a MessagePack map with the JSON report's fields, and each list packed."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from fleet_wire.protocol.messages import (
    MAX_HUB_PAYLOAD_BYTES,
    MAX_HUB_SIZE,
    MAX_OFFSET_C,
    MAX_POWER_KW,
    MAX_ROUND,
    MAX_TEMP_C,
    MAX_TIMER_S,
    MIN_TEMP_C,
    NO_ROUND,
    HubReport,
)

NamedColumns = Mapping[str, NDArray[Any]]


class _Cell(NamedTuple):
    packed_as: str
    held_as: type
    least: float
    most: float


_POWER, _TIMER = _Cell("<f8", np.float64, 0, MAX_POWER_KW), _Cell("<f8", np.float64, 0, MAX_TIMER_S)
_FLAG, _TEMP = _Cell("u1", np.bool_, 0, 1), _Cell("<f8", np.float64, MIN_TEMP_C, MAX_TEMP_C)
_CELLS = {
    "loads": _Cell("<u4", np.int64, 0, MAX_HUB_SIZE - 1),
    "controllable_kw": _POWER,
    "override_kw": _POWER,
    "override": _FLAG,
    "temp_c": _TEMP,
    "on": _FLAG,
    "lockout_s": _TIMER,
    "command_round": _Cell("<u4", np.int64, 0, MAX_ROUND),
    "power_kw": _POWER,
    "min_on_s": _TIMER,
    "desired_c": _TEMP,
    "offset_c": _Cell("<f8", np.float64, -MAX_OFFSET_C, MAX_OFFSET_C),
    "opted_out": _FLAG,
}
_FIELDS = [
    (name, bytes) if HubReport.model_fields[name].is_required() else (name, bytes | None, None)
    for name in _CELLS
]
_Packed = msgspec.defstruct(
    "_Packed", [("round", Annotated[int, msgspec.Meta(ge=1, le=MAX_ROUND)], NO_ROUND), *_FIELDS], kw_only=True
)
# MessagePack's three ways to begin a map. No JSON text begins with any.
_MAP_MARKERS = tuple(bytes([marker]) for marker in (*range(0x80, 0x90), 0xDE, 0xDF))


def is_binary(payload: bytes) -> bool:
    return payload.startswith(_MAP_MARKERS)


def encode_binary(round_number: int, columns: NamedColumns) -> bytes:
    packed = {
        name: np.ascontiguousarray(column, _CELLS[name].packed_as).data for name, column in columns.items()
    }
    return msgspec.msgpack.encode({"round": round_number, **packed})


def decode_binary(payload: bytes) -> tuple[int, NamedColumns] | None:
    """The report's round and columns, or None for anything that `HubReport` would refuse in JSON."""
    if len(payload) > MAX_HUB_PAYLOAD_BYTES:
        return None
    try:
        fields = msgspec.structs.asdict(msgspec.msgpack.decode(payload, type=_Packed))
        round_number = fields.pop("round")
        columns = {
            name: _unpacked(cells, _CELLS[name]) for name, cells in fields.items() if cells is not None
        }
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    return (round_number, columns) if len(set(map(len, columns.values()))) == 1 else None


def _unpacked(cells: bytes, kind: _Cell) -> NDArray[Any]:
    """Unpack a column. Raises ValueError if it is empty, cut short, or has a value out of range or NaN."""
    column = np.frombuffer(cells, kind.packed_as)
    # On a hub's few values, `argmin` takes a third of the time of `min`.
    if not kind.least <= column.item(column.argmin()) <= column.item(column.argmax()) <= kind.most:
        raise ValueError("a value is out of range")
    return column.astype(kind.held_as, copy=False)
