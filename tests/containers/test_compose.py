"""Whole runs in real containers."""

import math
import re
import shutil
from urllib.request import urlopen

import pytest

from fleet_wire.mqtt.access import derived_password
from tests.containers.stack import PROJECT, SOURCE
from tests.security.clients import check_that_it_keeps_to_itself, check_that_logins_are_needed
from tests.support.processes import wait_until

# The image's build counts toward the first test.
pytestmark = pytest.mark.timeout(900)

SCENARIO = """
[run]
rounds = 20
[fleet]
file = "data/houses.csv"
[signal]
file = "data/signal.csv"
[weather]
file = "data/weather.csv"
"""
MIX = """
[run]
rounds = 30
round_s = 10
[fleet]
agents = 100
mix = { air-conditioner = 0.4, water-heater = 0.3, "my_load:Fridge" = 0.3 }
[signal]
kind = "synthetic-regd"
[controller]
name = "bogd-plus"
"""


def write_own_inputs(folder):
    (folder / "data").mkdir(parents=True)
    files = {
        "street.toml": [SCENARIO],
        "data/houses.csv": ["id,rated_kw", *(f"elm-{n},{4 + n / 10}" for n in range(10))],
        "data/signal.csv": ["time,regd", *(f"13:{n:02}:00,{math.sin(n):.3f}" for n in range(30))],
        "data/weather.csv": ["time,temp_c", *(f"2024-07-16 {13 + n}:00,{32 + n}" for n in range(3))],
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    folder.chmod(0o700)


def test_a_thousand_agents_in_four_containers_equal_simulate(stack, processes, tmp_path):
    before = stack.runs()
    log = stack.compose("up", "--exit-code-from", "aggregator", rounds=20, drop=0.1, dashboard="off")
    processes.run("simulate", "--rounds", 20, "--drop", 0.1, "--out", "memory")

    (run,) = stack.runs() - before
    assert (run / "rounds.csv").read_text() == (tmp_path / "memory/rounds.csv").read_text()
    assert sorted(re.findall(r"Hosting slice (\d)/4: 250 loads", log)) == ["1", "2", "3", "4"]
    assert (run / "report.html").exists()
    assert {path.stat().st_uid for path in (run.parent, run, *run.iterdir())} == {
        stack.checkout.stat().st_uid
    }


def test_a_mix_with_a_users_own_kind_in_containers_equals_simulate(stack, processes, tmp_path):
    (inputs := tmp_path / "inputs").mkdir()
    for folder in (inputs, tmp_path):
        shutil.copy(SOURCE / "examples" / "my_load.py", folder)
    (inputs / "mix.toml").write_text(MIX)
    before = stack.runs()
    settings = {"inputs": inputs, "scenario": "mix.toml", "speed": "max", "dashboard": "off"}
    stack.compose("up", "--exit-code-from", "aggregator", **settings)
    processes.run("simulate", "inputs/mix.toml", "--out", "memory")

    (run,) = stack.runs() - before
    assert (run / "rounds.csv").read_text() == (tmp_path / "memory/rounds.csv").read_text()
    assert "fridge_kw" in (run / "rounds.csv").read_text()


def test_ten_agents_in_ten_containers_with_own_files_over_tls(stack, processes, tmp_path):
    write_own_inputs(tmp_path / "inputs")
    before = stack.runs()
    settings = {"inputs": tmp_path / "inputs", "scenario": "street.toml", "speed": "max", "tls": "on"}
    stack.compose("up", "-d", "--scale", "agents=10", flags="--seed 5 --hub garage", **settings)
    stack.await_log("aggregator", "The dashboard stays up")
    processes.run("simulate", "inputs/street.toml", "--seed", 5, "--out", "memory")

    (run,) = stack.runs() - before
    assert (run / "rounds.csv").read_text() == (tmp_path / "memory/rounds.csv").read_text()
    assert len(set(re.findall(r"Hosting slice (\d+)/10: 1 load", stack.log("agents")))) == 10
    with urlopen(f"http://127.0.0.1:{stack.dashboard_port}/metrics") as page:
        assert b"thermofleet_" in page.read()
    check_the_broker(stack, tmp_path / "ca.pem")
    check_the_secrets(stack, run)
    check_the_containers(stack)


def check_the_containers(stack):
    wait_until(lambda: {one.health for one in stack.containers()} == {"healthy"}, "all to be healthy")
    bindings = [
        binding for one in stack.containers() for port in one.ports.values() for binding in port or ()
    ]
    assert [binding["HostIp"] for binding in bindings] == ["127.0.0.1"] * 2
    for service in ("broker", "aggregator", "agents"):
        _, status = stack.containers(service)[0].exec_run(["cat", "/proc/1/status"])
        assert "0" not in re.search(r"Uid:(.*)", status.decode())[1].split()
        assert re.search(r"CapEff:\s0{16}", status.decode())


def check_the_broker(stack, ca_file):
    ca_file.write_text(stack.secret("certificate.pem"))
    key = stack.secret("device.key")
    passwords = {user: derived_password(key, user) for user in ("fleet.host", "elm-0", "elm-1")}
    passwords["fleet.aggregator"] = stack.secret("aggregator.password")
    passwords["hub.garage"] = stack.secret("hubs/garage.password")
    check_that_logins_are_needed(stack.broker_port, passwords, "elm-0", ca_file=ca_file)
    for device in ("agents/elm-0", "hubs/garage"):
        check_that_it_keeps_to_itself(stack.broker_port, passwords, device, "agents/elm-1", ca_file=ca_file)

    # The broker also answers to its container's id, which its certificate does not name.
    other_name = stack.containers("broker")[0].short_id
    command = f"thermofleet agents --broker mqtts://{other_name}:1883 --ca-file /for-agents/*/ca.pem"
    status, output = stack.containers("agents")[0].exec_run(["sh", "-c", command])
    assert (status, b"Hostname mismatch" in output) == (1, True), output


def check_the_secrets(stack, run):
    password, key = stack.secret("aggregator.password"), stack.secret("device.key")
    shown = [stack.log(), *(str(one.attrs) for one in stack.containers())]
    shown += [path.read_text() for path in run.rglob("*") if path.is_file()]
    assert not any(secret in text for secret in (password, key) for text in shown)
    host = stack.containers("agents")[0]
    assert [mount["Name"] for mount in host.attrs["Mounts"]] == [f"{PROJECT}_for-agents"]
    assert host.exec_run(["grep", "-r", key, "/for-agents"]).exit_code == 0
    assert host.exec_run(["grep", "-r", password, "/for-agents"]).exit_code == 1


def test_a_scenario_that_is_not_mounted_is_refused(stack):
    before = stack.runs()
    arguments = ("up", "--scale", "agents=1", "--exit-code-from", "aggregator")
    assert "THERMOFLEET_INPUTS" in stack.compose(*arguments, scenario="/elsewhere/my.toml", status=2)
    assert stack.runs() == before
