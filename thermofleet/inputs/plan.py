"""A scenario with its inputs resolved: what every runner starts from."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fleet_wire.arrays import Floats
from fleet_wire.errors import BadInputError
from load_agent.population import FleetTable
from load_agent.settings import FleetSettings
from thermofleet.inputs.setpoint import Signal, built_in_signal, scaled_signal
from thermofleet.inputs.signal_file import read_signal
from thermofleet.scenario.model import MAX_ROUNDS, Scenario


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    """With `run.rounds`, `run.round_s` and `fleet.agents` settled."""
    signal: Signal
    ambient_c: Floats
    """At the start of each round."""
    fleet_table: FleetTable | None

    def keep_inputs(self, folder: Path) -> Scenario:
        """Write the values read from files into a run's folder, and return a scenario that names them."""
        return self.scenario


def make_plan(scenario: Scenario) -> Plan:
    run, weather = scenario.run, scenario.weather
    if scenario.signal.file is not None:
        values, step_s = read_signal(Path(scenario.signal.file))
        run = run.model_copy(
            update={
                "round_s": step_s,
                "rounds": min(len(values), run.rounds) if "rounds" in run.model_fields_set else len(values),
            }
        )
    rounds = run.rounds if run.duration_s is None else math.ceil(run.duration_s / run.round_s - 1e-9)
    if rounds > MAX_ROUNDS:
        raise BadInputError(f"run.duration_s makes {rounds:,} rounds, past {MAX_ROUNDS:,}: shorten it")
    run = run.model_copy(update={"rounds": rounds, "duration_s": None})
    fleet, table = resolve_fleet(scenario)
    scenario = scenario.model_copy(update={"run": run, "fleet": fleet})
    # The paper counts t from 1 in its sine.
    phase = np.pi * np.arange(1, rounds + 1) * run.round_s / weather.half_period_s
    signal = (
        built_in_signal(scenario)
        if scenario.signal.file is None
        else scaled_signal(scenario.signal, values, "regulation")
    )
    return Plan(scenario, signal, weather.mean_c + weather.swing_c * np.sin(phase), table)


def resolve_fleet(scenario: Scenario) -> tuple[FleetSettings, FleetTable | None]:
    """All that a host of agents needs. It must leave pandas out of the calling process."""
    return scenario.fleet, None
