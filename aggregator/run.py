"""The aggregator's side of a run, step by step. Runs in memory and over MQTT take the same steps.

run.begin_round()                                  # fix the weather, the faults and the request
pending, commands = run.open_round(run.decide())   # or any decision made from run.view()
...                                                # the loads run, and meters fill `pending`
run.close_round(pending, run.learn(pending, reports))
run.write_oldest_round()
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from aggregator.controller import Decision, View
from aggregator.dispatch.dispatcher import Dispatcher
from aggregator.dispatch.events import Phase, round_start_s
from aggregator.dispatch.setpoints import Request, SetpointSource
from aggregator.engine import Closing, Conditions, RoundEngine
from aggregator.estimation.baseline import BaselineSource
from aggregator.estimation.battery import Battery, BatteryEstimator
from aggregator.pending_round import PendingRound, Traffic
from fleet_core.arrays import Floats, Ints
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.states import State
from fleet_core.stateful import Stateful, as_plain, from_plain
from fleet_wire.faults.channel import Transmission
from fleet_wire.faults.model import Fault
from fleet_wire.protocol.tables import Commands, Reports, Roster
from fleet_wire.protocol.tally import Tally


class Run(Stateful, ABC):
    """Takes the engine through its rounds. A subclass supplies their weather, and scores them."""

    SAVED: ClassVar[tuple[str, ...]] = (
        "engine",
        "setpoints",
        "baseline",
        "dispatcher",
        "next_round",
        "first_info",
    )

    def __init__(
        self, engine: RoundEngine, setpoints: SetpointSource, baseline: BaselineSource, rounds: int
    ) -> None:
        self.engine, self.setpoints, self.baseline, self.rounds = engine, setpoints, baseline, rounds
        self.dispatcher = Dispatcher(engine.round_s, engine.settings.governor, baseline.is_forecast)
        self._estimator = BatteryEstimator(engine.round_s)
        self.next_round = 1
        self.is_catching_up = False
        """Whether the loads ran the round that has begun without the aggregator."""
        self.pending: dict[int, PendingRound] = {}
        """The rounds that have opened and are not yet written, oldest first."""
        self.first_info = Parameters.from_rows([])
        """Each load's parameters as it joined. Scores use these, so that a revised `info` moves none."""
        self._now, self._request = Conditions(0, 0.0, 0.0, False, ()), Request(0.0, 0.0)
        self._began_at = self._thought_s = 0.0

    @abstractmethod
    def environment(self, round_number: int) -> tuple[float, Sequence[Fault]]:
        """The outdoor temperature and the injected faults of the round that is about to begin."""

    @abstractmethod
    def score(self, pending: PendingRound) -> None:
        """Take a round whose meter readings are all in. Rounds come in order."""

    def is_paused(self) -> bool:
        """While this is true, no round opens over MQTT."""
        return False

    def note_gathering(self, known_loads: int, wanted_loads: int) -> None:
        """The aggregator is still learning the fleet."""

    @property
    def last_written_round(self) -> int:
        return next(iter(self.pending), self.next_round) - 1

    def admit(self, roster: Roster, parameters: Parameters, numbers: Ints) -> None:
        """Add loads between rounds. `numbers` are theirs in the emulated fleet, or -1 if external."""
        self.engine.estimate.admit(roster, parameters, self.next_round)
        self.first_info = Parameters.join([self.first_info, parameters])

    def begin_round(self, aggregator_away: bool = False) -> Conditions:
        number = self.next_round
        self._began_at, self._thought_s = time.perf_counter(), 0.0
        self.is_catching_up = aggregator_away
        ambient_c, faults = self.environment(number)
        estimate = self.engine.estimate
        natural_draw_kw = _once(lambda: self.baseline.natural_kw(number, ambient_c, self.first_info))
        written_off = estimate.written_off(number - 1)
        reports = self.engine.expected_reports(written_off, number - 1, ambient_c)
        battery = self._estimator.estimate(estimate, written_off, ambient_c, reports)
        self._request, target_kw, phase = self.dispatcher.dispatch(
            round_start_s(number, self.engine.round_s),
            self.setpoints.at(number, natural_draw_kw),
            battery,
            natural_draw_kw,
            lambda: self.baseline.error_kw(number, self.first_info),
        )
        self._now = Conditions(
            round=number,
            ambient_c=ambient_c,
            setpoint_kw=self._request.setpoint_kw,
            setpoint_known_before=self.setpoints.known_before or phase != Phase.NONE,
            faults=faults,
            aggregator_away=aggregator_away,
            released=self._request.released,
            eased_kw=target_kw,
            event_phase=int(phase),
            battery=battery,
        )
        return self._now

    def view(self) -> View:
        """What the controller may know of the round that has begun."""
        return self.engine.view(self._now)

    def decide(self) -> Decision | None:
        """The controller's decision for the round that has begun."""
        since = time.perf_counter()
        if self.next_round == 1:
            self.engine.check_controller()
        decision = self.engine.decide(self.view()) if self.engine.steers(self._now) else None
        self._thought_s += time.perf_counter() - since
        return decision

    def open_round(self, decision: Decision | None) -> tuple[PendingRound, Transmission[Commands]]:
        """`decision` comes from `decide` or `engine.checked`. In an outage it is not sent."""
        opening = self.engine.apply(self._now, decision)
        pending = self.pending[self.next_round] = self._unmetered_round(
            opening.relaxed, opening.commands.tally
        )
        self.next_round += 1
        return pending, opening.commands

    def learn(self, pending: PendingRound, arrivals: Reports) -> Closing:
        """Give the reports that arrived to the estimate and the controller, and let the baseline learn."""
        since = time.perf_counter()
        closing = self.engine.close_round(pending.conditions, arrivals)
        now = pending.conditions
        is_steered = not now.released or now.event_phase != Phase.NONE
        # While the aggregator is away, what it knows of the fleet is stale.
        known = Battery() if self.engine.is_away(now) else now.battery
        self.baseline.learn(now.round, known, is_steered, self.first_info)
        self._thought_s += time.perf_counter() - since
        return closing

    def close_round(self, pending: PendingRound, closing: Closing) -> None:
        pending.closing = closing
        pending.traffic.reports += closing.reports
        if not pending.conditions.aggregator_away:
            pending.traffic.decision_ms = self._thought_s * 1000
            pending.traffic.round_ms = (time.perf_counter() - self._began_at) * 1000

    def write_oldest_round(self) -> None:
        self.score(self.pending.pop(next(iter(self.pending))))

    def state(self) -> dict[str, Any]:
        """Between rounds. Those that are pending have closed, and need their faults no more."""
        closed = [
            replace(one, conditions=replace(one.conditions, faults=())) for one in self.pending.values()
        ]
        return super().state() | {"pending": [as_plain(one) for one in closed]}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        like = replace(self._unmetered_round(None, Tally()), closing=Closing(0.0, Tally(), 0, 0))
        self.pending = {one["conditions"]["round"]: from_plain(one, like) for one in state["pending"]}

    def _unmetered_round(self, relaxed: Floats | None, commands: Tally) -> PendingRound:
        state = np.full(len(self.first_info), State.UNMETERED, dtype=np.uint8)
        traffic, on = Traffic(commands, Tally()), np.zeros(len(state), dtype=bool)
        return PendingRound(self._now, self._request.baseline_kw, relaxed, traffic, state, on)


def _once(draw_kw: Callable[[], float]) -> Callable[[], float]:
    """Worked out when it is first asked for. `functools.cache` takes longer to set up than a small fleet."""
    known: list[float] = []

    def natural_draw_kw() -> float:
        if not known:
            known.append(draw_kw())
        return known[0]

    return natural_draw_kw
