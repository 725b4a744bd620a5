"""Zigbee2MQTT. It has no lease, and each of its messages repeats the fields in its cache."""

import json
import math
from collections.abc import Iterator

from load_agent.bridge.profiles import base
from load_agent.bridge.profiles.base import ABSENT, Heard, Observation, Publication, lookup
from load_agent.bridge.settings import Device

# Both are shares of `timeout_s`: 5 s and 15 s by default. Plugs commonly report power every 10 s at most.
_REPLAY_SHARE, _OLD_POWER_SHARE = 1 / 12, 1 / 4


class _Gateway:
    """Follows Zigbee2MQTT itself, which replays its whole cache as it starts, however old that is."""

    def __init__(self, device: Device, name: str) -> None:
        root = device.base_topic.rstrip("/")
        self.state_topic = f"{root}/bridge/state"
        self.device_topic = f"{root}/{name.removeprefix(f'{root}/')}"
        self._replay_s, self._replays_until_s = _REPLAY_SHARE * device.timeout_s, -math.inf

    def decode_state(self, heard: Heard) -> Iterator[base.Presence]:
        for presence in base.presence(heard):
            if presence.online and not heard.retained:
                self._replays_until_s = heard.at_s + self._replay_s
            yield presence

    def is_news(self, heard: Heard) -> bool:
        return not heard.retained and heard.at_s >= self._replays_until_s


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
            f"{topic}/availability": base.presence,
            self._gateway.state_topic: self._gateway.decode_state,
        }
        poll = Publication(f"{topic}/get", json.dumps({self._key: ""}))
        super().__init__(decoders, [poll], f"{self._key} in {topic}")

    def close(self) -> Publication:
        return self._set("ON")

    def open(self, lease_s: float | None) -> Publication:
        return self._set("OFF")

    def _set(self, state: str) -> Publication:
        return Publication(f"{self._gateway.device_topic}/set", json.dumps({self._key: state}))

    def _decode(self, heard: Heard) -> Iterator[Observation]:
        if not self._gateway.is_news(heard):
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
            self._gateway.state_topic: self._gateway.decode_state,
        }
        super().__init__(decoders, [], f"{self._path} in {topic}")

    def _decode(self, heard: Heard) -> Iterator[Observation]:
        if self._gateway.is_news(heard):
            yield from base.temperature(lookup(heard.content, self._path))
