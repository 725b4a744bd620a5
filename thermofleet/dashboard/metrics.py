"""The state of a run as Prometheus metrics."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fleet_core.loads.states import State

_POWERS = {
    "setpoint_kw": "The setpoint of the latest round.",
    "power_kw": "The fleet's true power in the latest round.",
    "believed_kw": "The aggregator's estimate of that power.",
    "uncontrolled_kw": "The power of loads that overruled the aggregator.",
}
_CONTROLS = {
    "drop_rate": "The share of messages that is dropped each way.",
    "cut_share": "The share of the fleet that is cut off.",
    "setpoint_offset_kw": "How far the setpoint was moved from the signal.",
    "paused": "1 while the run is paused.",
}
# `lost` and `in_flight` can fall, so they are no counters.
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
            yield from _of_round(state["latest"])
            yield from _of_scores(state["scores"])


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"thermofleet_{name}", text, float(value))


def _of_round(latest: Mapping[str, float]) -> Iterator[Metric]:
    yield from (_gauge(name, text, latest[name]) for name, text in _POWERS.items())
    yield _gauge("silent_loads", "Loads from which no report arrived.", latest["loads"] - latest["reports"])
    loads = GaugeMetricFamily("thermofleet_loads", "Loads by their true state.", labels=["state"])
    for state in State:
        loads.add_metric([state.name.lower()], latest[state.name.lower()])
    yield loads


def _of_scores(scores: Mapping[str, Any]) -> Iterator[Metric]:
    yield _gauge("rmse_kw", "The RMSE of the rounds so far.", scores["rmse_kw"])
    if (rmse_kw := (scores["fully_metered"] or scores)["rmse_kw"]) is not None:
        yield _gauge(
            "fully_metered_rmse_kw", "The RMSE of the rounds in which every load was metered.", rmse_kw
        )
    for name, text in (
        ("lockout_violations", "Starts within a lockout."),
        ("missed_deadlines", "Late rounds."),
    ):
        yield CounterMetricFamily(f"thermofleet_{name}", text, scores[name])
    sent = CounterMetricFamily("thermofleet_messages_sent", "Messages sent.", labels=["direction"])
    fates = CounterMetricFamily("thermofleet_messages", "Messages by fate.", labels=["direction", "fate"])
    for direction, account in scores["messages"].items():
        sent.add_metric([direction], account["sent"])
        for fate in _COUNTED_FATES:
            fates.add_metric([direction, fate], account[fate])
    yield from (sent, fates)


def exposition(state: Mapping[str, Any]) -> bytes:
    """From the body of GET /api/state."""
    registry = CollectorRegistry()
    registry.register(_StateCollector(state))
    return generate_latest(registry)
