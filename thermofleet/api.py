"""Run a scenario from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from thermofleet.inputs.plan import make_plan
from thermofleet.mqtt.launcher import Launch, run_plan
from thermofleet.mqtt.speed import parse_speed
from thermofleet.results.result import Result
from thermofleet.runs.memory import simulate_plan, simulate_without_files
from thermofleet.scenario.files import load_scenario

_Path = str | os.PathLike[str]


def simulate(
    scenario: _Path = "paper", overrides: Mapping[str, object] | None = None, *, out: _Path | None = None
) -> Result:
    """Run a scenario in memory.

    Args:
        scenario: a built-in name, a TOML file, or a run's folder.
        overrides: scenario keys with their values, such as `{"fleet.agents": 100, "drop": 0.3}`.
        out: a folder for the run's files. Without one, no files are kept.

    Raises:
        BadInputError: the scenario, or a file that it names, is wrong.
        RunFailedError: the run could not go on.
    """
    plan = make_plan(load_scenario(scenario, overrides))
    return simulate_without_files(plan) if out is None else simulate_plan(plan, Path(out))


def run(
    scenario: _Path = "paper",
    overrides: Mapping[str, object] | None = None,
    *,
    out: _Path | None = None,
    broker: str = "auto",
    processes: int | None = None,
    speed: float | str = "max",
) -> Result:
    """Run a scenario over MQTT, with this process as the aggregator. Otherwise as `simulate`.

    Args:
        broker: "auto", "mosquitto" or "embedded" to start one, or the URL of yours.
        processes: how many processes host the agents. By default up to one a core.
        speed: "max" for lockstep, or simulated seconds a second.
    """
    plan, launch = (
        make_plan(load_scenario(scenario, overrides)),
        Launch(broker, processes, parse_speed(speed)),
    )
    if out is not None:
        return run_plan(plan, Path(out), launch)
    with TemporaryDirectory(prefix="thermofleet-") as scratch:
        return run_plan(plan, Path(scratch), launch, kept=False)
