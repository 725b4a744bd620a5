"""Any other device, by the topics, payloads and JSON paths in the devices file."""

import math
from collections.abc import Iterator
from functools import partial

from load_agent.bridge.profiles import base
from load_agent.bridge.profiles.base import Heard, Observation, Publication, lookup
from load_agent.bridge.settings import Device


class GenericPlug(base.Plug):
    """A relay with a topic for commands and one for its state. Any of its topics may be the same."""

    def __init__(self, device: Device, command_topic: str, state_topic: str) -> None:
        self._device, self._command_topic = device, command_topic
        self._power_topic = device.power_topic or (state_topic if device.power_path else None)
        topics = (state_topic, self._power_topic, device.availability_topic)
        decoders: dict[str, base.Decoder] = {topic: partial(self._decode, topic) for topic in topics if topic}
        polls = [Publication(device.poll_topic, device.poll_payload)] if device.poll_topic else []
        where = _place(device.state_path, state_topic)
        if not polls and not device.availability_topic:
            where += " (a retained state counts only with an availability_topic)"
        super().__init__(decoders, polls, where)
        self.meter_address = self._power_topic and _place(device.power_path, self._power_topic)

    def close(self) -> Publication:
        return Publication(self._command_topic, self._device.on_payload)

    def open(self, lease_s: float | None) -> Publication:
        payload = self._device.off_payload
        if lease_s is not None:
            payload = payload.replace("{lease_s}", str(math.ceil(lease_s)))
            payload = payload.replace("{lease_ms}", str(math.ceil(lease_s * 1000)))
        return Publication(self._command_topic, payload)

    def _decode(self, topic: str, heard: Heard) -> Iterator[Observation]:
        device = self._device
        if topic == device.availability_topic:
            yield from base.presence(heard)
        if topic == device.state_topic:
            # Nothing tells a reply from a report here.
            yield from base.relay_state(lookup(heard.content, device.state_path), device, answers_open=True)
        if topic == self._power_topic:
            yield from base.power(lookup(heard.content, device.power_path), device.power_unit)


class GenericSensor(base.Source):
    """A temperature on a topic: the whole payload, or what is at `temp_path`."""

    def __init__(self, device: Device, topic: str) -> None:
        def decode(heard: Heard) -> Iterator[Observation]:
            return base.temperature(lookup(heard.content, device.temp_path), device.temp_unit)

        super().__init__({topic: decode}, [], _place(device.temp_path, topic))


def _place(path: str | None, topic: str) -> str:
    return f"{path} in {topic}" if path else topic
