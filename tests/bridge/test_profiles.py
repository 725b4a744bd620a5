"""Each make's payloads, as the bridge reads and writes them."""

import json
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from load_agent.bridge.profiles.base import Heard, parse
from load_agent.bridge.settings import Device
from load_agent.bridge.unit import Unit
from tests.bridge.scripted import Esphome, Shelly, Tasmota, Zigbee

UNIX_S = 1_782_900_000


def unit_of(**keys):
    unit = Unit(Device(id="den", rated_kw=1.2, desired_c=24, **keys), is_live=True)
    unit.set_linked(0, True)
    return unit


def hear(unit, topic, content, at_s=0, retained=False):
    """Returns the relay, the power and the temperature as the unit then knows them."""
    payload = content if isinstance(content, str) else json.dumps(content)
    unit.hear(topic, Heard(parse(payload.encode()), retained, at_s, UNIX_S + at_s))
    return unit.closed, unit.meter.power_kw(at_s), unit.temp_c(at_s)


def test_tasmota_in_fahrenheit_is_read_by_its_room_sensor_and_not_its_chip():
    plug = Tasmota("p", temp_c=27)
    unit = unit_of(**plug.keys)
    hear(unit, "tele/p/STATE", plug.state())
    assert hear(unit, "tele/p/SENSOR", plug.sensors()) == (True, 1.1, pytest.approx(27))


@pytest.mark.parametrize(
    ("topic", "content"),
    [
        ("stat/p/RESULT", {"POWER": "ON"}),
        ("stat/p/RESULT", {"POWER1": "ON"}),
        ("stat/p/POWER", "ON"),
        ("stat/p/POWER", {"POWER": "ON"}),
        ("tele/p/STATE", {"Uptime": "0T00:10:00", "POWER1": "ON", "POWER2": "OFF"}),
        ("stat/p/STATUS11", {"StatusSTS": {"POWER": "ON"}}),
    ],
)
def test_tasmota_tells_its_relay_in_many_places(topic, content):
    assert hear(unit_of(profile="tasmota", topic="p"), topic, content)[0] is True


def test_tasmota_with_a_second_relay_its_own_topics_and_its_own_words():
    words = {"on_text": "An", "off_text": "Aus"}
    unit = unit_of(profile="tasmota", topic="p", channel=2, full_topic="home/%topic%/%prefix%/", **words)
    assert hear(unit, "home/p/stat/RESULT", {"POWER1": "An"})[0] is None
    assert hear(unit, "home/p/stat/RESULT", {"POWER2": "Aus"})[0] is False
    hear(unit, "home/p/tele/STATE", {"POWER1": "An", "POWER2": "Aus"})
    assert hear(unit, "home/p/tele/SENSOR", {"ENERGY": {"Power": [900, 4]}})[1] == 0.004
    assert unit.plug.open(600) == ("home/p/cmnd/TimedPower2", "600000,off")
    assert unit.plug.close() == ("home/p/cmnd/POWER2", "ON")


@pytest.mark.parametrize(
    ("relays", "watts", "keys", "power_kw"),
    [
        pytest.param(1, [2000, 2000, 2000], {}, 6, id="three phases"),
        pytest.param(1, [2000, None, 2000], {}, None, id="a phase is missing"),
        pytest.param(2, 1900, {}, None, id="one meter for two relays"),
        pytest.param(2, [600, 600, 600], {}, None, id="three phases for two relays"),
        pytest.param(2, 1900, {"power_path": "ENERGY.Power"}, 1.9, id="the meter is this unit's"),
        pytest.param(1, [900, 40], {"power_path": "ENERGY.Power.1"}, 0.04, id="one of two clamps"),
    ],
)
def test_tasmotas_meter_counts_only_as_far_as_it_is_this_units(relays, watts, keys, power_kw, caplog):
    unit = unit_of(profile="tasmota", topic="p", **keys)
    hear(unit, "tele/p/STATE", Tasmota("p", relays=relays).state())
    assert hear(unit, "tele/p/SENSOR", {"ENERGY": {"Power": watts}})[1] == power_kw
    assert ("share a meter" in caplog.text) == (relays == 2 and not keys)


