"""What a payer credits for an event, and pays. It sees only the meters, never the counterfactual.

1. Its baseline is the mean power in the event's hours on the highest X of the last Y like days, or else
   the power of a control group during the event.
2. A same-day adjustment scales or shifts that baseline by how the fleet compared with it before the event.
3. The credit is the baseline less the power that was drawn. A negative credit is paid nothing.

Rounds in which a load went unmetered are left out of every mean.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aggregator.dispatch.events import PeakEvent, Phase
from fleet_core.arrays import Bools, Floats
from thermofleet.scenario.like_days import like_days, settled_events, wall_span_s
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.programme import SettlementSettings
from thermofleet.scenario.run_calendar import DAY_S

CONTROL_COLUMN = "control_kw"

Rounds = Mapping[str, Floats]


class Settled(NamedTuple):
    """An event's fields in summary.json. None where the run has no rule, or no rounds to apply it to."""

    settlement_baseline_kw: float | None = None
    credited_kw: float | None = None
    payment: float | None = None
    baseline_error_kw: float | None = None
    """The payer's baseline less the counterfactual, which is also the credit less what was delivered."""
    inflated_kw: float | None = None
    """The part of the credit that is there only because the fleet charged ahead in the adjustment's hours."""


def settle(rounds: Rounds, event: PeakEvent, scenario: Scenario) -> Settled:
    if (rule := scenario.settlement) is None:
        return Settled()
    time_s, metered = rounds["time_s"], rounds["unmetered"] == 0
    during = metered & (time_s >= event.start_s) & (time_s < event.over_s)
    if not during.any():
        return Settled()
    since_s = time_s - event.start_s
    before = metered & (since_s >= -rule.adjustment_from_s) & (since_s < -rule.adjustment_until_s)
    if rule.control_share is not None:
        usual_kw, usual_before_kw = (_mean(rounds[CONTROL_COLUMN], rows) for rows in (during, before))
    else:
        usual_kw, usual_before_kw = _on_earlier_days_kw(rounds, event, scenario, rule)
    baseline_kw = _adjusted_kw(usual_kw, usual_before_kw, _mean(rounds["power_kw"], before), rule)
    if np.isnan(baseline_kw):
        return Settled()
    inflated_kw = 0.0
    if (rounds["event_phase"][before] == Phase.AHEAD).any():
        unsteered_kw = _mean(rounds["counterfactual_kw"], before)
        inflated_kw = max(baseline_kw - _adjusted_kw(usual_kw, usual_before_kw, unsteered_kw, rule), 0.0)
    credited_kw = baseline_kw - _mean(rounds["power_kw"], during)
    hours = int(during.sum()) * scenario.run.round_s / 3600
    # A kW is paid once for the run, on the mean credit of its events.
    rate = rule.pay_per_kwh * hours + rule.pay_per_kw / max(len(settled_events(scenario)), 1)
    error_kw = baseline_kw - _mean(rounds["counterfactual_kw"], during)
    return Settled(baseline_kw, credited_kw, max(credited_kw, 0.0) * rate, error_kw, inflated_kw)


def mean_credit_kw(rounds: Rounds, scenario: Scenario) -> float | None:
    credits_kw = [settle(rounds, event, scenario).credited_kw for event in scenario.signal.events]
    known_kw = [credit_kw for credit_kw in credits_kw if credit_kw is not None]
    return sum(known_kw) / len(known_kw) if known_kw else None


def total_payment(rounds: Rounds, scenario: Scenario) -> float | None:
    payments = [settle(rounds, event, scenario).payment for event in scenario.signal.events]
    known = [payment for payment in payments if payment is not None]
    return sum(known) if known else None


def _on_earlier_days_kw(
    rounds: Rounds, event: PeakEvent, scenario: Scenario, rule: SettlementSettings
) -> tuple[float, float]:
    """The chosen days' mean power in the event's hours, and in the adjustment's. NaN if a day is lacking."""
    calendar = scenario.weather.calendar()
    if calendar is None or len(backs := like_days(event, scenario, rule, calendar)) != rule.days:
        return np.nan, np.nan
    start_s, end_s = wall_span_s(event, calendar)
    wall_s, metered = calendar.wall_s(rounds["time_s"]), rounds["unmetered"] == 0
    # An event that is still going on is set against the hours that it has lasted.
    end_s = min(end_s, wall_s[-1] + scenario.run.round_s)

    def each_day_kw(from_s: float, until_s: float) -> Floats:
        days_s = (wall_s + back * DAY_S + 1e-4 for back in backs)
        return np.array(
            [_mean(rounds["power_kw"], metered & (at >= from_s) & (at < until_s)) for at in days_s]
        )

    during_kw = each_day_kw(start_s, end_s)
    if np.isnan(during_kw).any():
        return np.nan, np.nan
    chosen = np.argsort(-during_kw, kind="stable")[: rule.highest]
    before_kw = each_day_kw(start_s - rule.adjustment_from_s, start_s - rule.adjustment_until_s)
    return float(during_kw[chosen].mean()), float(before_kw[chosen].mean())


def _adjusted_kw(
    usual_kw: float, usual_before_kw: float, before_kw: float, rule: SettlementSettings
) -> float:
    if rule.adjustment == "none":
        return usual_kw
    shift_kw = before_kw - usual_before_kw
    if rule.adjustment == "ratio":
        shift_kw *= usual_kw / usual_before_kw if usual_before_kw else 0.0
    most_kw = np.inf if rule.adjustment_cap is None else rule.adjustment_cap * usual_kw
    return float(np.maximum(usual_kw + np.clip(shift_kw, -most_kw, most_kw), 0.0))


def _mean(column: Floats, rows: Bools) -> float:
    return float(column[rows].mean()) if rows.any() else np.nan
