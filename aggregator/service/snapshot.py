"""Store plain values, and the attributes of a controller, as JSON and raw arrays.

Not pickle: run folders get passed around, and opening one must never run code that it brings along.
"""

import json
import sys
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np
from pydantic import BaseModel

from aggregator.compat import renamed
from fleet_core.arrays import Columns

_OWN_PACKAGES = ("aggregator", "fleet_core", "fleet_wire", "thermofleet")
# The project's classes go by their names alone, so that they can move.
_OURS = "thermofleet"
_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


class _UnstorableError(Exception):
    pass


class Freezer:
    """Turns values into bytes. `modules` are those, beside the project's own, whose classes may be stored."""

    def __init__(self, modules: Collection[str]) -> None:
        self._modules = modules
        self._buffers: list[bytes] = []
        self._within: set[int] = set()
        self._storable: set[type] = set()
        self.left_out: set[str] = set()
        """The attributes that could not be stored."""

    def freeze(self, value: object) -> bytes:
        self._buffers = []
        header = json.dumps([self._node(value), [len(buffer) for buffer in self._buffers]])
        return b"".join([header.encode(), b"\n", *self._buffers])

    def _node(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if id(value) in self._within:
            raise _UnstorableError
        self._within.add(id(value))
        try:
            return self._compound(value)
        finally:
            self._within.remove(id(value))

    def _array(self, array: Any) -> Any:
        if array.dtype == object:
            try:
                self._buffers.append("\0".join(array.tolist()).encode())
            except TypeError as error:
                raise _UnstorableError from error
            return ["names", len(self._buffers) - 1, len(array)]
        if array.dtype.kind not in "biufU":
            raise _UnstorableError
        self._buffers.append(array.tobytes())
        return ["array", len(self._buffers) - 1, array.dtype.str, array.shape]

    def _compound(self, value: Any) -> Any:
        kind = type(value)
        if kind in _CONTAINERS.values():
            return [kind.__name__, [self._node(entry) for entry in value]]
        if kind is deque:
            return ["deque", [self._node(entry) for entry in value], value.maxlen]
        if kind is dict:
            return ["dict", [[self._node(key), self._node(entry)] for key, entry in value.items()]]
        if kind is np.random.Generator:
            return ["generator", self._node(value.bit_generator.state)]
        name = [_OURS if is_ours(kind.__module__) else kind.__module__, kind.__qualname__]
        if kind not in self._storable and _find_class(name, self._modules) is not kind:
            raise _UnstorableError
        self._storable.add(kind)
        if isinstance(value, BaseModel):
            return ["model", name, value.model_dump_json()]
        if isinstance(value, tuple):
            return ["record", name, [self._node(entry) for entry in value]]
        if not hasattr(value, "__dict__") or isinstance(value, int | str):
            raise _UnstorableError
        fields = {}
        for field, entry in vars(value).items():
            try:
                fields[field] = self._node(entry)
            except _UnstorableError:
                self.left_out.add(f"{kind.__name__}.{field}")
        return ["object", name, fields]


class Thawer:
    """Reads what a `Freezer` wrote. Raises ValueError, LookupError or TypeError on anything else."""

    def __init__(self, frozen: bytes, modules: Collection[str]) -> None:
        self._modules = modules
        header, _, body = frozen.partition(b"\n")
        self.root, sizes = json.loads(header)
        if sum(sizes) != len(body):
            raise ValueError("it is cut short")
        ends = np.cumsum(sizes).tolist()
        self._buffers = [body[end - size : end] for size, end in zip(sizes, ends, strict=True)]

    def thaw(self, fresh: object = None) -> Any:
        """Objects in `fresh` are filled in place, and keep the attributes that were left out."""
        return self.value(self.root, fresh)

    def value(self, node: Any, fresh: Any = None) -> Any:
        match node:
            case ["array", index, dtype, shape]:
                return np.frombuffer(self._buffers[index], dtype=dtype).reshape(shape).copy()
            case ["names", index, count]:
                return np.array(self._buffers[index].decode().split("\0")[:count], dtype=object)
            case ["dict", pairs]:
                known = fresh if isinstance(fresh, dict) else {}
                return {(key := self.value(at)): self.value(entry, known.get(key)) for at, entry in pairs}
            case ["deque", entries, longest]:
                return deque(map(self.value, entries), longest)
            case ["generator", state]:
                generator = fresh if isinstance(fresh, np.random.Generator) else np.random.default_rng()
                generator.bit_generator.state = self.value(state)
                return generator
            case [container, entries]:
                return _CONTAINERS[container](map(self.value, entries))
            case [form, name, content]:
                return self._instance(form, _find_class(name, self._modules), content, fresh)
        return node

    def _instance(self, form: str, kind: Any, content: Any, fresh: Any) -> Any:
        if kind is None:
            raise LookupError("it names a class that is not here")
        if form == "model" and issubclass(kind, BaseModel):
            return kind.model_validate_json(content)
        if form == "record":
            return tuple.__new__(kind, map(self.value, content))
        instance = fresh if type(fresh) is kind else object.__new__(kind)
        fields = vars(instance)
        fields.update({field: self.value(entry, fields.get(field)) for field, entry in dict(content).items()})
        if isinstance(instance, Columns) and is_ours(kind.__module__):
            # A table that an earlier release stored gets the columns that have been added since.
            return kind(**fields)
        return instance


def is_ours(module: str) -> bool:
    return module.partition(".")[0] in _OWN_PACKAGES


def _find_class(name: list[str], modules: Collection[str]) -> type | None:
    """Among the modules that are already imported: nothing is imported on a file's word."""
    home, qualified_name = name
    if is_ours(home):
        qualified_name = renamed.CLASSES.get(qualified_name, qualified_name)
    for module in (
        sorted(filter(is_ours, list(sys.modules))) if is_ours(home) else {home}.intersection(modules)
    ):
        found: object = sys.modules.get(module)
        for part in qualified_name.split("."):
            found = getattr(found, "__dict__", {}).get(part)
        if isinstance(found, type) and found.__module__ == module:
            return found
    return None
