"""Studies on a real Dask scheduler, whose workers run in another folder and cannot see the user's files."""

import os
import shutil
import signal
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest

from tests.support.processes import Processes, free_port, wait_until
from thermofleet import BadInputError
from thermofleet.studies.cluster import cluster_at

distributed = pytest.importorskip("distributed")

EXAMPLES = Path(__file__).parents[2] / "examples"
SCENARIO = """
[run]
round_s = 10
rounds = 90
[fleet]
file = "fleet.csv"
mix = { air-conditioner = 0.5, "my_load:Fridge" = 0.5 }
[signal]
kind = "synthetic-regd"
[controller]
name = "steering:Steering"
"""
STEERING = """
import os, pathlib, time
from aggregator.controllers.priority_stack import PriorityStack
from helper import GATE

class Steering(PriorityStack):
    def decide(self, view):
        if view.round == 1 and GATE and pathlib.Path(GATE, "closed").exists():
            pathlib.Path(GATE, f"waiting-{os.getpid()}").touch()
            while pathlib.Path(GATE, "closed").exists():
                time.sleep(0.02)
        return super().decide(view)
"""


class Dask:
    def __init__(self, folder):
        self.processes, self.address = Processes(folder), f"tcp://127.0.0.1:{(port := free_port())}"
        self._folder = folder
        flags = ("--host=127.0.0.1", f"--port={port}", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
        self.processes.spawn(sys.executable, "-m", "distributed.cli.dask_scheduler", *flags).wait_for(
            "Scheduler at"
        )

    def add_worker(self, env=None):
        flags = ("--host=127.0.0.1", "--no-nanny", "--nthreads=1", f"--local-directory={self._folder}")
        flags += ("--no-dashboard", "--dashboard-address=127.0.0.1:0")
        command = (sys.executable, "-m", "distributed.cli.dask_worker", self.address, *flags)
        worker = self.processes.spawn(*command, env=env)
        worker.wait_for("Registered to")
        return worker

    def task_count(self):
        with distributed.Client(self.address, set_as_default=False) as client:
            return len(client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks)))


@pytest.fixture
def dask(tmp_path_factory):
    cluster = Dask(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.processes.end_all()


@pytest.fixture
def gate(tmp_path):
    """The user's folder. While the file `closed` is in the folder that this returns, runs wait in round 1."""
    (gate := tmp_path / "gate").mkdir()
    shutil.copy(EXAMPLES / "my_load.py", tmp_path)
    (tmp_path / "steering.py").write_text(STEERING)
    (tmp_path / "helper.py").write_text(f"GATE = {str(gate)!r}")
    (tmp_path / "mine.toml").write_text(SCENARIO)
    (tmp_path / "fleet.csv").write_text("id\n" + "".join(f"home-{number}\n" for number in range(60)))
    return gate


def table(folder, name):
    found = pd.read_csv(folder / name)
    return found.drop(columns=[column for column in found if column.startswith("decision_ms")])


@pytest.mark.slow
def test_the_tables_equal_the_local_ones_though_a_worker_is_killed(dask, gate, processes, tmp_path):
    workers = [dask.add_worker(), dask.add_worker()]
    compare = ("compare", "mine.toml", "--seeds", 3, "--drop", "0,0.3")
    capacity = ("capacity", "mine.toml", "--seeds", 2, "--precision", 0.3, "--set", "run.round_s=10")
    processes.run(*compare, "--out", "compare-here")
    processes.run(*capacity, "--out", "capacity-here")

    (gate / "closed").touch()
    study = processes.start(*compare, "--scheduler", dask.address, "--out", "compare-there")
    wait_until((gate / f"waiting-{workers[0].pid}").exists, "the first worker to begin a run")
    # The runs have their inputs with them.
    (tmp_path / "fleet.csv").rename(tmp_path / "away.csv")
    os.kill(workers[0].pid, signal.SIGKILL)
    (gate / "closed").unlink()
    study.finish()
    (tmp_path / "away.csv").rename(tmp_path / "fleet.csv")
    processes.run(*capacity, "--scheduler", dask.address, "--out", "capacity-there")

    for study, name in (("compare", "runs.csv"), ("capacity", "runs.csv"), ("capacity", "capacity.csv")):
        assert table(tmp_path / f"{study}-there", name).equals(table(tmp_path / f"{study}-here", name))

    (tmp_path / "steering.py").write_text(STEERING.replace("return super().decide(view)", "return 1 / 0"))
    output = processes.run(*compare, "--scheduler", dask.address, status=1)
    assert "steering.py line 12: ZeroDivisionError" in output


@pytest.mark.slow
def test_a_study_waits_for_a_worker_and_ctrl_c_cancels_the_rest(dask, gate, processes):
    (gate / "closed").touch()
    study = processes.start("compare", "mine.toml", "--seeds", 50, "--scheduler", dask.address)
    study.wait_for("has no worker")
    worker = dask.add_worker()
    wait_until((gate / f"waiting-{worker.pid}").exists, "the worker to begin a run")
    assert dask.task_count() > 1
    study.press_ctrl_c()
    study.finish(130)
    wait_until(lambda: not dask.task_count(), "the scheduler to drop the runs")


@pytest.mark.slow
def test_a_worker_with_another_version_is_refused(dask, processes, tmp_path):
    (other := tmp_path / "other" / "thermofleet-0.2.0.dist-info").mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: thermofleet\nVersion: 0.2.0\n")
    dask.add_worker({"PYTHONPATH": str(other.parent)})
    refusal = processes.refusal("compare", "--seeds", 1, "--scheduler", dask.address)
    assert f"has thermofleet 0.2.0, but this is {version('thermofleet')}" in refusal


def test_a_scheduler_takes_only_runs_in_memory(processes):
    assert "in memory" in processes.refusal("compare", "--scheduler", "127.0.0.1:1", "--transport", "mqtt")


@pytest.mark.parametrize("address", ["", "127.0.0.1", "http://127.0.0.1:8787", "127.0.0.1:99999"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(BadInputError, match="not an address with a port"), cluster_at(address, [], None):
        pass


def test_tls_without_certificates_is_refused():
    with pytest.raises(BadInputError, match="needs certificates"), cluster_at("tls://127.0.0.1:1", [], None):
        pass


@pytest.mark.slow
def test_a_scheduler_that_dies_ends_the_study_with_one_line(dask, gate, processes):
    (gate / "closed").touch()
    worker = dask.add_worker()
    study = processes.start("compare", "mine.toml", "--seeds", 5, "--scheduler", dask.address)
    wait_until((gate / f"waiting-{worker.pid}").exists, "the worker to begin a run")
    dask.processes.end_all()
    assert "check that its scheduler still runs" in study.finish(1)
