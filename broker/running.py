"""Start a broker, wait until it listens, and stop it."""

import errno
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from broker import supervisor
from broker.configuration import write_configuration
from broker.listener import Listener
from broker.programs import Program
from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.access import Address

LOOPBACK = "127.0.0.1"
_ANY_LOCAL_PORT = Listener(LOOPBACK, 0)
_START_S = 30.0


@dataclass(frozen=True)
class RunningBroker:
    """A broker that this process has started."""

    address: Address
    _supervisor: "subprocess.Popen[bytes]"
    _log: IO[bytes]

    def check(self) -> None:
        """Raise if the broker has stopped for good."""
        if self._supervisor.poll() is not None:
            self._log.seek(0)
            last_line = self._log.read().decode(errors="replace").strip().splitlines()[-1:] or [
                "it was killed"
            ]
            cause = last_line[0].removeprefix("Error: ")
            raise RunFailedError(f"the broker on {self.address} stopped: {cause}. Try another --broker")


@contextmanager
def running_broker(program: Program, listener: Listener = _ANY_LOCAL_PORT) -> Iterator[RunningBroker]:
    """Port 0 takes a free one."""
    listener = replace(listener, port=_claim_port(listener.host, listener.port))
    folder, command = _configure(program, listener)
    supervised = [sys.executable, "-I", "-S", supervisor.__file__, str(folder), *command]
    # In a session of its own, so that Ctrl-C reaches the run first and the broker outlasts its clients.
    with (
        tempfile.TemporaryFile("a+b") as log,
        subprocess.Popen(
            supervised, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
        ) as child,
    ):
        broker = RunningBroker(listener.address, child, log)
        _await_listening(broker)
        yield broker


def _configure(program: Program, listener: Listener) -> tuple[Path, list[str]]:
    """The folder may hold secrets, so it is removed here on a failure, and later by the supervisor."""
    try:
        with ExitStack() as on_failure:
            folder = Path(tempfile.mkdtemp(prefix="thermofleet-broker-"))
            on_failure.callback(shutil.rmtree, folder, ignore_errors=True)
            command = write_configuration(program, listener, folder)
            on_failure.pop_all()
    except OSError as error:
        raise RunFailedError(
            f"cannot write the broker's configuration: {error.strerror}. Free some space, or set TMPDIR"
        ) from error
    return folder, command


def _claim_port(host: str, port: int) -> int:
    try:
        with socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        ) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise RunFailedError(
                f"port {port} on {host} is taken: stop what listens there, or choose another --port"
            ) from error
        raise RunFailedError(
            f"cannot listen on {host} port {port}: {error.strerror}. Choose another --host or --port"
        ) from error


def _await_listening(broker: RunningBroker) -> None:
    give_up_at = time.monotonic() + _START_S
    (node,) = broker.address.nodes
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(node.host, node.host)
    while time.monotonic() < give_up_at:
        broker.check()
        try:
            socket.create_connection((host, node.port), timeout=1).close()
        except OSError:
            time.sleep(0.01)
        else:
            return
    raise RunFailedError(f"the broker did not listen within {_START_S:g} s: try another --broker")
