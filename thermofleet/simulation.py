"""A run in memory: the same engine, loads and faults as over MQTT, joined by function calls."""

import copy
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from types import EllipsisType
from typing import Any, Self

import numpy as np

from aggregator.controller import Controller, Decision, View
from aggregator.controllers import GIVEN_IN_PYTHON, make_controller
from aggregator.controllers.thermostat import Thermostat
from aggregator.pending_round import PendingRound
from fleet_core.arrays import Bools, Floats
from fleet_core.errors import BadInputError, RunFailedError
from fleet_wire.faults.channel import Transmission
from fleet_wire.faults.names import check_load_names
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.rig.metering import switches_of
from load_agent.emulator import Emulator
from load_agent.population import populate
from thermofleet.experiment.experiment import Experiment
from thermofleet.experiment.planning import ControllerChoice, plan_run, with_controller_name
from thermofleet.experiment.recorder import Recorder
from thermofleet.experiment.watcher import Watcher
from thermofleet.inputs.plan import Plan
from thermofleet.results.result import Result
from thermofleet.results.summary import summarise
from thermofleet.results.tables import MemoryTables, TableWriter, headers_of

_log = logging.getLogger(__name__)


class Simulation:
    """A run in memory that you play a round at a time.

        simulation = Simulation("lossy", {"fleet.agents": 100})
        while not simulation.done:
            row = simulation.step(simulation.view.reports.temp_c > 22)
        print(simulation.result())

    The arguments are those of `simulate`. A `controller` given here learns from every round. The
    scenario's own takes part only in the rounds that it decides.
    """

    def __init__(
        self,
        scenario: str | os.PathLike[str] = "paper",
        overrides: Mapping[str, object] | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
        controller: ControllerChoice = None,
    ) -> None:
        plan, given = plan_run(scenario, overrides, controller)
        self._start(plan, given, out is not None, None if out is None else Path(out), ())

    @classmethod
    def _of(
        cls,
        plan: Plan,
        controller: Controller | None = None,
        with_files: bool = False,
        out: Path | None = None,
        watchers: Sequence[Watcher] = (),
    ) -> Self:
        simulation = cls.__new__(cls)
        simulation._start(plan, controller, with_files, out, watchers)
        return simulation

    def _start(
        self,
        plan: Plan,
        given: Controller | None,
        with_files: bool,
        out: Path | None,
        watchers: Sequence[Watcher],
    ) -> None:
        fleet, run = plan.scenario.fleet, plan.scenario.run
        if plan.scenario.signal.listens:
            raise BadInputError(
                "live requests reach only `thermofleet run` and `thermofleet aggregator`. "
                "To replay one of their runs in memory, name its folder"
            )
        self._controller = make_controller(plan.scenario.controller) if given is None else given
        # The thermostat controller does nothing, which is right for a round that the caller decides.
        self._learner = Thermostat() if given is None else given
        self._view: View | None = None
        self._has_begun = self._has_failed = self._has_warned_of_outage = False
        self._population = population = populate(fleet, run.seed, range(fleet.agents), plan.fleet_table)
        check_load_names(plan.scenario.faults, population.roster)
        self._recorder = Recorder.begin(plan, out, "memory") if with_files else None
        self._result: Result | None = None
        with self._ending_on_failure():
            writer = self._recorder or TableWriter(MemoryTables(headers_of(plan.scenario)))
            self._run = Experiment(plan, self._controller, writer, watchers)
            self._emulator = Emulator(
                fleet,
                population,
                run.seed,
                run.round_s,
                self._run.traced,
                packs_states=False,
                history=plan.history(),
            )
            self._run.admit(population.roster, population.info, np.arange(fleet.agents))

    @property
    def done(self) -> bool:
        return self._run.next_round > self._run.rounds

    @property
    def view(self) -> View:
        """What `Controller.decide` would get for the next round. Its arrays change with the next step.

        Once the run is done, it shows how the last round ended.
        """
        if self._view is None and self.done:
            self._view = self._run.engine.view(replace(self._last_conditions, round=self._run.next_round))
        if self._view is None:
            self._begin_round()
            self._view = self._run.view()
        return self._view

    @property
    def load_power_kw(self) -> Floats:
        """Each load's true mean power in the last round played, in the order of `view.ids`. At first, zeros.

        It comes from the emulator's meters, so no real aggregator could steer by it.
        """
        return self._emulator.loads.power_kw.copy()

    def step(self, decision: Decision | Bools | EllipsisType | None = ...) -> dict[str, float]:
        """Play a round, and return its row of rounds.csv.

        `decision` is what `Controller.decide` returns. Left out, the controller makes it. One that you
        give is sent even while nothing is asked of the fleet. Only an outage of the aggregator stops it,
        and the first that does is logged. A wrong one raises BadInputError, and plays no round.
        """
        self._begin_round()
        run = self._run
        run.engine.controller = self._controller if decision is ... else self._learner
        checked = None if isinstance(decision, EllipsisType) else self._take_by_hand(decision)
        with self._ending_on_failure():
            pending, commands = run.open_round(run.decide() if decision is ... else checked)
            run.close_round(pending, run.learn(pending, self._run_loads(pending, commands)))
            run.write_oldest_round()
        if checked is not None and run.engine.is_away(pending.conditions):
            self._warn_of_outage(pending.conditions.round)
        self._view, self._result, self._has_begun = None, None, False
        self._last_conditions = pending.conditions
        if self.done and self._recorder:
            self.result()
        return run.recorder.last_row

    def copy(self) -> Self:
        """An independent twin, for looking ahead. It meets the same noise and faults, and keeps no files."""
        run, twin = self._run, object.__new__(type(self))
        unchanging = (run.plan, *vars(run.plan).values(), run.scenario, self._population.roster.ids)
        replaced: dict[int, Any] = {id(part): part for part in unchanging}
        replaced[id(run.recorder)] = TableWriter(MemoryTables.copy_of(run.recorder.tables))
        state = vars(self) | {"_view": None, "_recorder": None, "_result": None}
        try:
            vars(twin).update(copy.deepcopy(state, replaced))
        except (TypeError, copy.Error) as error:
            raise BadInputError(
                f"the controller cannot be copied ({error}): give its class a __deepcopy__ method"
            ) from error
        return twin

    def __deepcopy__(self, _: object) -> Self:
        return self.copy()

    def result(self) -> Result:
        """The scores and tables of the rounds so far. With `out`, it also writes the summary and report."""
        if self._result is None and self._recorder:
            self._result = self._recorder.finish()
        elif self._result is None:
            tables = MemoryTables.copy_of(self._run.recorder.tables)
            self._result = Result(*summarise(tables, self._run.scenario, "memory", None), None, tables)
        return self._result

    def __repr__(self) -> str:
        run = self._run
        return f"Simulation({run.scenario.name!r}, {run.next_round - 1} of {run.rounds} rounds played)"

    def _begin_round(self) -> None:
        if self._has_failed:
            raise RunFailedError("this simulation failed or was interrupted within a round: start a new one")
        if self.done:
            raise BadInputError(
                f"all {self._run.rounds:,} rounds are played: check .done, or raise run.rounds"
            )
        if not self._has_begun:
            with self._ending_on_failure():
                self._run.begin_round()
            self._has_begun = True

    def _take_by_hand(self, decision: Decision | Bools | None) -> Decision | None:
        run = self._run
        try:
            checked = run.engine.checked(decision)
        except (TypeError, ValueError) as error:
            raise BadInputError(f"step takes what Controller.decide returns: {error}") from error
        # The record must not credit these rounds to a controller that would replay them otherwise.
        if not run.scenario.controller.name.endswith(GIVEN_IN_PYTHON):
            run.scenario = with_controller_name(run.scenario, f"by hand{GIVEN_IN_PYTHON}")
            run.recorder.save_scenario(run.scenario)
        return checked

    def _warn_of_outage(self, round_number: int) -> None:
        if not self._has_warned_of_outage:
            _log.warning(
                "the decision for round %d was not sent, and none will be while an outage fault lasts",
                round_number,
            )
        self._has_warned_of_outage = True

    def _run_loads(self, pending: PendingRound, commands: Transmission[Commands]) -> Reports:
        """Meter the round into `pending`, and return the reports that reach the aggregator."""
        now, emulator = pending.conditions, self._emulator
        weather = self._run.plan.weather_at(now.round)
        done = emulator.step(now.round, weather, now.faults, commands.intact, len(commands.corrupted))
        # Not the reading's on/off: a relaxed controller runs compressors for a share of the round.
        loads = emulator.loads
        pending.meter(
            done.reading, slice(None), done.state, loads.on, switches_of(loads.switches, loads.steps)
        )
        pending.traffic.reports.invalid += len(done.reports.corrupted)
        return done.reports.intact

    @contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        self._has_failed = True
        with self._recorder.finishing_on_failure() if self._recorder else nullcontext():
            yield
        self._has_failed = False


def play_out(simulation: Simulation) -> Result:
    """Let the controller decide every round that is left."""
    try:
        while not simulation.done:
            simulation.step()
    except KeyboardInterrupt:
        # If the run stops between two steps, nothing else would write the folder's summary.
        if not simulation._has_failed:
            simulation.result()
        raise
    return simulation.result()


def simulation_of(
    plan: Plan, controller: Controller | None = None, after: Simulation | None = None
) -> Simulation:
    """A simulation without files, to run one plan many times. It does not repeat the warning of `after`."""
    simulation = Simulation._of(plan, controller)
    simulation._has_warned_of_outage = after is not None and after._has_warned_of_outage
    return simulation


def simulate_plan(plan: Plan, out: Path | None, watchers: Sequence[Watcher] = ()) -> Result:
    """With `out` None, the files go to a new folder under runs/."""
    return play_out(Simulation._of(plan, None, True, out, watchers))
