"""The aggregator's side of a run, with its scoring. `simulate` and MQTT runs both drive this."""

import time
from collections.abc import Sequence

import numpy as np

from aggregator.controller import Controller
from aggregator.engine import Conditions, RoundEngine
from fleet_core.arrays import Ints
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.states import State
from fleet_wire.faults.channel import Transmission
from fleet_wire.protocol.tables import Commands, Reports, Roster
from fleet_wire.protocol.tally import Tally
from thermofleet.inputs.plan import Plan
from thermofleet.inputs.setpoint import offset_kw
from thermofleet.runs.folder import LOADS
from thermofleet.runs.ledger import Ledger, PendingRound
from thermofleet.runs.recorder import Recorder
from thermofleet.runs.records import Traffic
from thermofleet.runs.watcher import Watcher
from thermofleet.scenario.model import Scenario

_TRACE_ROWS_WANTED = 1_000_000


def traced_numbers(scenario: Scenario) -> list[int]:
    """The loads whose history is kept, spread evenly. By default a long run keeps fewer."""
    count = scenario.run.traced_loads
    if count is None:
        count = min(max(_TRACE_ROWS_WANTED // scenario.run.rounds, 4), 64)
    count = min(count, scenario.fleet.agents)
    return [place * scenario.fleet.agents // count for place in range(count)]


class Experiment:
    def __init__(
        self, plan: Plan, controller: Controller, recorder: Recorder, watchers: Sequence[Watcher] = ()
    ) -> None:
        self.plan, self.scenario, self.recorder = plan, plan.scenario, recorder
        run, lockout_s = plan.scenario.run, plan.scenario.fleet.lockout_s
        self.engine = RoundEngine(controller, plan.scenario.controller, run.seed, run.round_s, lockout_s)
        self.ledger = Ledger(lockout_s, run.round_s)
        self.traced = traced_numbers(plan.scenario)
        self.pages: dict[int, PendingRound] = {}
        """The rounds that have opened and are not yet written, oldest first."""
        self.next_round = 1
        self.watch(watchers)

    def watch(self, watchers: Sequence[Watcher]) -> None:
        self.watchers = watchers
        for watcher in watchers:
            watcher.began(self.recorder.folder.path, self.scenario)

    @property
    def last_written_round(self) -> int:
        return next(iter(self.pages), self.next_round) - 1

    def admit(self, roster: Roster, parameters: Parameters, numbers: Ints) -> None:
        """Add loads between rounds. `numbers` is as for `Ledger.admit`."""
        known_off = self.next_round == 1 and self.scenario.fleet.start == "off"
        self.ledger.admit(len(self.engine.estimate.roster), numbers, known_off)
        self.engine.estimate.admit(roster, parameters, self.next_round)
        traced = np.isin(numbers, self.traced)
        rows = zip(roster.ids[traced], parameters.take(traced).rows(), strict=True)
        self.recorder.folder.append(LOADS, [(load, *values) for load, values in rows])

    def open_round(self, aggregator_away: bool = False) -> tuple[PendingRound, Transmission[Commands]]:
        self._take_amendments()
        number, signal, loads = self.next_round, self.scenario.signal, self.engine.estimate.parameters
        ambient_c = self.plan.ambient_c.item(number - 1)
        setpoint_kw, baseline_kw = self.plan.signal.at(
            number, lambda: float((loads.rated_kw * loads.natural_duty(ambient_c)).sum())
        )
        setpoint_kw = max(
            setpoint_kw + offset_kw(signal.changes, (number - 1) * self.scenario.run.round_s), 0
        )
        known_before = signal.known == "before"
        now = Conditions(number, ambient_c, setpoint_kw, known_before, self.scenario.faults, aggregator_away)
        deciding_since = time.perf_counter()
        opening = self.engine.open_round(now)
        unmetered = np.full(len(loads), State.UNMETERED, dtype=np.uint8)
        traffic = Traffic(opening.commands.tally, Tally(), decision_ms=_ms_since(deciding_since))
        page = PendingRound(
            now, baseline_kw, opening.relaxed, traffic, unmetered, np.zeros(len(loads), dtype=bool)
        )
        self.pages[number] = page
        self.next_round += 1
        return page, opening.commands

    def close_round(self, page: PendingRound, arrivals: Reports, opened_at: float) -> None:
        """`opened_at` is what `time.perf_counter` read before `open_round`."""
        learning_since = time.perf_counter()
        page.closing = self.engine.close_round(page.conditions, arrivals)
        page.traffic.reports += page.closing.reports
        page.traffic.decision_ms += _ms_since(learning_since)
        page.traffic.round_ms = _ms_since(opened_at)
        if page.conditions.aggregator_away:
            page.traffic.decision_ms = page.traffic.round_ms = 0.0

    def write_oldest_page(self) -> None:
        page, estimate = self.pages.pop(next(iter(self.pages))), self.engine.estimate
        record = self.ledger.settle(page, estimate.parameters.rated_kw)
        self.recorder.save_round(record, self.ledger.trace_rows(page, estimate.roster.ids))
        for watcher in self.watchers:
            watcher.recorded(record, estimate)

    def _take_amendments(self) -> None:
        before = self.scenario
        for watcher in self.watchers:
            self.scenario = watcher.amend(self.scenario, self.next_round)
        if self.scenario is not before:
            self.recorder.save_scenario(self.scenario)


def _ms_since(moment: float) -> float:
    return (time.perf_counter() - moment) * 1000
