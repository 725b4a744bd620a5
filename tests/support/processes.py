"""Drive the real command line, and wait for conditions."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time

THERMOFLEET = (sys.executable, "-P", "-m", "thermofleet")
PATIENCE_S = 120


def wait_until(condition, what="the condition", timeout_s=PATIENCE_S):
    """Poll until `condition()` is true, and return its value."""
    give_up_at = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up_at, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Process(subprocess.Popen):
    """Leads a process group, as a command in a terminal does. Both its outputs go to `log`."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("wb") as file:
            super().__init__(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True, **options
            )

    @property
    def output(self):
        return self.log.read_text()

    def wait_for(self, text):
        wait_until(lambda: text in self.output or self.poll() is not None, repr(text))
        assert text in self.output, self.output

    def press_ctrl_c(self):
        os.killpg(self.pid, signal.SIGINT)

    def finish(self, status=0):
        """Wait for the end, check the exit status, and return the output."""
        assert self.wait(PATIENCE_S) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output


class Processes:
    def __init__(self, folder):
        self._folder = folder
        self._started = []

    def spawn(self, *command, env=None, **options):
        log = self._folder / f"process-{len(self._started)}.log"
        environment = os.environ | {"COLUMNS": "160", "PYTHONUNBUFFERED": "1"} | (env or {})
        process = Process([str(word) for word in command], log, cwd=self._folder, env=environment, **options)
        self._started.append(process)
        return process

    def start(self, *arguments, **options):
        """Start `thermofleet` with these arguments."""
        return self.spawn(*THERMOFLEET, *arguments, **options)

    def run(self, *arguments, status=0, **options):
        return self.start(*arguments, **options).finish(status)

    def refusal(self, *arguments, status=2, **options):
        """The one line of error with which `thermofleet` refuses these arguments."""
        output = self.run(*arguments, status=status, **options)
        assert output.count("Error: ") == 1, output
        assert output.splitlines()[-1].startswith("Error: "), output
        return output.splitlines()[-1]

    def end_all(self):
        for process in self._started:
            if process.poll() is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
