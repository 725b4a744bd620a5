"""Who gets in, and what each may do there, on both brokers."""

import pytest

from fleet_wire.mqtt.access import derived_password
from tests.security.clients import (
    Peer,
    check_that_it_keeps_to_itself,
    check_that_logins_are_needed,
    is_admitted,
)

FLEET = ("--agents", 8, "--hub-size", 3, "--set", "fleet.single_agents=2")
SECURED = ("--credentials", "secrets", *FLEET)


def passwords_in(folder):
    def read(name):
        return (folder / name).read_text().strip()

    emulated = ("fleet.host", "load-0", "load-1", "hub.hub-0", "hub.hub-1")
    passwords = {user: derived_password(read("device.key"), user) for user in emulated}
    passwords["fleet.aggregator"] = read("aggregator.password")
    for prefix, kind in (("", "agents"), ("hub.", "hubs")):
        passwords |= {prefix + path.stem: read(path) for path in (folder / kind).glob("*.password")}
    return passwords


def test_each_device_needs_its_password_and_keeps_to_itself(start_broker, kind, tmp_path):
    # An agent that bears a hub's id must gain nothing by it.
    port = start_broker("--broker", kind, *SECURED, "--device", "hub-0", "--hub", "street").port
    passwords = passwords_in(tmp_path / "secrets")
    for user in ("load-0", "hub.street", "fleet.aggregator"):
        check_that_logins_are_needed(port, passwords, user)
    for device, victim in [
        ("agents/load-0", "agents/load-1"),
        ("agents/hub-0", "hubs/hub-0"),
        ("hubs/street", "agents/load-0"),
        ("hubs/hub-0", "hubs/hub-1"),
    ]:
        check_that_it_keeps_to_itself(port, passwords, device, victim)
    key = (tmp_path / "secrets/device.key").read_text().strip()
    assert not is_admitted(port, "hub.street", derived_password(key, "hub.street"))
    assert not is_admitted(port, "fleet.aggregator", derived_password(key, "fleet.aggregator"))


def test_no_will_retained_message_or_host_can_command(start_broker, kind, tmp_path):
    port = start_broker("--broker", kind, *SECURED).port
    passwords = passwords_in(tmp_path / "secrets")

    def peer(user, **options):
        return Peer(port, user, passwords[user], **options)

    command = "agents/load-1/command"
    with peer("fleet.aggregator") as aggregator, peer("load-1") as target, peer("fleet.host") as host:
        aggregator.subscribe("agents/+/report", "rig/hosts/#")
        target.subscribe(command, qos=1)
        with peer("load-0", will=command) as leaver:
            leaver.vanish()
        host.publish(command, "forged")
        host.publish("rig/hosts/hello", "own")
        aggregator.await_message("rig/hosts/hello", "own")
        with peer("load-0") as forger:
            forger.subscribe("#", "$MQTT/sub/#", root="")
            forger.subscribe("agents/load-0/command", qos=1)
            forger.publish(command, "forged", qos=1, retain=True)
            forger.publish("agents/load-0/report", "own", qos=1)
            aggregator.await_message("agents/load-0/report", "own")
            with peer("load-1") as later:
                later.subscribe(command)
                aggregator.publish(command, "private", qos=1)
                for listener in (target, later):
                    listener.await_message(command, "private")
                    assert listener.texts() == ["private"]
            aggregator.publish("agents/load-0/command", "own", qos=1)
            forger.await_message("agents/load-0/command", "own")
            assert "private" not in forger.texts()


@pytest.mark.slow
def test_a_secured_run_over_tls_equals_simulate_and_shows_no_secret(
    processes, start_broker, certify, kind, tmp_path
):
    broker = start_broker("--broker", kind, *SECURED, "--fleet-id", "north", *certify("localhost"))
    reach = ("--broker", f"mqtts://localhost:{broker.port}", "--ca-file", "ca.pem", "--fleet-id", "north")
    scenario = (*FLEET, "--rounds", 8, "--drop", 0.2)
    passwords = passwords_in(tmp_path / "secrets")
    agents = processes.start("agents", *scenario, *reach, "--device-key-file", "secrets/device.key")
    login = {"THERMOFLEET_PASSWORD": passwords["fleet.aggregator"]}
    processes.run("aggregator", *scenario, *reach, "--out", "wire", env=login)
    agents.finish()
    processes.run("simulate", *scenario, "--out", "memory")
    broker.terminate()
    broker.finish(130)

    assert (tmp_path / "wire/rounds.csv").read_text() == (tmp_path / "memory/rounds.csv").read_text()
    secrets = [*passwords.values(), (tmp_path / "secrets/device.key").read_text().strip()]
    for path in (*tmp_path.glob("*.log"), *(tmp_path / "wire").iterdir()):
        text = path.read_text()
        assert not any(secret in text for secret in secrets), path


@pytest.mark.parametrize(
    ("issued_for", "flags", "cause"),
    [
        ("other.example", ("--ca-file", "ca.pem"), "Hostname mismatch"),
        ("localhost", (), "unable to get local issuer"),
        ("localhost", ("--ca-file", "ca.pem"), "refused the login"),
    ],
)
def test_a_part_says_why_it_cannot_get_in(processes, start_broker, certify, issued_for, flags, cause):
    port = start_broker(*SECURED, *certify(issued_for)).port
    assert cause in processes.refusal("agents", "--broker", f"mqtts://localhost:{port}", *flags, status=1)