def test_tasmota_with_two_sensors_asks_which_one_is_meant():
    sensors = {"DS18B20-1": {"Temperature": 24.5}, "DS18B20-2": {"Temperature": 12.0}, "TempUnit": "C"}
    unit = unit_of(profile="tasmota", topic="p")
    assert hear(unit, "tele/p/SENSOR", sensors)[2] is None
    assert "temp_path to DS18B20-1.Temperature or DS18B20-2.Temperature" in unit.thermometer.problem(0)
    told = unit_of(profile="tasmota", topic="p", temp_path="DS18B20-1.Temperature")
    assert hear(told, "tele/p/SENSOR", sensors)[2] == 24.5


def test_shelly_keeps_what_a_partial_update_leaves_out_and_drops_what_is_null():
    unit = unit_of(profile="shelly", topic="p")

    def notify(changes):
        return hear(unit, "p/events/rpc", {"method": "NotifyStatus", "params": changes})

    whole = {"id": 0, "output": True, "apower": 950.5, "temperature": {"tC": 34.6, "tF": 94.3}}
    assert hear(unit, "p/status/switch:0", whole) == (True, 0.9505, None)
    assert notify({"temperature:100": {"id": 100, "tC": 24.2}}) == (True, 0.9505, 24.2)
    assert notify({"switch:0": {"id": 0, "aenergy": {"total": 1.5}}}) == (True, 0.9505, 24.2)
    assert notify({"switch:1": {"id": 1, "output": False}}) == (True, 0.9505, 24.2)
    assert notify({"switch:0": {"id": 0, "apower": None}}) == (True, None, 24.2)
    assert notify({"temperature:100": {"id": 100, "tC": None, "tF": None}}) == (True, None, None)


def test_a_shellys_fault_stands_until_a_status_says_that_it_is_over():
    unit = unit_of(profile="shelly", topic="p")

    def fault_after(changes):
        hear(unit, "p/events/rpc", {"method": "NotifyStatus", "params": {"switch:0": changes}})
        return unit.guard.fault

    assert fault_after({"output": False, "source": "overpower"}) == "overpower"
    assert fault_after({"errors": ["overtemp", "overvoltage"]}) == "overtemp, overvoltage"
    assert fault_after({"output": False, "apower": 0}) == "overtemp, overvoltage"
    assert fault_after({"errors": []}) is None
    assert fault_after({"errors": ["overtemp"]}) == "overtemp"
    hear(unit, "p/status/switch:0", {"output": False, "source": "overtemp"})
    assert unit.guard.fault is None


def test_a_sensor_may_be_of_another_make():
    unit = unit_of(profile="tasmota", topic="p", sensor="ht", sensor_profile="shelly")
    assert hear(unit, "ht/status/temperature:0", {"id": 0, "tC": 23.5, "tF": 74.3})[2] == 23.5


def test_shelly_says_why_it_refused(caplog):
    unit = unit_of(profile="shelly", topic="p")
    request = json.loads(unit.plug.open(600).payload)
    assert request["params"] == {"id": 0, "on": False, "toggle_after": 600}
    refusal = {"id": request["id"], "error": {"code": -109, "message": "Overtemp condition present"}}
    assert hear(unit, f"{request['src']}/rpc", refusal)[0] is None
    assert "refused to switch: Overtemp" in caplog.text


def test_zigbee2mqtts_cached_power_is_not_taken_for_that_after_a_switch():
    unit = unit_of(**Zigbee("p").keys)
    assert hear(unit, "zigbee2mqtt/p", {"state": None, "power": None})[:2] == (None, None)
    assert hear(unit, "zigbee2mqtt/p", {"state": "ON", "power": 950}, at_s=1)[:2] == (True, 0.95)
    assert hear(unit, "zigbee2mqtt/p", {"state": "OFF", "power": 950}, at_s=2)[:2] == (False, None)
    assert hear(unit, "zigbee2mqtt/p", {"state": "OFF", "power": 950}, at_s=9)[:2] == (False, None)
    assert hear(unit, "zigbee2mqtt/p", {"state": "OFF", "power": 0}, at_s=12)[:2] == (False, 0)


def test_the_cache_that_zigbee2mqtt_replays_as_it_starts_is_not_a_reading():
    unit = unit_of(**Zigbee("p").keys)
    hear(unit, "zigbee2mqtt/bridge/state", {"state": "online"})
    assert hear(unit, "zigbee2mqtt/p_air", {"temperature": 24}, at_s=1)[2] is None
    assert hear(unit, "zigbee2mqtt/p_air", {"temperature": 24}, at_s=6)[2] == 24


