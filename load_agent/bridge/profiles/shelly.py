"""Shelly, from the second generation on, by RPC over MQTT. A lease is `toggle_after`."""

import json
from collections.abc import Callable, Iterator
from typing import Any

from load_agent.bridge.profiles import base
from load_agent.bridge.profiles.base import ABSENT, Heard, Observation, Publication, lookup
from load_agent.bridge.settings import Device

# A reply names only its request's id. Each channel has ids of its own, as two may share the reply topic.
_STATUS_ID, _CLOSE_ID, _OPEN_ID, _CANCEL_ID = 1, 100, 200, 300
_PROTECTIONS = ("overtemp", "overpower", "overvoltage", "undervoltage", "overcurrent")


def _request(topic: str, request_id: int, method: str, **params: object) -> Publication:
    request = {"id": request_id, "src": f"{topic}/thermofleet", "method": method, "params": params}
    return Publication(f"{topic}/rpc", json.dumps(request))


def _reply_topic(topic: str) -> str:
    return f"{topic}/thermofleet/rpc"


def _decoders(
    topic: str, component: str, decode: Callable[[Any], Iterator[Observation]]
) -> dict[str, base.Decoder]:
    """A component's status comes by itself, in part within a notification, or within a reply."""
    return {
        f"{topic}/status/{component}": lambda heard: decode(heard.content),
        f"{topic}/events/rpc": lambda heard: decode(lookup(heard.content, f"params.{component}")),
        _reply_topic(topic): lambda heard: decode(lookup(heard.content, f"result.{component}")),
    }


class ShellyPlug(base.Plug):
    """One switch of a Shelly device."""

    def __init__(self, device: Device, topic: str) -> None:
        self._device, self._topic, self._channel = device, topic, device.channel or 0
        decoders = _decoders(topic, f"switch:{self._channel}", self._decode_switch)
        self._decode_status_reply = decoders[_reply_topic(topic)]
        decoders |= {
            _reply_topic(topic): self._decode_reply,
            f"{topic}/events/rpc": self._decode_notification,
            f"{topic}/online": base.presence,
        }
        where = f"switch:{self._channel} in reply to {topic}/rpc"
        super().__init__(decoders, [_request(topic, _STATUS_ID, "Shelly.GetStatus")], where)

    def close(self) -> Publication:
        return _request(self._topic, _CLOSE_ID + self._channel, "Switch.Set", id=self._channel, on=True)

    def open(self, lease_s: float | None) -> Publication:
        lease = {} if lease_s is None else {"toggle_after": lease_s}
        return _request(
            self._topic, _OPEN_ID + self._channel, "Switch.Set", id=self._channel, on=False, **lease
        )

    def cancel_lease(self) -> Publication:
        return _request(self._topic, _CANCEL_ID + self._channel, "Switch.Set", id=self._channel, on=False)

    @property
    def address(self) -> str:
        return f"{self._topic}/rpc switch:{self._channel}"

    def _decode_notification(self, heard: Heard) -> Iterator[Observation]:
        is_whole = lookup(heard.content, "method") == "NotifyFullStatus"
        return self._decode_switch(lookup(heard.content, f"params.switch:{self._channel}"), is_whole)

    def _decode_switch(self, status: Any, is_whole: bool = True) -> Iterator[Observation]:
        errors, source = lookup(status, "errors"), lookup(status, "source")
        if isinstance(errors, list) and errors:
            yield base.PlugFault(", ".join(map(str, errors))[:200])
        elif not is_whole and source in _PROTECTIONS and lookup(status, "output") is False:
            yield base.PlugFault(source)
        elif errors is not ABSENT or (is_whole and isinstance(lookup(status, "output"), bool)):
            # A whole status leaves `errors` out when there are none.
            yield base.PlugFault(None)
        # The `temperature` in here is the relay's own.
        yield from base.relay_state(lookup(status, "output"), self._device)
        yield from base.power(lookup(status, "apower"))

    def _decode_reply(self, heard: Heard) -> Iterator[Observation]:
        request_id = lookup(heard.content, "id")
        if request_id not in [first + self._channel for first in (_CLOSE_ID, _OPEN_ID, _CANCEL_ID)]:
            yield from self._decode_status_reply(heard)
        elif (message := lookup(heard.content, "error.message")) is not ABSENT:
            yield base.Complaint(f"its plug refused to switch: {str(message)[:200]}")
        elif request_id == _CANCEL_ID + self._channel:
            yield base.LeaseCancelled()
        elif isinstance(lookup(heard.content, "result.was_on"), bool):
            opened = request_id == _OPEN_ID + self._channel
            yield base.RelayState(closed=not opened, answers_open=opened)


class ShellySensor(base.Source):
    """A thermometer on the plug's add-on, a Shelly H&T, or the component that `temp_path` names."""

    def __init__(self, device: Device, topic: str) -> None:
        usual = "temperature:100" if topic == device.topic else "temperature:0"
        component = (device.temp_path or usual).partition(".")[0]
        decoders = _decoders(topic, component, lambda status: base.temperature(lookup(status, "tC")))
        poll = _request(topic, _STATUS_ID, "Shelly.GetStatus")
        super().__init__(decoders, [poll], f"{component} of {topic}")
