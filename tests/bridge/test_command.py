"""`thermofleet bridge` as a process, with real brokers and scripted plugs."""

import json
import re
import signal

import pytest
import trustme

from fleet_wire.mqtt.access import Access, Address
from tests.bridge.live import entry, plugged_in, write_devices
from tests.bridge.scripted import Shelly, Tasmota, Zigbee
from tests.bridge.world import COLD_C, HOT_C
from tests.support.fleet import ROOT, any_broker, client_of
from tests.support.processes import free_port, wait_until
from thermofleet.cli.bridge import PlugBrokerFlags

LIVE = ("--live", "--state", "state")


def off_s(plug):
    (opened_s, *_), (closed_s, *_) = plug.switches[-2:]
    return closed_s - opened_s


def test_check_lists_each_device_or_what_it_lacks(processes, broker, tmp_path):
    den, hall = Tasmota("den", temp_c=27), Shelly("hall", temp_c=None, closed=False)
    file = write_devices(tmp_path, entry(den), entry(hall), entry(Zigbee("attic")))
    with plugged_in(broker, den, hall):
        lines = processes.run("bridge", file, "--check", "--wait=1s", broker.flag, status=1).splitlines()
    assert [" ".join(line.split()) for line in lines[1:4]] == [
        "den 27.0 °C 1.100 kW on 20 s",
        "hall missing 0.000 kW off 20 s",
        "attic missing not measured missing none (accepted)",
    ]
    assert "hall: no temperature (its sensor gives no reading)" in lines[4]
    assert "expected state in zigbee2mqtt/attic" in lines[5]
    assert lines[-1].startswith("Error: not ready: hall, attic.")
    assert not den.commands + hall.commands


def test_check_warns_of_a_short_lockout_and_of_a_shared_meter(processes, broker, tmp_path):
    den, left = Tasmota("den"), Zigbee("twin")
    right = entry(left, id="right", state_path="state_l2", lockout_s=300)
    file = write_devices(tmp_path, entry(den, lockout_s=5), entry(left, lockout_s=300), right)
    with plugged_in(broker, den):
        output = processes.run("bridge", file, "--check", "--wait=0.5s", broker.flag, status=1)
    assert output.count("is short for a compressor") == 1
    assert "den: a lockout of 5 s is short" in output
    assert "twin and right share a meter (power in zigbee2mqtt/twin)" in output


def test_live_needs_a_state_folder_and_consent_where_there_is_no_lease(processes, tmp_path):
    nobody = f"--broker=mqtt://127.0.0.1:{free_port()}"
    file = write_devices(tmp_path, entry(Zigbee("attic"), accept_no_lease=False))
    assert "--live needs --state" in processes.refusal("bridge", file, nobody, "--live")
    assert "add accept_no_lease = true to attic" in processes.refusal("bridge", file, nobody, *LIVE)


def test_the_fleets_login_goes_to_no_other_broker():
    fleet = Access(Address.parse("mqtt://127.0.0.1:1"), username="u", password="p", device_key="k")
    same, other = PlugBrokerFlags().access(fleet), PlugBrokerFlags("mqtt://127.0.0.1:2").access(fleet)
    assert (same.login("x"), other.login("x")) == (("u", "p"), (None, None))


@pytest.mark.slow
def test_a_dry_run_joins_the_fleet_and_switches_nothing(processes, broker, tmp_path):
    den = Tasmota("den", temp_c=COLD_C)
    with plugged_in(broker, den), client_of(broker, f"{ROOT}/agents/den/+") as fleet:
        bridge = processes.start("bridge", write_devices(tmp_path, entry(den)), broker.flag, "--state=state")
        bridge.wait_for("den: would switch off (22.0 °C, too cold)")
        wait_until(lambda: fleet.heard, "its info")
        bridge.press_ctrl_c()
        bridge.finish(130)
        wait_until(lambda: (f"{ROOT}/agents/den/status", b"offline") in fleet.heard, "its goodbye")
    assert json.loads(dict(fleet.heard)[f"{ROOT}/agents/den/info"])["rated_kw"] == 1.2
    assert not den.commands
    assert not (tmp_path / "state").exists()


