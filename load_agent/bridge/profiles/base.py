"""What a profile is: the topics and payloads of one make of device. Profiles do no I/O."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from load_agent.bridge.settings import Device

_MAX_PAYLOAD_BYTES = 65_536
_ON_WORDS, _OFF_WORDS = ("on", "true", "1"), ("off", "false", "0")
_ONLINE_WORDS, _OFFLINE_WORDS = ("online", "true", "1"), ("offline", "false", "0")

ABSENT: Any = object()
"""A partial update leaves a field out, which says nothing. A null says that there is no reading."""


class Heard(NamedTuple):
    """A message from a device, with its JSON parsed. One that is not JSON is kept as text."""

    content: Any
    retained: bool
    at_s: float
    unix_s: float | None = None
    """The calendar's time, to compare with a device's own time stamps."""


class Publication(NamedTuple):
    """A message to a device. It is never retained."""

    topic: str
    payload: str


class RelayState(NamedTuple):
    """Whether the relay is closed, and whether the plug says so in reply to an "off"."""

    closed: bool
    answers_open: bool = False


class Power(NamedTuple):
    """A meter's reading, or None where it has none."""

    kw: float | None


class Temperature(NamedTuple):
    """A sensor's reading, or None with the reason."""

    temp_c: float | None
    why_none: str = "its sensor gives no reading"
    age_s: float = 0.0


class Presence(NamedTuple):
    """What the broker or a gateway says of the plug's connection."""

    online: bool


class Complaint(NamedTuple):
    """A refusal by the device, as a phrase for its owner."""

    text: str


class PlugFault(NamedTuple):
    """What the plug's own protection reports, or None when it reports that all is well."""

    name: str | None


class LeaseCancelled(NamedTuple):
    """The plug's answer to a cancellation. It is not certain if it may be for another of its relays."""

    is_certain: bool = True


Observation = RelayState | Power | Temperature | Presence | Complaint | PlugFault | LeaseCancelled
Decoder = Callable[[Heard], Iterator[Observation]]


class Source:
    """Something that the bridge listens to, and may ask for news."""

    def __init__(self, decoders: dict[str, Decoder], polls: list[Publication], where: str) -> None:
        self.decoders, self.polls = decoders, polls
        self.where = where
        """Where its readings are expected, for a message that says that none came."""


class Plug(Source, ABC):
    """A relay, perhaps with a meter."""

    keeps_timer = False
    """Whether a lease's timer runs on after the relay is closed."""
    meter_address: str | None = None
    """Where its power is read, if the devices file decides that. Two units should not share it."""

    @abstractmethod
    def close(self) -> Publication: ...

    @abstractmethod
    def open(self, lease_s: float | None) -> Publication:
        """With `lease_s`, the plug closes again by itself after that long."""

    def cancel_lease(self) -> Publication | None:
        """Ends the timer. Unless the plug `keeps_timer`, it is sent only while the relay is open."""
        return None

    @property
    def address(self) -> str:
        """Tells this relay from every other, whatever the devices file calls it."""
        return " ".join(self.close())


def parse(payload: bytes) -> Any:
    if len(payload) > _MAX_PAYLOAD_BYTES:
        return ABSENT
    text = payload.decode(errors="replace").strip()
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def lookup(content: Any, path: str | None) -> Any:
    """The value at a dotted path such as `ENERGY.Power.0`, or ABSENT. No path means the whole payload."""
    for key in path.removeprefix("$.").split(".") if path else ():
        if isinstance(content, dict):
            content = content.get(key, ABSENT)
        elif isinstance(content, list) and key in map(str, range(len(content))):
            content = content[int(key)]
        else:
            return ABSENT
    return content


def as_number(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def relay_state(value: Any, device: Device, answers_open: bool = False) -> Iterator[RelayState]:
    on_words = _ON_WORDS if device.on_text is None else (device.on_text.lower(),)
    off_words = _OFF_WORDS if device.off_text is None else (device.off_text.lower(),)
    if (closed := _as_flag(value, on_words, off_words)) is not None:
        yield RelayState(closed, answers_open and not closed)


def power(value: Any, unit: str = "W") -> Iterator[Power]:
    """A list holds the phases, which are summed."""
    if value is not ABSENT:
        phases = [as_number(one) for one in (value if isinstance(value, list) and value else [value])]
        number = None if None in phases else as_number(sum(filter(None, phases)))
        yield Power(number / 1000 if number is not None and unit == "W" else number)


def temperature(value: Any, unit: object = "C", age_s: float = 0.0) -> Iterator[Temperature]:
    if value is not ABSENT:
        number = as_number(value)
        yield Temperature((number - 32) / 1.8 if number is not None and unit == "F" else number, age_s=age_s)


def presence(heard: Heard) -> Iterator[Presence]:
    value = heard.content.get("state") if isinstance(heard.content, dict) else heard.content
    if (online := _as_flag(value, _ONLINE_WORDS, _OFFLINE_WORDS)) is not None:
        yield Presence(online)


def _as_flag(value: Any, true_words: tuple[str, ...], false_words: tuple[str, ...]) -> bool | None:
    word = str(value).lower() if isinstance(value, str | int) else None
    return True if word in true_words else False if word in false_words else None
