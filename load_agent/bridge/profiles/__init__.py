"""The topics and payloads of each make of device."""

from collections.abc import Callable

from load_agent.bridge.profiles.base import Plug, Source
from load_agent.bridge.profiles.generic import GenericPlug, GenericSensor
from load_agent.bridge.profiles.shelly import ShellyPlug, ShellySensor
from load_agent.bridge.profiles.tasmota import TasmotaPlug, TasmotaSensor
from load_agent.bridge.profiles.zigbee2mqtt import ZigbeePlug, ZigbeeSensor
from load_agent.bridge.settings import Device

_PLUGS: dict[str, Callable[[Device, str], Plug]] = {
    "tasmota": TasmotaPlug,
    "shelly": ShellyPlug,
    "zigbee2mqtt": ZigbeePlug,
}
_SENSORS: dict[str, Callable[[Device, str], Source]] = {
    "tasmota": TasmotaSensor,
    "shelly": ShellySensor,
    "zigbee2mqtt": ZigbeeSensor,
}


def plug_of(device: Device) -> Plug:
    if device.topic is not None:
        return _PLUGS[device.profile](device, device.topic)
    assert device.command_topic is not None
    assert device.state_topic is not None
    return GenericPlug(device, device.command_topic, device.state_topic)


def sensor_of(device: Device) -> Source:
    if device.temp_topic is not None:
        return GenericSensor(device, device.temp_topic)
    topic = device.sensor or device.topic
    assert topic is not None
    return _SENSORS[device.sensor_profile or device.profile](device, topic)
