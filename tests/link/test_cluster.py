"""A fleet on a real cluster of the embedded broker."""

import os
import re
import signal

import psutil
import pytest

from broker.programs import find_program
from fleet_core.errors import BadInputError
from tests.security.clients import check_that_logins_are_needed
from tests.security.conftest import certify  # noqa: F401
from tests.support.fleet import rows_of, summary_of, wait_for_round
from tests.support.processes import wait_until

LOADS = 12


@pytest.mark.parametrize(
    ("kind", "nodes", "cause"),
    [("auto", 2, "majority"), ("auto", 0, "from 3 to 9"), ("mosquitto", 3, "embedded")],
)
def test_a_cluster_that_cannot_be_is_refused(kind, nodes, cause):
    with pytest.raises(BadInputError, match=cause):
        find_program(kind, nodes)


@pytest.mark.slow
def test_a_run_on_a_cluster_of_its_own_equals_simulate(processes, tmp_path):
    scenario = ("--agents=60", "--rounds=20", "--drop=0.2")
    output = processes.run("run", *scenario, "--broker-nodes=3", "--processes=2", "--out=wire")
    processes.run("simulate", *scenario, "--out=memory")
    assert (tmp_path / "wire/rounds.csv").read_text() == (tmp_path / "memory/rounds.csv").read_text()
    nodes = re.findall(r"is process (\d+)", output)
    assert len(nodes) == 3
    assert not any(psutil.pid_exists(int(node)) for node in nodes)


def ports_of(process):
    return {connection.raddr.port for connection in psutil.Process(process.pid).net_connections()}


@pytest.mark.slow
def test_all_loads_are_steered_again_after_the_aggregators_node_is_killed(processes, certify, tmp_path):  # noqa: F811
    fleet, out = f"--agents={LOADS}", tmp_path / "out"
    secured = ("--credentials=secrets", *certify("127.0.0.1"))
    cluster = processes.start("broker", "--broker-nodes=3", "--port=0", fleet, *secured)
    wait_until(lambda: cluster.output.count(" is process ") == 3 or cluster.poll(), "the cluster")
    nodes = {
        int(port): int(process) for port, process in re.findall(r":(\d+) is process (\d+)", cluster.output)
    }
    reach = (fleet, "--broker=" + ",".join(f"mqtts://127.0.0.1:{port}" for port in nodes), "--ca-file=ca.pem")
    host = processes.start("agents", *reach, "--device-key-file=secrets/device.key")
    paced = ("--speed=300", "--rounds=100000", "--out", out)
    aggregator = processes.start("aggregator", *reach, "--password-file=secrets/aggregator.password", *paced)
    wait_for_round(out, lambda row: row["reports"] == LOADS)
    assert ports_of(host) == set(nodes)

    (dead,) = ports_of(aggregator)
    os.kill(nodes[dead], signal.SIGKILL)
    aggregator.wait_for("Moved to the broker at")
    after = len(rows_of(out)) + 1

    def is_steered():
        latest = rows_of(out, "network.csv")[after:][-8:]
        return [(row["commands_delivered"], row["reports_delivered"]) for row in latest] == [
            (LOADS, LOADS)
        ] * 8

    wait_until(is_steered, "all loads to be steered")
    assert ports_of(host) == set(nodes) - {dead}
    aggregator.press_ctrl_c()
    aggregator.finish(130)
    summary = summary_of(out)
    assert [row["round"] for row in rows_of(out)] == list(range(1, summary["rounds"] + 1))
    assert (summary["lockout_violations"], summary["unmetered_load_rounds"]) == (0, 0)

    live = min(set(nodes) - {dead})
    password = (tmp_path / "secrets/aggregator.password").read_text().strip()
    passwords = {"fleet.aggregator": password, "load-0": "another"}
    check_that_logins_are_needed(live, passwords, "fleet.aggregator", ca_file=tmp_path / "ca.pem")
    os.kill(nodes[live], signal.SIGKILL)
    assert "can spare only one" in cluster.finish(1)
