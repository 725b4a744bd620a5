"""The requests of a scenario's `[signal]`, round by round."""

from collections.abc import Callable
from typing import Protocol

from aggregator.dispatch.live.source import Change, LiveSource, Recording
from aggregator.dispatch.setpoints import Request, SetpointSource
from aggregator.service.live_inputs import LiveInput, chosen_inputs
from thermofleet.inputs.plan import Plan
from thermofleet.inputs.signal.setpoint import offset_kw
from thermofleet.scenario.model import Scenario


class RequestLog(Protocol):
    """Keeps what a live source asked, so that the run can be replayed."""

    def save_request(self, change: Change, /) -> None: ...


def live_input(plan: Plan) -> LiveInput | None:
    """None if the scenario takes no live requests, or replays a recording of them."""
    signal = plan.scenario.signal
    return chosen_inputs(signal)[0](signal, plan.scenario.run.round_s) if signal.listens else None


class PlannedSetpoints(SetpointSource):
    """The scenario's signal, generated, read from a file or live, moved by `signal.changes`."""

    SAVED = ("live", "_asked_kw")

    def __init__(self, plan: Plan, recorder: RequestLog) -> None:
        self.live_input = live_input(plan)
        self.live: LiveSource | None = None
        if self.live_input is not None:
            self.live = self.live_input.source
        elif plan.requests is not None and plan.scenario.signal.is_live:
            self.live = Recording(plan.requests)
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

    def with_live_events(self, scenario: Scenario, round_number: int) -> Scenario:
        """The scenario with the peak events that a live source asks for. The same object if none changed."""
        signal = scenario.signal
        if self.live is None or (events := self.live.events(signal.events, round_number)) == signal.events:
            return scenario
        return scenario.model_copy(update={"signal": signal.model_copy(update={"events": events})})
