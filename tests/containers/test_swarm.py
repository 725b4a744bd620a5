"""compose/stack.yaml on a real Swarm of one node."""

import os
import re
import subprocess

import pytest

from tests.containers.stack import SOURCE
from tests.support.fleet import rows_of
from tests.support.processes import wait_until

pytestmark = pytest.mark.timeout(900)

NAME, LOADS = "thermofleet-swarm-test", 20
IN_THE_STACK = {"label": f"com.docker.stack.namespace={NAME}"}


def run(*command, **options):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def swarm(engine):
    """An engine that is already in a swarm is never used: the test would reach its other machines."""
    if engine.info()["Swarm"]["LocalNodeState"] != "inactive":
        pytest.skip("this engine is already part of a swarm")
    run("docker", "build", "-t", NAME, "-f", "compose/Dockerfile", ".", cwd=SOURCE)
    engine.swarm.init(advertise_addr="127.0.0.1", listen_addr="127.0.0.1:2377")
    yield engine
    engine.swarm.leave(force=True)


class Deployment:
    def __init__(self, engine, folder):
        self._engine, self._folder = engine, folder

    def deploy(self, flags, speed):
        """Returns the run's folder."""
        (runs := self._folder / "runs").mkdir()
        owner = os.geteuid() or 1234
        os.chown(runs, owner, -1)
        settings = {"image": NAME, "secrets": self._folder / "secrets", "runs": runs, "user": owner}
        settings |= {"node": self._engine.info()["Name"], "hosts": 2, "flags": flags, "speed": speed}
        environment = {name: value for name, value in os.environ.items() if "THERMOFLEET_" not in name}
        environment |= {f"THERMOFLEET_{name.upper()}": str(value) for name, value in settings.items()}
        deploy = ("docker", "stack", "deploy", "--resolve-image=never", "-c", "compose/stack.yaml", NAME)
        run(*deploy, cwd=SOURCE, env=environment)
        return wait_until(lambda: next(runs.iterdir(), None), "the run's folder")

    def containers(self, service="", **options):
        found = self._engine.containers.list(filters=IN_THE_STACK, ignore_removed=True, **options)
        return [one for one in found if one.name.startswith(f"{NAME}_{service}")]

    def states(self, service):
        tasks = self._engine.services.get(f"{NAME}_{service}").tasks()
        return sorted(task["Status"]["State"] for task in tasks)

    def kill(self, service):
        """Returns the container that Swarm starts in its place."""
        before = self.containers(service)
        before[0].kill()
        return wait_until(lambda: set(self.containers(service)) - set(before), f"another {service}").pop()

    def stop(self, service):
        self._engine.services.get(f"{NAME}_{service}").scale(0)
        wait_until(lambda: not self.containers(service), f"{service} to stop")

    def remove(self):
        for container in self.containers(all=True):
            print(container.name, container.logs(tail=200).decode(), sep="\n")
        run("docker", "stack", "rm", NAME)
        wait_until(lambda: not self._engine.networks.list(filters=IN_THE_STACK), "the stack to go")


@pytest.fixture
def deployment(swarm, processes, tmp_path):
    """The secrets are made as the guide says."""
    processes.run("broker", "--credentials", "secrets", "--issue-only")
    guide = (SOURCE / "docs/guides/swarm.md").read_text()
    run("sh", "-c", re.search(r"^openssl req(.*\\\n)*.*", guide, re.MULTILINE)[0], cwd=tmp_path)
    made = Deployment(swarm, tmp_path)
    yield made
    made.remove()


def test_a_run_equals_simulate_although_its_aggregator_is_killed(deployment, swarm, processes, tmp_path):
    flags = f"--agents {LOADS} --rounds 400 --drop 0.1"
    folder = deployment.deploy(flags, "max")
    wait_until(lambda: rows_of(folder), "a round")
    deployment.kill("aggregator")
    wait_until(lambda: deployment.states("aggregator") == ["complete", "failed"], "the run's end")
    wait_until(lambda: deployment.states("agents") == ["complete"] * 2, "the agents to leave")
    processes.run("simulate", *flags.split(), "--out", "memory")
    assert (folder / "rounds.csv").read_text() == (tmp_path / "memory/rounds.csv").read_text()
    assert list(folder.parent.iterdir()) == [folder]

    services = {service.name: service.attrs for service in swarm.services.list(filters=IN_THE_STACK)}
    assert len(services) == 5
    assert not any(service["Endpoint"].get("Ports") for service in services.values())
    for service, expected in (("agents", "device.key"), ("aggregator", "aggregator.password")):
        secrets = services[f"{NAME}_{service}"]["Spec"]["TaskTemplate"]["ContainerSpec"]["Secrets"]
        assert {secret["File"]["Name"] for secret in secrets} == {expected, "certificate.pem"}


def test_killed_brokers_and_agents_are_healed(deployment):
    folder = deployment.deploy(f"--agents {LOADS} --rounds 100000", 200)

    def await_whole_fleet():
        after = len(rows_of(folder))
        wait_until(
            lambda: [row["reports"] for row in rows_of(folder)[after:][-6:]] == [LOADS] * 6, "all loads"
        )

    await_whole_fleet()
    successor = deployment.kill("broker-1")
    wait_until(
        lambda: b"$MQTT_sess" in successor.logs() or b"metadata leader" in successor.logs(), "it to join"
    )
    await_whole_fleet()
    # The new agents can log in only if the new broker-1 really stands in for broker-2.
    deployment.stop("broker-2")
    deployment.kill("agents")
    await_whole_fleet()
    rows = rows_of(folder)
    assert [row["round"] for row in rows] == list(range(1, len(rows) + 1))
    assert min(row["reports"] for row in rows) <= LOADS // 2
    assert not any(row["lockout_violations"] for row in rows)
