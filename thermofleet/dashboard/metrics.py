"""The state of a run as Prometheus metrics."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fleet_core.loads.kind import power_column
from fleet_core.loads.states import State
from thermofleet.report.events import scored_events, weakest
from thermofleet.scores.catalogue import EVENT_SCORES, RUN_SCORES, shown_in
from thermofleet.scores.score import Score, Shown

_OF_THE_ROUND = {
    "setpoint_kw": "The setpoint of the latest round.",
    "power_kw": "The fleet's true power in the latest round.",
    "believed_kw": "The aggregator's estimate of that power.",
    "uncontrolled_kw": "The power of loads that overruled the aggregator.",
    "baseline_kw": "The draw about which the setpoint moves.",
    "target_kw": "What the controller was told: the setpoint, unless the governor eased it.",
    "battery_up_kw": "The power that could be switched on.",
    "battery_down_kw": "The power that could be switched off.",
    "battery_kwh": "The electric energy stored in the loads.",
    "battery_capacity_kwh": "How far the stored energy can go either way.",
    "battery_leak_kw": "The power that keeps the stored energy as it is.",
    "event_phase": "0 outside a peak event, 1 charging ahead, 2 shedding, 3 recovering, 4 handing back.",
    "mean_discomfort_c": "Degrees outside the thermostat's band, averaged over the loads.",
}
_CONTROLS = {
    "drop_rate": "The share of messages that is dropped each way.",
    "cut_share": "The share of the fleet that is cut off.",
    "setpoint_offset_kw": "How far the setpoint was moved from the signal.",
    "paused": "1 while the run is paused.",
}
# `lost` and `in_flight` can fall, so they cannot be counters.
_COUNTED_FATES = ("delivered", "late", "dropped", "invalid", "duplicate")


class _StateCollector(Collector):
    """Gives Prometheus the metrics of one state."""

    def __init__(self, state: Mapping[str, Any]) -> None:
        self._state = state

    def collect(self) -> Iterator[Metric]:
        state = self._state
        yield CounterMetricFamily("thermofleet_rounds", "Rounds recorded.", state["round"])
        yield _gauge("connected_loads", "Loads that the aggregator knows.", state["connected_loads"])
        yield _gauge("finished", "1 once the run is over.", state["status"] == "finished")
        if state["controls"]:
            yield from (_gauge(name, text, state["controls"][name]) for name, text in _CONTROLS.items())
        if state["latest"]:
            yield from _of_round(state["latest"], state["scores"]["energy_kwh_by_kind"] or ())
            yield from _of_scores(state["scores"])


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"thermofleet_{name}", text, float(value))


def _of_round(latest: Mapping[str, float], kind_labels: Iterable[str]) -> Iterator[Metric]:
    # A resumed run of release 0.1.0 lacks the later columns, and what was not measured has no metric.
    latest = {name: value for name, value in latest.items() if value is not None}
    yield from (_gauge(name, text, latest[name]) for name, text in _OF_THE_ROUND.items() if name in latest)
    if latest.get("counterfactual_kw"):
        yield _gauge("counterfactual_kw", "What thermostats would have drawn.", latest["counterfactual_kw"])
    by_kind = GaugeMetricFamily("thermofleet_kind_power_kw", "True power by kind of load.", labels=["kind"])
    for label in kind_labels:
        by_kind.add_metric([label], latest[power_column(label)])
    yield by_kind
    overdue = latest["loads"] - latest["reports"] - latest.get("quiet", 0)
    yield _gauge("silent_loads", "Loads whose report was due and did not arrive.", overdue)
    loads = GaugeMetricFamily("thermofleet_loads", "Loads by their true state.", labels=["state"])
    for state in State:
        if (name := state.name.lower()) in latest:
            loads.add_metric([name], latest[name])
    yield loads


def _of_scores(scores: Mapping[str, Any]) -> Iterator[Metric]:
    # If every round was fully metered, the scores of those rounds are the run's.
    yield from _of_entries(RUN_SCORES, {**scores, "fully_metered": scores["fully_metered"] or scores})
    if events := scored_events(scores):
        yield from _of_entries(EVENT_SCORES, weakest(events), prefix="event_")
    sent = CounterMetricFamily("thermofleet_messages_sent", "Messages sent.", labels=["direction"])
    fates = CounterMetricFamily("thermofleet_messages", "Messages by fate.", labels=["direction", "fate"])
    for direction, account in scores["messages"].items():
        sent.add_metric([direction], account["sent"])
        for fate in _COUNTED_FATES:
            fates.add_metric([direction, fate], account[fate])
    yield from (sent, fates)


def _of_entries(entries: Iterable[Score], fields: Mapping[str, Any], prefix: str = "") -> Iterator[Metric]:
    for score in shown_in(Shown.METRIC, entries):
        if (value := score.value(fields)) is not None:
            family = CounterMetricFamily if score.is_counter else GaugeMetricFamily
            yield family(f"thermofleet_{prefix}{score.name}", score.meaning or f"{score.label}.", value)


def exposition(state: Mapping[str, Any]) -> bytes:
    """From the body of GET /api/state."""
    registry = CollectorRegistry()
    registry.register(_StateCollector(state))
    return generate_latest(registry)