@pytest.mark.slow
def test_plugs_on_another_broker_obey_commands_but_no_retained_one(processes, broker, tmp_path):
    home, den = any_broker(processes, tmp_path).start(), Shelly("den")
    command_topic, file = f"{ROOT}/agents/den/command", write_devices(tmp_path, entry(den, min_on_s=0))
    with plugged_in(home, den), client_of(broker, f"{ROOT}/agents/den/report") as fleet:
        fleet.publish(command_topic, '{"round": 900, "on": false}', qos=1, retain=True).wait_for_publish()
        at_home = home.flag.replace("--broker", "--device-broker")
        bridge = processes.start("bridge", file, broker.flag, at_home, *LIVE)
        bridge.wait_for("Joined the fleet")
        fleet.publish(command_topic, '{"round": 1, "on": true}')
        wait_until(lambda: fleet.heard, "a report")
        assert (json.loads(fleet.heard[0][1])["power_kw"], den.commands) == (1.1, [])
        fleet.publish(command_topic, '{"round": 2, "on": false}')
        wait_until(lambda: not den.closed, "the switch")
        with client_of(home, "den/rpc") as newcomer:
            retained = []
            newcomer.on_message = lambda _, __, message: retained.append(message.retain)
            newcomer.subscribe("den/+")
            wait_until(lambda: retained, "a poll")
    assert not any(retained)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGHUP])
def test_a_stopped_bridge_hands_back_after_the_lockout(processes, broker, tmp_path, stop):
    attic = Zigbee("attic", temp_c=COLD_C)
    with plugged_in(broker, attic):
        bridge = processes.start("bridge", write_devices(tmp_path, entry(attic)), broker.flag, *LIVE)
        wait_until(lambda: not attic.closed, "the switch")
        bridge.send_signal(stop)
        bridge.send_signal(signal.SIGINT)
        output = bridge.finish(130)
    assert attic.closed
    assert off_s(attic) >= 2
    assert output.index("that unit stays off") < output.index("switching off") < output.index("Handed back")


@pytest.mark.slow
def test_a_stopped_bridge_cancels_the_plugs_timer_before_it_leaves(processes, broker, tmp_path):
    den = Tasmota("den", temp_c=COLD_C)
    file = write_devices(tmp_path, entry(den, lease_s=600))
    with plugged_in(broker, den):
        bridge = processes.start("bridge", file, broker.flag, *LIVE)
        wait_until(lambda: not den.closed, "the switch")
        to_lose, receive = [""] * 3, den.receive
        den.receive = lambda *sent: to_lose.pop() if sent[2] in to_lose else receive(*sent)
        bridge.press_ctrl_c()
        assert "Handed back" in bridge.finish(130)
    assert (den.closed, den.timer_ends_s, to_lose) == (True, None, [])


@pytest.mark.slow
def test_a_later_ctrl_c_leaves_at_once_and_names_what_is_still_off(processes, broker, tmp_path):
    attic, den = Zigbee("attic", temp_c=COLD_C), Tasmota("den", temp_c=COLD_C)
    file = write_devices(tmp_path, entry(attic, lockout_s=600), entry(den, lockout_s=600))
    with plugged_in(broker, attic, den):
        bridge = processes.start("bridge", file, broker.flag, *LIVE)
        wait_until(lambda: not attic.closed and not den.closed, "the switches")
        wait_until(lambda: bridge.press_ctrl_c() or "may be left OFF" in bridge.output, "it to leave")
    assert "den: is left off until its lease ends, within 1200 s" in bridge.output
    assert not attic.closed


