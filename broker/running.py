"""Start a broker or a cluster, wait until it takes clients, and stop it."""

import errno
import logging
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

from broker import nats, supervisor
from broker.configuration import write_configuration
from broker.listener import Listener
from broker.programs import Program
from broker.readiness import LOOPBACK, admits_clients, listens
from fleet_core.errors import BadInputError, RunFailedError
from fleet_wire.mqtt.access import Address, Node

_log = logging.getLogger(__name__)

_ANY_LOCAL_PORT = Listener(LOOPBACK, 0)
_START_S = 60.0
_MOST_RESTARTS = 5


@dataclass(frozen=True)
class _Process:
    listener: Listener
    folder: Path
    supervisor: "subprocess.Popen[bytes]"
    log: IO[bytes]

    def why_stopped(self) -> str:
        self.log.seek(0)
        lines = self.log.read().decode(errors="replace").strip().splitlines()
        return lines[-1].removeprefix("Error: ") if lines else "it was killed"


@dataclass(frozen=True)
class RunningBroker:
    """A broker, or the nodes of a cluster, that this process has started."""

    address: Address
    _processes: Sequence[_Process]

    def check(self, spare_nodes: int | None = None) -> None:
        """Raise if it has stopped for good. A cluster has one node to spare, unless told otherwise."""
        if spare_nodes is None:
            spare_nodes = int(len(self._processes) > 1)
        stopped = [process for process in self._processes if process.supervisor.poll() is not None]
        if len(stopped) > spare_nodes:
            where, cause = stopped[-1].listener.address, stopped[-1].why_stopped()
            if spare_nodes:
                raise RunFailedError(f"{len(stopped)} nodes have stopped, but the cluster can spare only one")
            raise RunFailedError(f"the broker on {where} stopped: {cause}. Try another --broker")

    def process_ids(self) -> dict[Address, int]:
        """The process id of each node of a cluster. Empty for a single broker, which is restarted."""
        nodes = self._processes if len(self._processes) > 1 else ()
        return {node.listener.address: int((node.folder / nats.PID_FILE).read_text()) for node in nodes}

    def log_nodes(self) -> None:
        for address, process_id in self.process_ids().items():
            _log.info("  Node %s is process %d", address, process_id)


@contextmanager
def running_broker(
    program: Program, listener: Listener = _ANY_LOCAL_PORT, nodes: int = 1
) -> Iterator[RunningBroker]:
    """Port 0 takes free ones. A cluster's nodes take the ports from the listener's up.

    A broker that is killed is restarted. A node stays down, so that its clients must move.
    """
    if listener.port + nodes > 2**16:
        raise BadInputError(
            f"{nodes} nodes need as many ports from {listener.port} up: choose a lower --port"
        )
    with ExitStack() as probes:
        wanted = [listener.port and listener.port + index for index in range(nodes)]
        ports = [_claim_port(probes, listener.host, port) for port in wanted]
        routes = [Node(LOOPBACK, _claim_port(probes, LOOPBACK, 0)) for _ in range(nodes if nodes > 1 else 0)]
    password, processes = secrets.token_hex(16), []
    with ExitStack() as started:
        for index, port in enumerate(ports):
            membership = nats.Membership(routes, index, password) if routes else None
            processes.append(started.enter_context(_start(program, replace(listener, port=port), membership)))
        address = replace(listener.address, nodes=tuple(Node(listener.host, port) for port in ports))
        broker = RunningBroker(address, processes)
        for process in processes:
            _await(broker, partial(admits_clients if routes else listens, process.listener))
        yield broker


@contextmanager
def _start(program: Program, listener: Listener, membership: nats.Membership | None) -> Iterator[_Process]:
    folder, command = _configure(program, listener, membership)
    restarts = _MOST_RESTARTS if membership is None else 0
    supervised = [sys.executable, "-I", "-S", supervisor.__file__, str(folder), str(restarts), *command]
    # In a session of its own, so that Ctrl-C reaches the run first and the broker outlasts its clients.
    with (
        tempfile.TemporaryFile("a+b") as log,
        subprocess.Popen(
            supervised, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
        ) as child,
    ):
        yield _Process(listener, folder, child, log)


def _configure(
    program: Program, listener: Listener, membership: nats.Membership | None
) -> tuple[Path, list[str]]:
    """The folder may hold secrets, so it is removed here on a failure, and later by the supervisor."""
    try:
        with ExitStack() as on_failure:
            folder = Path(tempfile.mkdtemp(prefix="thermofleet-broker-"))
            on_failure.callback(shutil.rmtree, folder, ignore_errors=True)
            command = write_configuration(program, listener, folder, membership)
            on_failure.pop_all()
    except OSError as error:
        raise RunFailedError(
            f"cannot write the broker's configuration: {error.strerror}. Free some space, or set TMPDIR"
        ) from error
    return folder, command


def _claim_port(probes: ExitStack, host: str, port: int) -> int:
    """Reserve a port until `probes` closes, so that no two calls return the same one."""
    try:
        probe = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise RunFailedError(
                f"port {port} on {host} is taken: stop what listens there, or choose another --port"
            ) from error
        raise RunFailedError(
            f"cannot listen on {host} port {port}: {error.strerror}. Choose another --host or --port"
        ) from error
    return int(probes.enter_context(probe).getsockname()[1])


def _await(broker: RunningBroker, is_ready: Callable[[], bool]) -> None:
    give_up_at = time.monotonic() + _START_S
    while time.monotonic() < give_up_at:
        broker.check(spare_nodes=0)
        if is_ready():
            return
        time.sleep(0.01)
    raise RunFailedError(f"the broker was not ready within {_START_S:g} s: try another --broker")
