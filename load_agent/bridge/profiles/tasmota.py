"""Tasmota. A lease is `TimedPower`, which versions after 13.3.0 have."""

import math
from collections.abc import Iterator
from typing import Any

from load_agent.bridge.profiles import base
from load_agent.bridge.profiles.base import ABSENT, Heard, Observation, Publication, lookup
from load_agent.bridge.settings import Device

# These are the temperatures of the plug's own chips and board.
_NOT_THE_ROOM = ("ESP32", "ANALOG", "ENERGY")


class _Topics:
    def __init__(self, device: Device, topic: str) -> None:
        self._pattern = device.full_topic.rstrip("/").replace("%topic%", topic)

    def of(self, prefix: str, leaf: str) -> str:
        return f"{self._pattern.replace('%prefix%', prefix)}/{leaf}"


class TasmotaPlug(base.Plug):
    """One relay of a Tasmota device."""

    def __init__(self, device: Device, topic: str) -> None:
        self._device, self._channel = device, device.channel or 1
        self._topics = topics = _Topics(device, topic)
        # A device with one relay says POWER, unless SetOption26 is on.
        self._keys = ("POWER", "POWER1") if self._channel == 1 else (f"POWER{self._channel}",)
        decoders: dict[str, base.Decoder] = {
            topics.of("stat", "RESULT"): self._decode_result,
            **{topics.of("stat", key): self._decode_power_topic for key in self._keys},
            topics.of("tele", "STATE"): self._decode_state,
            topics.of("stat", "STATUS11"): self._decode_state,
            topics.of("tele", "SENSOR"): self._decode_energy,
            topics.of("stat", "STATUS10"): self._decode_energy,
            topics.of("tele", "LWT"): base.presence,
        }
        polls = [Publication(topics.of("cmnd", "STATUS"), number) for number in ("10", "11")]
        super().__init__(decoders, polls, topics.of("stat", "STATUS11"))

    def close(self) -> Publication:
        return Publication(self._topics.of("cmnd", self._keys[0]), "ON")

    def open(self, lease_s: float | None) -> Publication:
        if lease_s is None:
            return Publication(self._topics.of("cmnd", self._keys[0]), "OFF")
        return Publication(self._timer_topic(), f"{math.ceil(lease_s * 1000)},off")

    def cancel_lease(self) -> Publication:
        # Empty, and not 0, which would switch the relay on and 50 ms later off.
        return Publication(self._timer_topic(), "")

    def _timer_topic(self) -> str:
        return self._topics.of("cmnd", f"TimedPower{self._channel}")

    def _decode_result(self, heard: Heard) -> Iterator[Observation]:
        if lookup(heard.content, "Command") == "Unknown":
            yield base.Complaint(
                "its plug did not know a command. If that was TimedPower, it needs a Tasmota "
                "newer than 13.3.0: upgrade it, or set lease_s = 0"
            )
        # Anyone's `State` query is answered here too, with more fields.
        is_reply = isinstance(heard.content, dict) and len(heard.content) == 1
        yield from self._relay_in(heard.content, is_reply)

    def _decode_power_topic(self, heard: Heard) -> Iterator[Observation]:
        yield from base.relay_state(heard.content, self._device, answers_open=True)

    def _decode_state(self, heard: Heard) -> Iterator[Observation]:
        yield from self._relay_in(_unwrapped(heard.content, "StatusSTS"), is_reply=False)

    def _relay_in(self, content: Any, is_reply: bool) -> Iterator[Observation]:
        for key in self._keys:
            yield from base.relay_state(lookup(content, key), self._device, is_reply)

    def _decode_energy(self, heard: Heard) -> Iterator[Observation]:
        watts = lookup(_unwrapped(heard.content, "StatusSNS"), "ENERGY.Power")
        yield from base.power(lookup(watts, str(self._channel - 1)) if isinstance(watts, list) else watts)


class TasmotaSensor(base.Source):
    """A thermometer on a Tasmota device: its only one, or that at `temp_path`."""

    def __init__(self, device: Device, topic: str) -> None:
        self._path, topics = device.temp_path, _Topics(device, topic)
        places = (topics.of("tele", "SENSOR"), topics.of("stat", "STATUS10"))
        where = f"{self._path or 'Temperature'} in {places[0]}"
        poll = Publication(topics.of("cmnd", "STATUS"), "10")
        super().__init__(dict.fromkeys(places, self._decode), [poll], where)

    def _decode(self, heard: Heard) -> Iterator[Observation]:
        sensors = _unwrapped(heard.content, "StatusSNS")
        paths = [self._path] if self._path else _temperature_paths(sensors)
        if len(paths) > 1:
            yield base.Temperature(
                None, f"it has several sensors, so set temp_path to {' or '.join(paths[:8])}"
            )
        elif paths:
            yield from base.temperature(lookup(sensors, paths[0]), lookup(sensors, "TempUnit"))


def _temperature_paths(sensors: Any) -> list[str]:
    names = [name for name in sensors if name not in _NOT_THE_ROOM] if isinstance(sensors, dict) else []
    return [path for name in names if lookup(sensors, path := f"{name}.Temperature") is not ABSENT]


def _unwrapped(content: Any, wrapper: str) -> Any:
    """A reply to `Status` holds what telemetry does, one level down."""
    return content.get(wrapper, content) if isinstance(content, dict) else content
