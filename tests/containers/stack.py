"""Drive compose/compose.yaml in a copy of the checkout, as its user would."""

import os
import shutil
import subprocess
from pathlib import Path

from tests.support.processes import free_port, wait_until

PROJECT = "thermofleet-test"
SOURCE = Path(__file__).parents[2]
_FOLDERS = (
    "aggregator",
    "broker",
    "compose",
    "fleet_core",
    "fleet_wire",
    "load_agent",
    "requirements",
    "thermofleet",
)
_FILES = (".dockerignore", "LICENSE", "README.md", "pyproject.toml")


class Stack:
    def __init__(self, engine, checkout):
        self.engine, self.checkout = engine, checkout
        self.broker_port, self.dashboard_port = free_port(), free_port()
        for name in _FOLDERS:
            shutil.copytree(SOURCE / name, checkout / name, ignore=shutil.ignore_patterns("__pycache__"))
        for name in _FILES:
            shutil.copy(SOURCE / name, checkout)
        # Root could delete anybody's files, so the checkout is given to an ordinary user.
        if os.geteuid() == 0:
            for path in (checkout, *checkout.rglob("*")):
                os.chown(path, 1234, 1234)
        has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
        self._program = ["docker", "compose"] if has_plugin else ["docker-compose"]

    def compose(self, *arguments, status=0, **settings):
        """Each setting is a variable, in lower case and without THERMOFLEET_. Returns the output."""
        settings |= {"broker_port": self.broker_port, "dashboard_port": self.dashboard_port}
        environment = {name: value for name, value in os.environ.items() if "THERMOFLEET_" not in name}
        environment |= {f"THERMOFLEET_{name.upper()}": str(value) for name, value in settings.items()}
        done = subprocess.run(
            [*self._program, "-p", PROJECT, "-f", "compose/compose.yaml", *arguments],
            cwd=self.checkout,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == status, done.stdout
        assert "Traceback" not in done.stdout, done.stdout
        return done.stdout

    def containers(self, service=None):
        labels = [f"com.docker.compose.project={PROJECT}"]
        labels += [f"com.docker.compose.service={service}"] if service else []
        found = self.engine.containers.list(all=True, filters={"label": labels})
        return sorted(found, key=lambda container: container.name)

    def log(self, service=None):
        return "".join(container.logs().decode() for container in self.containers(service))

    def await_log(self, service, text):
        wait_until(lambda: text in self.log(service), f"{text!r} from {service}")

    def secret(self, name):
        status, content = self.containers("aggregator")[0].exec_run(["cat", f"/credentials/{name}"])
        assert status == 0, content
        return content.decode().strip()

    def runs(self):
        return set((self.checkout / "runs").glob("*"))
