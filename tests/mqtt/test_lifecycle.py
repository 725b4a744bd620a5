"""Starting, stopping and refusing."""

import json
import resource
import shutil
import socket

import psutil
import pytest

import thermofleet
from tests.support.fleet import ROOT, Mosquitto, assert_whole, rows_of, summary_of, wait_for_round
from tests.support.processes import free_port, wait_until

SMALL = ("--agents=12", "--rounds=10")


def have_ended(children):
    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, children))


@pytest.mark.slow
@pytest.mark.parametrize(
    "order", ["broker aggregator agents", "agents broker aggregator", "aggregator agents broker"]
)
def test_parts_started_by_hand_find_each_other(processes, out, order):
    port = free_port()
    url = f"--broker=mqtt://127.0.0.1:{port}"
    commands = {
        "broker": [f"--port={port}"],
        "aggregator": [url, *SMALL, "--out", out],
        "agents": [url, *SMALL],
    }
    started = {}
    for part in order.split():
        started[part] = processes.start(part, *commands[part])
        if part == "broker":
            started[part].wait_for(str(port))
        elif "broker" not in started:
            started[part].wait_for("Waiting for the broker")
        elif part == "aggregator":
            wait_until(out.exists)
        if "broker" in started and "agents" in started:
            started["agents"].wait_for("Hosting slice 1/1")
    started["aggregator"].finish()
    started["agents"].finish()
    started["broker"].press_ctrl_c()
    started["broker"].wait(30)
    expected = thermofleet.simulate("paper", {"fleet.agents": 12, "run.rounds": 10}).rounds
    assert [row["power_kw"] for row in rows_of(out)] == expected["power_kw"].tolist()


def test_hosts_that_ask_get_distinct_slices_and_one_too_many_stands_by(processes, broker, out):
    fleet = (broker.flag, "--agents=3")
    hosts = [processes.start("agents", *fleet, "--slice=auto", f"--name=host-{n}") for n in range(4)]
    aggregator = processes.start("aggregator", *fleet, "--speed=600", "--out", out)
    wait_until(lambda: any("spare" in host.output for host in hosts), "a spare")
    assert wait_for_round(out)["loads"] == 3
    said = "".join(host.output for host in hosts)
    assert [said.count(f"slice {number}/3") for number in (1, 2, 3)] == [1, 1, 1]
    aggregator.press_ctrl_c()
    aggregator.finish(130)


def test_ctrl_c_ends_every_child_and_keeps_the_rounds(processes, out):
    run = processes.start("run", "--agents=30", "--processes=2", "--rounds=100000", "--out", out)
    wait_for_round(out, after=3)
    children = psutil.Process(run.pid).children(recursive=True)
    run.press_ctrl_c()
    assert str(out) in run.finish(130)
    assert len(children) >= 3
    assert have_ended(children)
    assert summary_of(out)["complete"] is False
    assert summary_of(out)["rounds"] == len(rows_of(out)) > 3
    assert (out / "report.html").exists()


def test_a_killed_parent_leaves_no_orphans(processes, out):
    run = processes.start("run", "--agents=30", "--processes=2", "--rounds=100000", "--out", out)
    wait_for_round(out)
    children = psutil.Process(run.pid).children(recursive=True)
    run.kill()
    assert len(children) >= 3
    wait_until(lambda: have_ended(children), "the children to end")
    assert summary_of(out)["complete"] is False


@pytest.mark.skipif(not shutil.which("mosquitto_sub"), reason="mosquitto_sub is not installed")
def test_mosquitto_sub_shows_readable_messages(processes, broker, out):
    listener = processes.spawn(
        "mosquitto_sub", "-h", "127.0.0.1", "-p", broker.port, "-v", "-t", "thermofleet/v1/#"
    )
    processes.run("run", broker.flag, *SMALL, "--out", out)
    listener.wait_for('load-3/report {"round":10')
    last = dict(line.split(" ", 1) for line in listener.output.splitlines() if "/load-3/" in line)
    assert json.loads(last[f"{ROOT}/agents/load-3/command"]).keys() == {"round", "on"}
    report = json.loads(last[f"{ROOT}/agents/load-3/report"])
    assert report.keys() >= {"controllable_kw", "override_kw", "override", "temp_c", "on", "lockout_s"}