@pytest.mark.parametrize(
    "stamp",
    [
        lambda unix_s: unix_s * 1000,
        lambda unix_s: datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z"),
        lambda unix_s: datetime.fromtimestamp(unix_s - 4 * 3600, UTC).strftime("%Y-%m-%dT%H:%M:%S-04:00"),
    ],
    ids=["epoch", "ISO_8601", "ISO_8601_local"],
)
def test_a_zigbee_reading_is_as_old_as_its_last_seen(stamp):
    unit = unit_of(**Zigbee("p").keys)
    assert hear(unit, "zigbee2mqtt/p_air", {"temperature": 22, "last_seen": stamp(UNIX_S - 7200)})[2] is None
    assert hear(unit, "zigbee2mqtt/p_air", {"temperature": 22, "last_seen": stamp(UNIX_S - 800)})[2] == 22
    assert unit.temp_c(101) is None
    assert hear(unit, "zigbee2mqtt/p", {"state": "ON", "last_seen": stamp(UNIX_S - 800)})[0] is None
    assert hear(unit, "zigbee2mqtt/p", {"state": "ON", "last_seen": stamp(UNIX_S - 1)})[0] is True


@pytest.mark.parametrize("retained", [False, True])
def test_the_cache_of_a_zigbee_device_that_is_offline_is_not_a_reading(retained):
    unit = unit_of(**Zigbee("p").keys)
    hear(unit, "zigbee2mqtt/p_air", {"temperature": 22})
    for name in ("p", "p_air"):
        hear(unit, f"zigbee2mqtt/{name}/availability", {"state": "offline"}, retained=retained)
    hear(unit, "zigbee2mqtt/p", {"state": "ON", "power": 950})
    assert hear(unit, "zigbee2mqtt/p_air", {"temperature": 22}) == (None, None, None)
    assert unit.thermometer.problem(0) == "its sensor is offline"
    hear(unit, "zigbee2mqtt/p_air/availability", {"state": "online"})
    assert hear(unit, "zigbee2mqtt/p_air", {"temperature": 26})[2] == 26


def test_a_dead_gateway_outweighs_its_devices_availability():
    unit = unit_of(**Zigbee("p").keys)
    hear(unit, "zigbee2mqtt/bridge/state", {"state": "offline"}, retained=True)
    hear(unit, "zigbee2mqtt/p/availability", {"state": "online"}, retained=True)
    assert "its plug is offline" in list(unit.troubles(0))


def test_generic_paths_units_and_leases():
    topics = {"command_topic": "p/set", "state_topic": "p", "temp_topic": "p"}
    paths = {"state_path": "relays.0.ison", "power_path": "meter.kw", "temp_path": "$.room.f"}
    payloads = {"on_payload": '{"on": true}', "off_payload": '{"on": false, "for": {lease_s}}'}
    unit = unit_of(profile="generic", power_unit="kw", temp_unit="°F", **topics, **paths, **payloads)
    status = {"relays": [{"ison": True}], "meter": {"kw": "1.05"}, "room": {"f": 77}}
    assert hear(unit, "p", status) == (True, 1.05, 25)
    assert json.loads(unit.plug.open(unit.device.lease_length_s).payload) == {"on": False, "for": 600}


def test_power_far_beyond_the_rating_is_not_a_reading():
    unit = unit_of(profile="shelly", topic="p")
    assert hear(unit, "p/status/switch:0", {"output": True, "apower": 65535})[1] is None
    assert any("check rated_kw" in trouble for trouble in unit.troubles(0))


KEYS = "POWER1 ENERGY Power DS18B20 Temperature TempUnit StatusSNS params result id switch:0 temperature:100 "
KEYS += "output apower tC was_on error message state power temperature Command errors source last_seen"
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-(10**400), 10**400) | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=4)
    ),
    max_leaves=8,
)


@settings(max_examples=25)
@given(JSON.map(json.dumps).map(str.encode) | st.binary(max_size=20) | st.just(b"[" * 60_000))
def test_no_payload_raises_or_gives_an_implausible_reading(payload):
    for make in (Tasmota, Shelly, Zigbee, Esphome):
        unit = unit_of(**make("p").keys)
        for topic in unit.topics:
            unit.hear(topic, Heard(parse(payload), False, 0, UNIX_S))
        assert unit.temp_c(0) is None or 4 <= unit.temp_c(0) <= 44
        assert 0 <= (unit.meter.power_kw(0) or 0) <= 6
