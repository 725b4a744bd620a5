"""What each peak event delivered, against what the same loads would have drawn on their thermostats."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from aggregator.dispatch.dispatcher import LONGEST_RECOVERY_S
from aggregator.dispatch.events import PeakEvent, Phase
from fleet_core.arrays import Bools, Floats
from thermofleet.scenario.model import Scenario

QUARTER_HOUR_S = 900.0
WATCHED_AFTER_HANDBACK_S = 3600.0
"""A fleet that is let go too early rebounds within this time."""

_SHED_SCORES = (
    "promised_kw",
    "counterfactual_kw",
    "delivered_kw",
    "worst_quarter_hour_kw",
    "worst_quarter_hour_share",
    "worst_quarter_hour_of_promise",
)


def event_scores(
    rounds: Mapping[str, Floats], events: Sequence[PeakEvent], round_s: float, is_live: bool = False
) -> list[dict[str, Any]]:
    """The `events` field of summary.json. A score is None where the run gives nothing to measure it on."""
    played_s = round(float(rounds["round"].max(initial=0)) * round_s, 6)
    return [
        {
            "name": event.name,
            "start_s": event.start_s,
            "end_s": event.end_s,
            "cancelled_s": event.cancelled_s,
            "complete": played_s >= event.over_s,
            **_shed_scores(rounds, event, round_s),
            **_recovery_scores(rounds, event, round_s, is_live),
        }
        for event in events
    ]


def opted_out_share(rounds: Mapping[str, Floats], event: PeakEvent, _: object) -> float | None:
    """The largest share of the loads that had truly opted out, in any round of the shed."""
    during = (rounds["time_s"] >= event.start_s) & (rounds["time_s"] < event.over_s)
    if "opted_out" not in rounds or not during.any():
        return None
    return float((rounds["opted_out"][during] / np.maximum(rounds["loads"][during], 1)).max())


def event_dates(event: PeakEvent, scenario: Scenario) -> dict[str, str | None]:
    calendar = scenario.weather.calendar()
    return {
        name: None if calendar is None else calendar.timestamp(time_s)
        for name, time_s in (("start", event.start_s), ("end", event.end_s))
    }


def highest_ambient_c(rounds: Mapping[str, Floats], event: PeakEvent, _: Scenario) -> float | None:
    during = (rounds["time_s"] >= event.start_s) & (rounds["time_s"] < event.over_s)
    return float(rounds["ambient_c"][during].max()) if during.any() else None


def _shed_scores(rounds: Mapping[str, Floats], event: PeakEvent, round_s: float) -> dict[str, float | None]:
    time_s = rounds["time_s"]
    # An unmetered load counts as drawing nothing, which would pass for a reduction.
    counted = (time_s >= event.start_s) & (time_s < event.over_s) & (rounds["unmetered"] == 0)
    if not counted.any():
        return dict.fromkeys(_SHED_SCORES)
    counterfactual_kw = rounds["counterfactual_kw"][counted]
    delivered_kw = counterfactual_kw - rounds["power_kw"][counted]
    promised_kw = np.array([event.promised_kw(kw) for kw in rounds["baseline_kw"][counted]])
    quarters = _quarter_hours(time_s[counted], event.start_s, round_s)
    scores = (
        float(promised_kw.mean()),
        float(counterfactual_kw.mean()),
        float(delivered_kw.mean()),
        _least(_ratios(delivered_kw, np.ones(len(quarters)), quarters)),
        _least(_ratios(delivered_kw, counterfactual_kw, quarters)),
        _least(_ratios(delivered_kw, promised_kw, quarters)),
    )
    return dict(zip(_SHED_SCORES, scores, strict=True))


def _recovery_scores(
    rounds: Mapping[str, Floats], event: PeakEvent, round_s: float, is_live: bool
) -> dict[str, Any]:
    """From the event's end until an hour after the fleet is let go, or until the next event takes over."""
    time_s, unscored = rounds["time_s"], dict.fromkeys(("rebound_ratio", "recovery_s", "recovery_complete"))
    if not (known := (time_s >= event.announced_s) & (time_s < event.over_s)).any():
        return unscored
    after = time_s >= event.over_s
    after &= ~_from_first(after & np.isin(rounds["event_phase"], (Phase.AHEAD, Phase.SHED)))
    ended = np.flatnonzero(after & (rounds["event_phase"] != Phase.RECOVERY))[:1]
    if len(let_go_s := time_s[after & (rounds["event_phase"] == Phase.NONE)][:1]):
        after &= time_s < let_go_s.item() + WATCHED_AFTER_HANDBACK_S
    if not (counted := after & (rounds["unmetered"] == 0)).any():
        return unscored
    quarters = _quarter_hours(time_s[counted], event.over_s, round_s)
    ratios = _ratios(rounds["power_kw"][counted], rounds["counterfactual_kw"][counted], quarters)
    scores = {"rebound_ratio": max(ratios, default=None), "recovery_s": None, "recovery_complete": False}
    if not len(ended):
        return scores
    row = ended.item()
    timed_out = time_s[row] >= time_s[known][-1] + LONGEST_RECOVERY_S
    # A live setpoint comes before a recovery, wherever the rooms are.
    displaced = is_live and rounds["event_phase"][row] == Phase.NONE and not rounds["released"][row]
    return scores | {
        "recovery_s": float(time_s[row]) - event.over_s,
        "recovery_complete": not (timed_out or displaced),
    }


def _from_first(marked: Bools) -> Bools:
    return np.logical_or.accumulate(marked)


def _quarter_hours(time_s: Floats, since_s: float, round_s: float) -> Floats:
    """The quarter hour of each round. A last one of under half the length joins the one before it."""
    whole = max(round((time_s[-1] + round_s - since_s) / QUARTER_HOUR_S), 1)
    quarters: Floats = np.minimum((time_s - since_s + 1e-6) // QUARTER_HOUR_S, whole - 1)
    return quarters


def _ratios(numerator: Floats, denominator: Floats, quarters: Floats) -> list[float]:
    """The ratio of the sums in each quarter hour that has something to divide by."""
    above, below = (np.bincount(quarters.astype(np.int64), column) for column in (numerator, denominator))
    return [float(ratio) for ratio in above[below > 0] / below[below > 0]]


def _least(values: Sequence[float]) -> float | None:
    return min(values, default=None)
