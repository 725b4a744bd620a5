"""State that a checkpoint must hold, as plain values: numbers, text, arrays, lists and dicts."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, ClassVar


class Stateful:
    """An object that names, in `SAVED`, the attributes that change as a run goes on.

    Each holds a plain value, a dataclass of them, or an object with `state` and `restore` of its own.
    All else comes from the scenario again when a run resumes.
    """

    SAVED: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Any]:
        return {name.lstrip("_"): as_plain(getattr(self, name)) for name in self.SAVED}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Call it on a new object. What an older checkpoint lacks keeps its first value."""
        for name in self.SAVED:
            if (key := name.lstrip("_")) in state:
                setattr(self, name, from_plain(state[key], getattr(self, name)))


def as_plain(value: Any) -> Any:
    if is_dataclass(value):
        return {name: as_plain(field) for name, field in vars(value).items()}
    return value.state() if hasattr(value, "restore") else value


def from_plain(plain: Any, like: Any) -> Any:
    """The reverse of `as_plain`. `like` is a new value of the same kind."""
    if is_dataclass(like) and not isinstance(like, type):
        return type(like)(**{name: from_plain(field, getattr(like, name)) for name, field in plain.items()})
    if hasattr(like, "restore"):
        like.restore(plain)
        return like
    return plain
