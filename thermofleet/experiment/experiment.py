"""A run of a scenario. `simulate` and MQTT runs both drive this.

It joins two sides that do not know each other: `feed/` gives the aggregator its requests and its
baseline, and `scorer.py` judges what the loads then did.
"""

from collections.abc import Sequence

import numpy as np

from aggregator.controller import Controller
from aggregator.dispatch.live.echo import Reach
from aggregator.engine import RoundEngine
from aggregator.pending_round import PendingRound
from aggregator.run import Run
from fleet_core.arrays import Ints
from fleet_core.loads.parameters import Parameters
from fleet_wire.faults.model import Fault
from fleet_wire.protocol.tables import Roster
from thermofleet.experiment.feed.baselines import baseline_source
from thermofleet.experiment.feed.setpoints import PlannedSetpoints
from thermofleet.experiment.scorer import Scorer
from thermofleet.experiment.watcher import Watcher
from thermofleet.inputs.plan import Plan
from thermofleet.inputs.signal.reach import warn_of_reach
from thermofleet.results.tables import TableWriter


class Experiment(Run):
    """A run that takes its weather, faults and setpoints from a scenario, and records its rounds."""

    SAVED = (*Run.SAVED, "ledger")

    def __init__(
        self, plan: Plan, controller: Controller, recorder: TableWriter, watchers: Sequence[Watcher] = ()
    ) -> None:
        self.plan, self.scenario, self.recorder = plan, plan.scenario, recorder
        run, lockout_s = plan.scenario.run, plan.scenario.fleet.lockout_s
        engine = RoundEngine(controller, plan.scenario.controller, run.seed, run.round_s, lockout_s)
        self._scorer = Scorer(plan, recorder)
        self.ledger, self.traced = self._scorer.ledger, self._scorer.traced
        self._planned = PlannedSetpoints(plan, recorder)
        self.live, self.live_input = self._planned.live, self._planned.live_input
        super().__init__(engine, self._planned, baseline_source(plan, self.ledger), run.rounds)
        self.dispatcher.events = plan.scenario.signal.events
        self.watch(watchers)

    def watch(self, watchers: Sequence[Watcher]) -> None:
        self.watchers = watchers
        for watcher in watchers:
            watcher.began(self.recorder.path, self.scenario)

    def is_paused(self) -> bool:
        return any(watcher.paused() for watcher in self.watchers)

    def note_gathering(self, known_loads: int, wanted_loads: int) -> None:
        for watcher in self.watchers:
            watcher.connecting(known_loads, wanted_loads)

    def admit(self, roster: Roster, parameters: Parameters, numbers: Ints) -> None:
        self._scorer.admit(roster, parameters, numbers, len(self.first_info), self.next_round)
        super().admit(roster, parameters, numbers)

    def environment(self, round_number: int) -> tuple[float, Sequence[Fault]]:
        before = self.scenario
        for watcher in self.watchers:
            self.scenario = watcher.amend(self.scenario, round_number)
        # While it catches up with rounds that it missed, the run's time is not the wall clock's.
        if not self.is_catching_up:
            self.scenario = self._planned.with_live_events(self.scenario, round_number)
        if self.scenario is not before:
            self._planned.changes = self.scenario.signal.changes
            self.dispatcher.events = self.scenario.signal.events
            self.recorder.save_scenario(self.scenario)
        if round_number == 1 and np.count_nonzero(self.ledger.position_of >= 0) < len(self.first_info):
            # The plan's own check knew only the emulated loads.
            warn_of_reach(self.scenario, self.plan.signal, self.plan.ambient_c, self.first_info)
        ambient_c = self.plan.weather_at(round_number).ambient_c
        if self.live is not None:
            self.live.echo(lambda: Reach.of(self.first_info, ambient_c))
        return ambient_c, self.scenario.faults

    def score(self, pending: PendingRound) -> None:
        estimate = self.engine.estimate
        record = self._scorer.score(pending, self.scenario, estimate.roster, self.first_info)
        if self.live is not None and record.row.unmetered < record.row.loads:
            self.live.note_power(record.row.power_kw)
        for watcher in self.watchers:
            watcher.recorded(record, estimate)