def test_without_mosquitto_the_embedded_broker_is_used(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda *_, **__: None)
    assert thermofleet.run("paper", {"fleet.agents": 3, "run.rounds": 2}).summary["broker"] == "embedded"
    with pytest.raises(thermofleet.RunFailedError, match="not installed"):
        thermofleet.run(broker="mosquitto")


def test_a_taken_port(processes):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}" in processes.refusal("broker", f"--port={port}", status=1)


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run"], ["aggregator", "--wait=1s"], ["agents", "--wait=1s"]])
def test_an_unreachable_broker(processes, tmp_path, command):
    error = processes.refusal(*command, f"--broker=mqtt://127.0.0.1:{free_port()}", status=1)
    assert "cannot reach the broker" in error
    assert not (tmp_path / "runs").exists()


def test_a_low_limit_on_open_files_is_raised_where_it_can_be(processes, out):
    def limit(hard):
        return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))

    fleet = ("run", "--agents=1100", "--rounds=2", "--processes=1", "--out", out)
    assert "ulimit" in processes.refusal(*fleet, status=1, preexec_fn=limit(1024))
    processes.run(*fleet, preexec_fn=limit(4096))
    assert_whole(out, 2)


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["run", "--broker=rabbit"], 2, "unknown broker"),
        (["run", "--broker=mqtt://me:hunter2@127.0.0.1"], 2, "must not hold a login"),
        (["run", "--speed=fast"], 2, "--speed"),
        (["run", "--agents=3", "--processes=4"], 2, "from 1 to 3"),
        (["run", "--controller=bogd-relaxed"], 2, "thermofleet simulate"),
        (["run", "--agents=1000000"], 1, "--hub-size"),
        (["agents", "--slice=5/4"], 2, "--slice"),
        (["agents", "--fleet-id=a/#"], 2, "--fleet-id"),
        (["aggregator", "--resume=nowhere"], 2, "--resume needs"),
    ],
)
def test_bad_flags(processes, arguments, status, cause):
    error = processes.refusal(*arguments, status=status)
    assert cause in error
    assert "hunter2" not in error


def test_a_run_never_overwrites_another(processes, out):
    processes.run("simulate", *SMALL, "--out", out)
    before = (out / "rounds.csv").read_text()
    assert "never overwritten" in processes.refusal("run", "--seed=2", "--out", out)
    assert (out / "rounds.csv").read_text() == before


def test_agents_of_another_scenario_are_told_so(processes, broker, out):
    aggregator = processes.start("aggregator", broker.flag, *SMALL, "--seed=2", "--out", out)
    assert "run.seed is 1 for the agents but 2" in processes.refusal("agents", broker.flag, *SMALL)
    aggregator.wait_for("turned away")
    processes.run("agents", broker.flag, *SMALL, "--seed=2")
    aggregator.finish()
    assert (out / "rounds.csv").read_text() == (
        thermofleet.simulate(out, out=out.with_name("memory")).folder / "rounds.csv"
    ).read_text()


@pytest.mark.slow
def test_missing_agents_give_a_message_and_no_hang(processes, broker, out):
    half = processes.start("agents", broker.flag, *SMALL, "--slice=1/2")
    half.wait_for("Hosting")
    error = processes.refusal("aggregator", broker.flag, *SMALL, "--wait=4s", "--out", out, status=1)
    assert "of 12 loads joined" in error
    assert "the aggregator gave up" in half.finish(1)
    assert not out.exists()


@pytest.mark.slow
def test_a_late_aggregator_finds_thousands_of_agents_on_a_default_broker(processes, tmp_path, out):
    resource.setrlimit(resource.RLIMIT_NOFILE, (8192, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    broker = Mosquitto(processes, tmp_path).start()
    fleet = (broker.flag, "--agents=5000", "--rounds=3")
    processes.start("agents", *fleet)
    wait_until(lambda: psutil.Process(broker.process.pid).num_fds() > 5000, "all to connect")
    output = processes.run("aggregator", *fleet, "--out", out)
    assert_whole(out, 3)
    assert summary_of(out)["agents"] == 5000
    assert ("max_queued_messages" in output) == any(row["reports"] < 5000 for row in rows_of(out))
