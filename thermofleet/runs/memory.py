"""Run a scenario in memory: the same engine, loads and faults as over MQTT, joined by function calls."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from aggregator.controllers import make_controller
from fleet_wire.rig.metering import unpack_states
from load_agent.emulator import Emulator
from load_agent.population import populate
from thermofleet.inputs.plan import Plan
from thermofleet.results.recorder import Recorder
from thermofleet.results.result import Result
from thermofleet.runs.experiment import Experiment
from thermofleet.runs.watcher import Watcher


def simulate_plan(
    plan: Plan, out: Path | None, watchers: Sequence[Watcher] = (), kept: bool = True
) -> Result:
    """With `out` None, the files go to a new folder under runs/."""
    controller = make_controller(plan.scenario.controller)
    recorder = Recorder.begin(plan, out, "memory", kept=kept)
    with recorder.finishing_on_failure():
        _play(Experiment(plan, controller, recorder, watchers))
    return recorder.finish()


def simulate_without_files(plan: Plan, watchers: Sequence[Watcher] = ()) -> Result:
    with TemporaryDirectory(prefix="thermofleet-") as scratch:
        return simulate_plan(plan, Path(scratch), watchers, kept=False)


def _play(experiment: Experiment) -> None:
    fleet, run = experiment.scenario.fleet, experiment.scenario.run
    population = populate(fleet, run.seed, range(fleet.agents), experiment.plan.fleet_table)
    emulator = Emulator(fleet, population, run.seed, run.round_s, experiment.traced)
    experiment.admit(population.roster, population.parameters, np.arange(fleet.agents))
    for _ in range(run.rounds):
        experiment.begin_round()
        page, commands = experiment.open_round(experiment.decide())
        now = page.conditions
        done = emulator.step(now.round, now.ambient_c, now.faults, commands.intact, len(commands.corrupted))
        state, _ = unpack_states(done.reading.states, fleet.agents)
        # Not the reading's on/off: a relaxed controller runs compressors for a share of the round.
        page.meter(done.reading, slice(None), state, emulator.loads.on)
        page.traffic.reports.invalid += len(done.reports.corrupted)
        experiment.close_round(page, experiment.learn(page, done.reports.intact))
        experiment.write_oldest_round()
