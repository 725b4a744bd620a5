"""The agent processes of `thermofleet run`. Each ends when its standard input closes, so none is orphaned."""

import asyncio
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from aggregator.run import Run
from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.access import Access

_GRACE_S = 3.0


class AgentProcesses:
    """Starts, watches and stops the child processes that host the agents."""

    def __init__(self) -> None:
        self._children: list[subprocess.Popen[bytes]] = []
        # Nameless, so that nothing is left behind. Children append, and only say what went wrong.
        self._errors = tempfile.TemporaryFile("a+b")  # noqa: SIM115 (closed in stop)

    def start(self, run_folder: Path, access: Access, count: int) -> None:
        command = [sys.executable, "-P", "-m", "thermofleet", "agents", str(run_folder.absolute()), "--child"]
        command += access.flags()
        logins = {"USERNAME": access.username, "PASSWORD": access.password, "DEVICE_KEY": access.device_key}
        # Through the environment, because any user of the machine can read a command line.
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith("THERMOFLEET_")
        }
        environment |= {f"THERMOFLEET_{name}": value for name, value in logins.items() if value is not None}
        for number in range(1, count + 1):
            try:
                child = subprocess.Popen(
                    [*command, f"--slice={number}/{count}", f"--name=process {number}"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=self._errors,
                    env=environment,
                    start_new_session=True,
                )
            except OSError as error:
                raise RunFailedError(
                    f"cannot start agent process {number}: {error.strerror}. Use fewer --processes"
                ) from error
            self._children.append(child)

    async def watch(self, run: Run) -> None:
        """Fail the run if a process ends before the first round, or if all have. Else the rest go on."""
        while run.next_round <= run.rounds:
            ended = [child for child in self._children if child.poll()]
            if ended and (run.next_round == 1 or len(ended) == len(self._children)):
                raise RunFailedError(self._explain(ended[0].returncode))
            await asyncio.sleep(0.2)

    def stop(self) -> None:
        for child in self._children:
            assert child.stdin is not None
            child.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            for child in self._children:
                child.wait(_GRACE_S)
        for child in self._children:
            child.kill()
            child.wait()
        self._errors.close()

    def _explain(self, status: int) -> str:
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        if errors := [line for line in lines if line.startswith("Error: ")]:
            return errors[0].removeprefix("Error: ")
        if status < 0 or not lines:
            return f"an agent process was killed (status {status}): if memory ran out, use fewer --processes"
        return f"an agent process failed: {lines[-1]}"
