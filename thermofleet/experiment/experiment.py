"""A run of a scenario, with its scoring and its files. `simulate` and MQTT runs both drive this."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from aggregator.controller import Controller
from aggregator.dispatch.events import round_start_s
from aggregator.dispatch.live.echo import Reach
from aggregator.dispatch.live.openadr import OpenAdrRequests
from aggregator.dispatch.live.source import LiveSource, Recording
from aggregator.dispatch.live.topic import TopicSetpoints
from aggregator.dispatch.setpoints import Request, SetpointSource
from aggregator.engine import RoundEngine
from aggregator.pending_round import PendingRound
from aggregator.run import Run
from fleet_core.arrays import Ints
from fleet_core.loads.parameters import Parameters
from fleet_wire.faults.model import Fault
from fleet_wire.protocol.packing import info_columns
from fleet_wire.protocol.tables import Roster
from thermofleet.experiment.watcher import Watcher
from thermofleet.inputs.plan import Plan
from thermofleet.inputs.signal.reach import warn_of_reach
from thermofleet.inputs.signal.setpoint import offset_kw
from thermofleet.results.ledger import Ledger
from thermofleet.results.tables import TableWriter
from thermofleet.scenario.model import Scenario
from thermofleet.scores.counterfactual import Counterfactual
from thermofleet.scores.natural_draw import NaturalDraw

_TRACE_ROWS_WANTED = 1_000_000


def traced_numbers(scenario: Scenario) -> list[int]:
    """The loads whose history is kept, spread evenly. By default a long run keeps fewer."""
    count = scenario.run.traced_loads
    if count is None:
        count = min(max(_TRACE_ROWS_WANTED // scenario.run.rounds, 4), 64)
    count = min(count, scenario.fleet.agents)
    return [place * scenario.fleet.agents // count for place in range(count)]


def live_source(plan: Plan) -> LiveSource | None:
    signal = plan.scenario.signal
    if plan.requests is not None and signal.is_live:
        return Recording(plan.requests)
    if signal.topic is not None:
        return TopicSetpoints(signal.topic, signal.max_age_s, plan.scenario.run.round_s)
    if signal.openadr is not None:
        return OpenAdrRequests(signal.openadr, plan.scenario.run.round_s)
    return None


class PlannedSetpoints(SetpointSource):
    """The scenario's signal, generated, read from a file or live, moved by `signal.changes`."""

    SAVED = ("live", "_asked_kw")

    def __init__(self, plan: Plan, recorder: TableWriter) -> None:
        self.live = live_source(plan)
        self._asked_kw: float | None = None
        self._recorder = recorder if plan.scenario.signal.listens else None
        self._signal, self._round_s = plan.signal, plan.scenario.run.round_s
        self.known_before = plan.scenario.signal.known == "before"
        self._asks_nothing = plan.scenario.signal.asks_nothing
        self.changes = plan.scenario.signal.changes

    def at(self, round_number: int, natural_draw_kw: Callable[[], float]) -> Request:
        setpoint_kw, baseline_kw = self._signal.at(round_number, natural_draw_kw)
        released = self._asks_nothing
        if self.live is not None:
            asked_kw = self.live.setpoint_kw(round_number, baseline_kw)
            if asked_kw != self._asked_kw and self._recorder is not None:
                self._recorder.save_request((round_number, asked_kw))
            self._asked_kw = asked_kw
            if asked_kw is not None:
                setpoint_kw, released = asked_kw, False
        moved_kw = offset_kw(self.changes, (round_number - 1) * self._round_s)
        return Request(
            max(setpoint_kw + moved_kw, 0), baseline_kw, released and not moved_kw, self._asked_kw is not None
        )


