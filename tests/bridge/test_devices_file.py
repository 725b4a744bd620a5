"""Reading the devices file."""

from pathlib import Path

import pytest
import tomli_w

from fleet_core.errors import BadInputError
from load_agent.bridge.settings import Device
from thermofleet.inputs.devices_file import read_devices

ROOT = Path(__file__).parents[2]
DEN = {"id": "den", "profile": "tasmota", "topic": "den_plug", "rated_kw": 1.2, "desired_c": 24}


def refusal(folder, text):
    (folder / "devices.toml").write_text(text)
    with pytest.raises(BadInputError) as raised:
        read_devices(folder / "devices.toml")
    return str(raised.value)


def test_the_example_is_read_also_as_windows_saves_it(tmp_path):
    devices = read_devices(ROOT / "examples/devices.toml")
    assert [device.lease_length_s for device in devices] == [600, 600, None, None]
    assert (devices[0].band_c, devices[3].band_c) == ((23, 25), (55, 60))
    text = (ROOT / "examples/devices.toml").read_text().replace('"tasmota"', '"Tasmota"')
    (tmp_path / "devices.toml").write_text(text, encoding="utf-16", newline="\r\n")
    assert read_devices(tmp_path / "devices.toml") == devices


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lockout": "5min"}, "device 1 (den): unknown key lockout: did you mean lockout_s?"),
        ({"topic": None}, "topic is missing"),
        ({"topic": "plugs/#"}, "without + or #"),
        ({"profile": "sonoff"}, "should be 'tasmota', 'shelly', 'zigbee2mqtt' or 'generic'"),
        ({"desired_c": 75}, "desired_c is 75, but should be from 2 to 35 °C"),
        ({"rated_kw": 1200}, "rated_kw is 1200, but should be less than or equal to 50"),
        ({"lockout_s": "5h"}, "lockout_s is 18000.0, but should be less than or equal to 3600"),
        ({"lease_s": "4min"}, "lease_s should be from 360 to 21600 s"),
        ({"channel": 0}, "would switch all"),
        ({"command_topic": "x"}, "command_topic is for the profile generic"),
        ({"profile": "zigbee2mqtt"}, "sensor is missing"),
        ({"profile": "zigbee2mqtt", "sensor": "air", "lease_s": 600}, "lease_s needs a plug with a timer"),
        ({"accept_no_lease": "no"}, "accept_no_lease is 'no'"),
    ],
)
def test_a_mistake_is_named_with_its_device(tmp_path, changes, message):
    device = {key: value for key, value in (DEN | changes).items() if value is not None}
    assert message in refusal(tmp_path, tomli_w.dumps({"devices": [device]}))


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ({}, "is empty"),
        (DEN, "has id outside any device"),
        ({"devices": DEN}, "head each device with [[devices]]"),
        ({"devices": [DEN, DEN | {"topic": "other"}]}, "have the same id"),
        ({"devices": [DEN, DEN | {"id": "other", "channel": 1}]}, "have the same relay"),
        ({"devices": [DEN] * 201}, "the limit is 200"),
    ],
)
def test_a_wrong_list_is_refused(tmp_path, tree, message):
    assert message in refusal(tmp_path, tomli_w.dumps(tree))


def test_the_guide_has_every_key():
    guide = (ROOT / "docs/guides/bridge.md").read_text()
    assert [key for key in Device.model_fields if f"`{key}`" not in guide] == []
