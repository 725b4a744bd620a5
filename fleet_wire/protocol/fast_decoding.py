"""Decode commands and reports, which come by the million, several times faster than pydantic does.

msgspec gets the types and bounds of the pydantic model, and takes only payloads in the plain form: known
fields, and flags as `true` and `false`. pydantic judges all the others, so the same payloads pass either way.
"""

from collections.abc import Callable
from dataclasses import asdict
from functools import reduce
from operator import or_
from types import UnionType
from typing import Annotated, Any, Generic, TypeVar, Union, get_args, get_origin

import msgspec
from pydantic import Strict
from pydantic.fields import FieldInfo

from fleet_wire.protocol.messages import (
    MAX_AGENT_PAYLOAD_BYTES,
    MAX_HUB_PAYLOAD_BYTES,
    Command,
    HubCommand,
    HubMessage,
    HubReport,
    Report,
    check_lengths,
    decode,
)

MessageT = TypeVar("MessageT", Command, Report, HubCommand, HubReport)

field_values: Callable[[Any], tuple[Any, ...]] = msgspec.structs.astuple
"""The field values of a message from a `FastDecoder`, in the order of its model's fields."""


class FastDecoder(Generic[MessageT]):
    """Decodes one kind of message into a plain object that has the model's fields."""

    def __init__(self, model: type[MessageT]) -> None:
        is_hub = issubclass(model, HubMessage)
        self._model: type[MessageT] = model
        self._most_bytes: int = MAX_HUB_PAYLOAD_BYTES if is_hub else MAX_AGENT_PAYLOAD_BYTES
        fields = [_struct_field(name, field) for name, field in model.model_fields.items()]
        checks = {"__post_init__": lambda message: check_lengths(field_values(message))} if is_hub else {}
        self._struct: Any = msgspec.defstruct(
            model.__name__, fields, namespace=checks, kw_only=True, forbid_unknown_fields=True, gc=False
        )
        self._decode_plain: Callable[[bytes], MessageT] = msgspec.json.Decoder(self._struct).decode

    def decode(self, payload: bytes) -> MessageT | None:
        """The message, or None for anything else."""
        if len(payload) > self._most_bytes:
            return None
        try:
            return self._decode_plain(payload)
        except (msgspec.DecodeError, UnicodeDecodeError):
            message = decode(self._model, payload, self._most_bytes)
            return None if message is None else self._struct(**vars(message))


def _struct_field(name: str, field: FieldInfo) -> tuple[str, Any, Any]:
    default = msgspec.NODEFAULT if field.is_required() else field.default
    return name, _bounded(field.annotation, field.metadata), default


def _bounded(kind: Any, rules: list[Any]) -> Any:
    """A pydantic field's type, with its bounds as msgspec writes them. Any other rule raises TypeError."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        field: FieldInfo = parts[1]
        return _bounded(parts[0], field.metadata)
    if origin is list:
        kind = list[_bounded(parts[0], [])]  # type: ignore[misc]
    elif origin in (Union, UnionType):
        kind = reduce(or_, (_bounded(part, []) for part in parts))
    bounds = {name: at for rule in rules if not isinstance(rule, Strict) for name, at in asdict(rule).items()}
    return Annotated[kind, msgspec.Meta(**bounds)] if bounds else kind