class Experiment(Run):
    """A run that takes its weather, faults and setpoints from a scenario, and records its rounds."""

    SAVED = (*Run.SAVED, "ledger")

    def __init__(
        self, plan: Plan, controller: Controller, recorder: TableWriter, watchers: Sequence[Watcher] = ()
    ) -> None:
        self.plan, self.scenario, self.recorder = plan, plan.scenario, recorder
        run, lockout_s = plan.scenario.run, plan.scenario.fleet.lockout_s
        engine = RoundEngine(controller, plan.scenario.controller, run.seed, run.round_s, lockout_s)
        self._planned = PlannedSetpoints(plan, recorder)
        self.live = self._planned.live
        super().__init__(engine, self._planned, run.rounds)
        self.dispatcher.events = plan.scenario.signal.events
        self._counterfactual = Counterfactual(plan)
        self.ledger = Ledger(lockout_s, run.round_s, plan.scenario.fleet.kind_labels())
        self._natural_draw = NaturalDraw(plan)
        self._baseline_parts = (0, Parameters.from_rows([]), 0.0)
        self.traced = traced_numbers(plan.scenario)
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
        known_off = self.next_round == 1 and self.scenario.fleet.start == "off"
        self.ledger.admit(len(self.first_info), numbers, known_off)
        super().admit(roster, parameters, numbers)
        traced = np.isin(numbers, self.traced)
        columns = info_columns(parameters.take(traced), self.scenario.fleet.kind_labels())
        self.recorder.save_loads({"load": roster.ids[traced].tolist(), **columns})

    def natural_draw_kw(self, round_number: int, ambient_c: float) -> float:
        """Emulated houses and tanks count by their true models, and all other loads by their `info`."""
        if not self._natural_draw.loads:
            return super().natural_draw_kw(round_number, ambient_c)
        loads, positions = self.first_info, self.ledger.position_of
        if self._baseline_parts[0] != len(loads):
            modelled = np.isin(np.arange(len(loads)), positions) & ~loads.has_exact_model()
            self._baseline_parts = (
                len(loads),
                loads.take(~modelled),
                modelled.sum() / self._natural_draw.loads,
            )
        _, others, joined_share = self._baseline_parts
        return others.natural_kw(ambient_c) + float(joined_share) * self._natural_draw.in_round_kw(
            round_number
        )

    def environment(self, round_number: int) -> tuple[float, Sequence[Fault]]:
        before = self.scenario
        for watcher in self.watchers:
            self.scenario = watcher.amend(self.scenario, round_number)
        signal = self.scenario.signal
        # While it catches up with rounds that it missed, the run's time is not the wall clock's.
        if (
            self.live is not None
            and not self.is_catching_up
            and (events := self.live.events(signal.events, round_number)) != signal.events
        ):
            self.scenario = self.scenario.model_copy(
                update={"signal": signal.model_copy(update={"events": events})}
            )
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
        record = self.ledger.settle(pending, self.first_info, self._counterfactual_kw(pending))
        if external := self.ledger.external_rows(pending, estimate.roster.ids):
            record = replace(record, external=external)
        self.recorder.save_round(record, self.ledger.trace_rows(pending, estimate.roster.ids))
        if self.live is not None and record.row.unmetered < record.row.loads:
            self.live.note_power(record.row.power_kw)
        for watcher in self.watchers:
            watcher.recorded(record, estimate)

    def _counterfactual_kw(self, pending: PendingRound) -> float:
        """0 until the first event is announced. External devices have no twin, and count by their `info`."""
        now, events, loads = pending.conditions, self.scenario.signal.events, len(pending.state)
        if not events and self.scenario.signal.openadr is None:
            return 0.0
        positions, total_kw = self.ledger.position_of, 0.0
        emulated = positions[(positions >= 0) & (positions < loads)]
        if len(emulated):
            # From the first round on, or a paced run would stall when the twin caught up.
            twin_kw = self._counterfactual.power_kw(now.round, self.scenario.faults)
            total_kw += twin_kw * (len(emulated) / self.scenario.fleet.agents)
        if len(emulated) < loads:
            total_kw += self.first_info.take(np.delete(np.arange(loads), emulated)).natural_kw(now.ambient_c)
        time_s = round_start_s(now.round, self.engine.round_s)
        return total_kw if any(event.announced_s <= time_s for event in events) else 0.0
