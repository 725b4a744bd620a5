"""A cluster of three embedded nodes on this machine: a large fleet on it, and the death of a node.

python -m benchmarks.cluster crowd|failover [--agents N] runs either at another size. It needs Linux.
"""

import argparse
import csv
import json
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from broker.programs import find_program
from broker.running import running_broker
from fleet_wire.mqtt.access import Address
from fleet_wire.mqtt.limits import raise_file_limit

_THERMOFLEET = (sys.executable, "-P", "-m", "thermofleet")
_WHOLE_ROUNDS = 8
"""In a row, to call the fleet steered. More than a lockout lasts."""
_GIVE_UP_S = 600
VICTIMS = ("the aggregator's node", "the sessions' leader", "another node")


@dataclass(frozen=True)
class Crowd:
    """A run in real time, with a connection for each agent."""

    equals_simulate: bool
    missed_deadlines: int
    round_s: float
    """The longest time that a round's work took."""
    start_s: float
    """All that was not rounds: starting the cluster, connecting, and writing the report."""
    load_average: float


@dataclass(frozen=True)
class Failover:
    """A paced run, on rounds of 1 s, in which one node was killed."""

    steered_again_s: float
    """From the kill until a round is on disk from which on every command and report arrives."""
    missing_rounds: int
    unmetered_load_rounds: int
    lockout_violations: int
    load_average: float


def crowd(agents: int, rounds: int = 5, round_s: float = 60) -> Crowd:
    scenario = (f"--agents={agents}", f"--rounds={rounds}", f"--set=run.round_s={round_s}")
    with TemporaryDirectory() as scratch:
        wire, memory, began_at = Path(scratch, "wire"), Path(scratch, "memory"), time.monotonic()
        cluster = ("--broker=embedded", "--broker-nodes=3", "--speed=1")
        subprocess.run([*_THERMOFLEET, "run", *scenario, *cluster, f"--out={wire}"], check=True, stdout=2)
        took_s, load_average = time.monotonic() - began_at, os.getloadavg()[1]
        subprocess.run(
            [*_THERMOFLEET, "simulate", *scenario, f"--out={memory}"], check=True, capture_output=True
        )
        times_s = [float(row["round_ms"]) / 1000 for row in _rows(wire / "network.csv")]
        return Crowd(
            equals_simulate=(wire / "rounds.csv").read_bytes() == (memory / "rounds.csv").read_bytes(),
            missed_deadlines=json.loads((wire / "summary.json").read_text())["missed_deadlines"],
            round_s=max(times_s),
            start_s=took_s - (rounds - 1) * round_s - times_s[-1],
            load_average=load_average,
        )


def failover(agents: int, victim: str) -> Failover:
    raise_file_limit(2 * agents + 1024)
    with running_broker(find_program("embedded"), nodes=3) as cluster:
        nodes = {address.nodes[0].port: process for address, process in cluster.process_ids().items()}
        choices: dict[str, Callable[[int], int]] = {
            VICTIMS[0]: lambda aggregator: node_of(aggregator, nodes),
            VICTIMS[1]: lambda _: _leader(nodes),
            VICTIMS[2]: lambda aggregator: min(
                {*nodes.values()} - {node_of(aggregator, nodes), _leader(nodes)}
            ),
        }
        return kill_a_node(cluster.address, agents, choices[victim])


def kill_a_node(cluster: Address, agents: int, choose: Callable[[int], int]) -> Failover:
    """On any cluster. `choose` takes the aggregator's process id, and gives that of the node to kill."""
    with TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        flags = (f"--broker={cluster}", f"--agents={agents}", "--speed=60", "--rounds=1000", f"--out={out}")
        with subprocess.Popen([*_THERMOFLEET, "run", *flags], stdout=2) as run:
            try:
                _await_steering(run, out, agents, 0)
                os.kill(choose(run.pid), signal.SIGKILL)
                killed_at, written = time.monotonic(), len(_rows(out / "network.csv"))
                # The next round to be written may have been played before the kill.
                steered_again_s = _await_steering(run, out, agents, written + 1) - killed_at
            finally:
                run.send_signal(signal.SIGINT)
        summary, rounds = json.loads((out / "summary.json").read_text()), _rows(out / "rounds.csv")
    return Failover(
        steered_again_s,
        missing_rounds=int(rounds[-1]["round"]) - len({row["round"] for row in rounds}),
        unmetered_load_rounds=summary["unmetered_load_rounds"],
        lockout_violations=summary["lockout_violations"],
        load_average=os.getloadavg()[0],
    )


def node_of(client: int, nodes: Mapping[int, int]) -> int:
    """The process of the node to which that process is connected. `nodes` has them by port."""
    peers = (connection.raddr for connection in psutil.Process(client).net_connections())
    return next(nodes[peer.port] for peer in peers if peer and peer.port in nodes)


def _leader(nodes: Mapping[int, int]) -> int:
    """By the nodes' logs. When it dies, nobody can log in until it has a successor."""
    elected = re.compile(r"\] (\S+ \S+) .* new stream leader for '\$G > \$MQTT_sess'")
    logs = {node: Path(f"/proc/{node}/fd/2").read_text() for node in nodes.values()}
    return max((when, node) for node, log in logs.items() for when in elected.findall(log))[1]


def _await_steering(run: "subprocess.Popen[bytes]", out: Path, agents: int, after: int) -> float:
    """When the first of a row of whole rounds, later than round `after`, was written."""
    seen_at: list[float] = []
    give_up_at = time.monotonic() + _GIVE_UP_S
    while time.monotonic() < give_up_at:
        for row in _rows(out / "network.csv")[after:]:
            is_whole = int(row["commands_delivered"]) == int(row["reports_delivered"]) == agents
            after, seen_at = after + 1, [*seen_at, time.monotonic()] if is_whole else []
        if len(seen_at) >= _WHOLE_ROUNDS:
            return seen_at[0]
        if run.poll() is not None:
            raise RuntimeError(f"the run ended with status {run.returncode}")
        time.sleep(0.05)
    raise TimeoutError(f"not all loads were steered within {_GIVE_UP_S} s")


def _rows(path: Path) -> list[dict[str, str]]:
    text = path.read_text() if path.exists() else ""
    return list(csv.DictReader(text[: text.rfind("\n") + 1].splitlines()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cluster", description=__doc__)
    parser.add_argument("part", choices=("crowd", "failover"))
    parser.add_argument("--agents", type=int)
    parser.add_argument("--round-s", type=float, default=60, help="of crowd")
    arguments = parser.parse_args()
    if arguments.part == "crowd":
        print(crowd(arguments.agents or 50_000, round_s=arguments.round_s))
    else:
        for name in VICTIMS:
            print(f"Killing {name}: {failover(arguments.agents or 3000, name)}", flush=True)
