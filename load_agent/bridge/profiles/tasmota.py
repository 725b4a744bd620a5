"""Tasmota. A lease is `TimedPower`, which versions after 13.3.0 have."""

import math
import re
from collections.abc import Iterator
from typing import Any

from load_agent.bridge.profiles import base
from load_agent.bridge.profiles.base import ABSENT, Heard, Observation, Publication, lookup
from load_agent.bridge.settings import Device

# These are the temperatures of the plug's own chips and board.
_NOT_THE_ROOM = ("ESP32", "ANALOG", "ENERGY")
# What it says on WARNING as it cuts the power at one of its own limits.
_LIMITS = ("MaxPowerReached", "MaxPowerReachedRetry", "MaxEnergyReached")


class _Topics:
    def __init__(self, device: Device, topic: str) -> None:
        self._pattern = device.full_topic.rstrip("/").replace("%topic%", topic)

    def of(self, prefix: str, leaf: str) -> str:
        return f"{self._pattern.replace('%prefix%', prefix)}/{leaf}"


class TasmotaPlug(base.Plug):
    """One relay of a Tasmota device."""

    keeps_timer = True

    def __init__(self, device: Device, topic: str) -> None:
        self._device, self._channel = device, device.channel or 1
        self._relays: int | None = None
        """How many the device has, once it has told its whole state."""
        self._topics = topics = _Topics(device, topic)
        # A device with one relay says POWER, unless SetOption26 is on.
        self._keys = ("POWER", "POWER1") if self._channel == 1 else (f"POWER{self._channel}",)
        decoders: dict[str, base.Decoder] = {
            # With SetOption4, a reply comes on the topic of its command and not on RESULT.
            **{
                topics.of("stat", leaf): self._decode_result
                for leaf in ("RESULT", "TIMEDPOWER", f"TIMEDPOWER{self._channel}", "COMMAND")
            },
            **{topics.of("stat", key): self._decode_power_topic for key in self._keys},
            topics.of("stat", "WARNING"): self._decode_warning,
            topics.of("tele", "STATE"): self._decode_state,
            topics.of("stat", "STATUS11"): self._decode_state,
            topics.of("tele", "SENSOR"): self._decode_energy,
            topics.of("stat", "STATUS10"): self._decode_energy,
            topics.of("tele", "LWT"): base.presence,
        }
        polls = [Publication(topics.of("cmnd", "STATUS"), number) for number in ("11", "10")]
        super().__init__(decoders, polls, topics.of("stat", "STATUS11"))
        self.meter_address = device.power_path and f"{device.power_path} in {topics.of('tele', 'SENSOR')}"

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
            yield base.LeaseCancelled(is_certain=False)
        if lookup(heard.content, f"TimedPower{self._channel}") == "Done":
            yield base.LeaseCancelled()
        elif lookup(heard.content, "TimedPower") == "Done":
            yield base.LeaseCancelled(is_certain=self._relays == 1)
        # Anyone's `State` query is answered here too, with more fields.
        is_reply = isinstance(heard.content, dict) and len(heard.content) == 1
        yield from self._relay_in(heard.content, is_reply)

    def _decode_power_topic(self, heard: Heard) -> Iterator[Observation]:
        """It holds a bare word, or with SetOption4 what RESULT would."""
        content = heard.content if isinstance(heard.content, dict) else {self._keys[0]: heard.content}
        return self._relay_in(content, is_reply=True)

    def _decode_warning(self, heard: Heard) -> Iterator[Observation]:
        for limit in _LIMITS:
            if lookup(heard.content, limit) is not ABSENT:
                yield base.PlugFault(limit)

    def _decode_state(self, heard: Heard) -> Iterator[Observation]:
        state = _unwrapped(heard.content, "StatusSTS")
        if isinstance(state, dict) and (keys := [key for key in state if re.fullmatch(r"POWER\d*", key)]):
            self._relays = len(keys)
        yield from self._relay_in(state, is_reply=False)

    def _relay_in(self, content: Any, is_reply: bool) -> Iterator[Observation]:
        for key in self._keys:
            for state in base.relay_state(lookup(content, key), self._device, is_reply):
                if state.closed:
                    # Tasmota never says that a fault has ended, so it stands until someone switches on.
                    yield base.PlugFault(None)
                yield state

    def _decode_energy(self, heard: Heard) -> Iterator[Observation]:
        path = self._device.power_path
        watts = lookup(_unwrapped(heard.content, "StatusSNS"), path or "ENERGY.Power")
        if path or self._relays == 1:
            yield from base.power(watts)
        elif self._relays is None or watts is ABSENT:
            # Only the number of relays tells whose power this is.
            return
        elif isinstance(watts, list) and len(watts) == self._relays:
            yield from base.power(lookup(watts, str(self._channel - 1)))
        else:
            yield base.Complaint(
                f"its plug's {self._relays} relays share a meter, so it reports its rated power. "
                'If the meter measures this unit alone, set power_path = "ENERGY.Power"'
            )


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