@pytest.mark.slow
def test_a_killed_bridge_leaves_leases_to_end_and_its_successor_closes_the_rest(processes, broker, tmp_path):
    plugs = den, hall, attic = [
        make(name, temp_c=COLD_C)
        for make, name in zip((Tasmota, Shelly, Zigbee), ("den", "hall", "attic"), strict=True)
    ]
    file = write_devices(tmp_path, entry(den, lease_s=6), entry(hall, lease_s=6), entry(attic, lockout_s=10))
    with plugged_in(broker, *plugs):
        bridge = processes.start("bridge", file, broker.flag, *LIVE)
        wait_until(lambda: not any(plug.closed for plug in plugs), "the switches")
        bridge.kill()
        wait_until(lambda: den.closed and hall.closed, "the leases to end")
        assert not attic.closed
        attic.temp_c = HOT_C
        successor = processes.start("bridge", file, broker.flag, *LIVE)
        wait_until(lambda: attic.closed, "the successor to close it")
    assert [plug.switches[1][2] for plug in plugs] == ["timer", "timer", "command"]
    assert off_s(attic) >= 10
    assert "taken over" not in successor.output


@pytest.mark.slow
def test_the_bridge_outlives_its_broker(processes, broker, tmp_path):
    den = Tasmota("den", temp_c=COLD_C)
    with plugged_in(broker, den):
        bridge = processes.start("bridge", write_devices(tmp_path, entry(den)), broker.flag, *LIVE)
        wait_until(lambda: not den.closed, "the switch")
        bridge.wait_for("Joined the fleet")
        broker.kill()
        bridge.wait_for("lost the broker")
        den.temp_c = HOT_C
        broker.start()
        wait_until(lambda: den.closed, "the switch back")
    assert off_s(den) >= 2
    assert den.switches[-1][2] == "command"


@pytest.mark.slow
def test_a_bridge_that_cannot_store_its_state_opens_no_more_and_hands_back(processes, broker, tmp_path):
    attic, den = Zigbee("attic", temp_c=COLD_C), Tasmota("den")
    with plugged_in(broker, attic, den):
        file = write_devices(tmp_path, entry(attic), entry(den))
        bridge = processes.start("bridge", file, broker.flag, *LIVE)
        wait_until(lambda: '"closed": false' in _state_text(tmp_path), "the switch to be stored")
        (tmp_path / "state").rename(tmp_path / "moved")
        den.temp_c = COLD_C
        assert "Error: cannot write" in bridge.finish(1)
    assert (attic.closed, den.switches) == (True, [])


def _state_text(folder):
    path = folder / "state" / "relays.json"
    return path.read_text() if path.exists() else ""


@pytest.mark.slow
def test_each_broker_has_its_own_login_and_ca(processes, tmp_path):
    def secured(name, *devices):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(tmp_path / f"{name}-ca.pem")
        authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(
            tmp_path / f"{name}.pem"
        )
        (tmp_path / f"{name}.pem").chmod(0o600)
        flags = ("--agents=1", f"--credentials={name}", f"--cert-file={name}.pem", *devices)
        broker = processes.start("broker", "--port=0", *flags)
        broker.wait_for("open files")
        return "mqtts://localhost:" + re.search(r":(\d+), with", broker.output)[1]

    fleet, home = secured("fleet", "--device=den"), secured("home", "--device=hub")
    # This broker's ACL admits only a fleet's topics, so the plug borrows some.
    topics = {"command_topic": f"{ROOT}/agents/hub/report", "state_topic": f"{ROOT}/agents/hub/command"}
    file = write_devices(
        tmp_path, {"id": "den", "profile": "generic", "temp_topic": topics["state_topic"], **topics}
    )
    flags = [f"--broker={fleet}", "--ca-file=fleet-ca.pem", "--password-dir=fleet/agents"]
    flags.append(f"--device-broker={home}")
    assert "give its CA with --device-ca-file" in processes.refusal("bridge", file, *flags, status=1)
    flags += ["--device-ca-file=home-ca.pem", "--device-username=hub"]
    assert "--device-password-file" in processes.refusal("bridge", file, *flags, status=1)
    bridge = processes.start("bridge", file, *flags, "--device-password-file=home/agents/hub.password")
    bridge.wait_for("Joined the fleet")
