"""Run a scenario from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from fleet_core.errors import BadInputError
from thermofleet.experiment.planning import ControllerChoice, plan_run
from thermofleet.mqtt.launcher import Launch, run_plan
from thermofleet.mqtt.speed import parse_speed
from thermofleet.results.result import Result
from thermofleet.simulation import Simulation, play_out

_Path = str | os.PathLike[str]


def simulate(
    scenario: _Path = "paper",
    overrides: Mapping[str, object] | None = None,
    *,
    out: _Path | None = None,
    controller: ControllerChoice = None,
) -> Result:
    """Run a scenario in memory.

    Args:
        scenario: a built-in name, a TOML file, or a run's folder.
        overrides: scenario keys with their values, such as `{"fleet.agents": 100, "drop": 0.3}`.
        out: a folder for the run's files. Without one, no files are kept.
        controller: a `Controller` class, instance or name, in place of the scenario's. A class is built
            with `controller.options`. An instance is used as it is, and keeps what it learns.

    Raises:
        BadInputError: the scenario, or a file that it names, is wrong.
        RunFailedError: the run could not go on.
    """
    return play_out(Simulation(scenario, overrides, out=out, controller=controller))


def run(
    scenario: _Path = "paper",
    overrides: Mapping[str, object] | None = None,
    *,
    out: _Path | None = None,
    broker: str = "auto",
    processes: int | None = None,
    speed: float | str = "max",
    controller: ControllerChoice = None,
    broker_nodes: int = 1,
) -> Result:
    """Run a scenario over MQTT, with this process as the aggregator. Otherwise as `simulate`.

    Args:
        broker: "auto", "mosquitto" or "embedded" to start one, or the URL of yours, with commas between
            the nodes of a cluster.
        processes: how many processes host the agents. By default up to one a core.
        speed: "max" for lockstep, or simulated seconds a second.
        broker_nodes: from 3 to 9 starts the embedded broker as a cluster.
    """
    plan, given = plan_run(scenario, overrides, controller)
    for module_name, _, class_name in (name.partition(":") for name in plan.scenario.fleet.kind_names()):
        if module_name == "__main__":
            raise BadInputError(
                "the agents run in other processes, which cannot see a class in your script or notebook: "
                f"move {class_name} to a module of its own and import it, or use simulate"
            )
    launch = Launch(broker, processes, parse_speed(speed), broker_nodes=broker_nodes)
    if out is not None:
        return run_plan(plan, Path(out), launch, controller=given)
    with TemporaryDirectory(prefix="thermofleet-") as scratch:
        return run_plan(plan, Path(scratch), launch, kept=False, controller=given)
