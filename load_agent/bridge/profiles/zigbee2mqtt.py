"""Zigbee2MQTT. It has no lease, and each of its messages repeats the fields in its cache."""

import json
import math
from collections.abc import Iterator
from datetime import datetime

from load_agent.bridge.profiles import base
from load_agent.bridge.profiles.base import ABSENT, Heard, Observation, Publication, lookup
from load_agent.bridge.settings import Device

# Both are shares of `timeout_s`: 5 s and 15 s by default. Plugs commonly report power every 10 s at most.
_REPLAY_SHARE, _OLD_POWER_SHARE = 1 / 12, 1 / 4


def _age_s(heard: Heard) -> float | None:
    """How long ago the gateway last heard the device. It says so only if its `last_seen` option is on."""
    stamp = lookup(heard.content, "last_seen")
    if heard.unix_s is None:
        return None
    if (epoch_ms := base.as_number(stamp)) is not None:
        return max(heard.unix_s - epoch_ms / 1000, 0.0)
    try:
        return max(heard.unix_s - datetime.fromisoformat(stamp).timestamp(), 0.0)
    except (TypeError, ValueError, OverflowError, OSError):
        return None


class _Gateway:
    """Tells a device's news from the cache that Zigbee2MQTT replays, however old that is.

    It does so as it starts, and before version 2.12.1 also whenever Home Assistant starts.
    """

    def __init__(self, device: Device, name: str) -> None:
        root = device.base_topic.rstrip("/")
        self.state_topic = f"{root}/bridge/state"
        self.device_topic = f"{root}/{name.removeprefix(f'{root}/')}"
        self.availability_topic = f"{self.device_topic}/availability"
        self._timeout_s, self._replays_until_s = device.timeout_s, -math.inf
        self._is_device_offline = False

    def decode_state(self, heard: Heard) -> Iterator[base.Presence]:
        for presence in base.presence(heard):
            if presence.online and not heard.retained:
                self._replays_until_s = heard.at_s + _REPLAY_SHARE * self._timeout_s
            yield presence

    def decode_availability(self, heard: Heard) -> Iterator[base.Presence]:
        for presence in base.presence(heard):
            self._is_device_offline = not presence.online
            yield presence

    def is_news(self, heard: Heard) -> bool:
        if heard.retained or heard.at_s < self._replays_until_s:
            return False
        age_s = _age_s(heard)
        return not self._is_device_offline or (age_s is not None and age_s <= self._timeout_s)


class ZigbeePlug(base.Plug):
    """A plug or relay, by its friendly name."""

    def __init__(self, device: Device, name: str) -> None:
        self._device, self._gateway = device, _Gateway(device, name)
        self._key, topic = device.state_path or "state", self._gateway.device_topic
        self._closed: bool | None = None
        self._watts: object = ABSENT
        self._old_power_until_s = -math.inf
        decoders: dict[str, base.Decoder] = {
            topic: self._decode,
            self._gateway.availability_topic: self._gateway.decode_availability,
            self._gateway.state_topic: self._gateway.decode_state,
        }
        poll = Publication(f"{topic}/get", json.dumps({self._key: ""}))
        super().__init__(decoders, [poll], f"{self._key} in {topic}")
        self.meter_address = f"{device.power_path or 'power'} in {topic}"

    def close(self) -> Publication:
        return self._set("ON")

    def open(self, lease_s: float | None) -> Publication:
        return self._set("OFF")

    def _set(self, state: str) -> Publication:
        return Publication(f"{self._gateway.device_topic}/set", json.dumps({self._key: state}))

    def _decode(self, heard: Heard) -> Iterator[Observation]:
        if not self._gateway.is_news(heard):
            return
        if (_age_s(heard) or 0.0) > self._device.timeout_s:
            yield base.Complaint(
                "a message of its plug was ignored, as its last_seen is old. "
                "If the plug works, check the clocks of both computers"
            )
            return
        for state in base.relay_state(lookup(heard.content, self._key), self._device):
            if self._closed not in (None, state.closed):
                self._old_power_until_s = heard.at_s + _OLD_POWER_SHARE * self._device.timeout_s
            self._closed = state.closed
            yield state
        watts = lookup(heard.content, self._device.power_path or "power")
        # After a switch, the power is that from before it until the plug reports another.
        if watts != self._watts or heard.at_s >= self._old_power_until_s:
            self._watts, self._old_power_until_s = watts, -math.inf
            yield from base.power(watts)


class ZigbeeSensor(base.Source):
    """A thermometer, by its friendly name. It sleeps between reports, so it cannot be asked."""

    def __init__(self, device: Device, name: str) -> None:
        self._gateway, self._path = _Gateway(device, name), device.temp_path or "temperature"
        topic = self._gateway.device_topic
        decoders: dict[str, base.Decoder] = {
            topic: self._decode,
            self._gateway.availability_topic: self._decode_availability,
            self._gateway.state_topic: self._gateway.decode_state,
        }
        super().__init__(decoders, [], f"{self._path} in {topic}")

    def _decode(self, heard: Heard) -> Iterator[Observation]:
        if self._gateway.is_news(heard):
            yield from base.temperature(lookup(heard.content, self._path), age_s=_age_s(heard) or 0.0)

    def _decode_availability(self, heard: Heard) -> Iterator[Observation]:
        for presence in self._gateway.decode_availability(heard):
            if not presence.online:
                yield base.Temperature(None, "its sensor is offline")
