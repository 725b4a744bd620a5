"""Every score, in the order in which it is shown.

To add one, add an entry with a `compute` function to `RUN_SCORES` or `EVENT_SCORES`. It then appears in
summary.json, the terminal, the report, the dashboard, the metrics and `compare`. Where a view has room for
one event only, it shows the event that kept its promise least well.

Some entries below leave out the terminal or the tiles because they share a line or a tile with another score.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from aggregator.dispatch.events import PeakEvent
from fleet_core.arrays import Floats
from thermofleet.scenario.model import Scenario
from thermofleet.scores.energy_cost import counterfactual_energy_cost, energy_cost
from thermofleet.scores.events import event_dates, event_scores, highest_ambient_c, opted_out_share
from thermofleet.scores.forecast import forecast_bias, forecast_error
from thermofleet.scores.score import Score, Shown
from thermofleet.scores.settlement import mean_credit_kw, settle, total_payment

_PJM = "PJM score (pre-Oct 2025)"
_TABLES = Shown.TABLES_ONLY
_OF_MONEY = Shown.METRIC | Shown.COMPARE

RUN_SCORES = [
    Score("fully_metered.rounds", "Fully metered rounds", "", ",.0f", None, _TABLES),
    Score(
        "fully_metered.rmse_kw", "RMSE, fully metered", "kW", ",.2f", "lower", Shown.METRIC | Shown.COMPARE,
        meaning="The RMSE of the rounds in which every load was metered.",
    ),
    Score("fully_metered.relative_rmse", "Relative RMSE, fully metered", "%", ".2f", "lower", _TABLES),
    Score("fully_metered.pjm.score", f"{_PJM}, fully metered", "", ".3f", "higher", _TABLES),
    Score("fully_metered.pjm.precision", "PJM precision, fully metered", "", ".3f", "higher", _TABLES),
    Score(
        "rmse_kw", "RMSE", "kW", ",.2f", "lower", Shown.METRIC | Shown.COMPARE,
        meaning="The RMSE of the rounds so far.",
    ),
    Score("relative_rmse", "Relative RMSE", "%", ".2f", "lower", Shown.COMPARE),
    Score("mean_relative_error", "Mean relative error", "%", ".2f", "lower", Shown.TERMINAL),
    Score("randomization_gap", "Randomisation gap", "%", ".2f", "lower", Shown.TERMINAL),
    Score("pjm.score", _PJM, "", ".3f", "higher", Shown.COMPARE),
    Score("pjm.precision", "PJM precision", "", ".3f", "higher", Shown.COMPARE),
    Score("pjm.accuracy", "PJM accuracy", "", ".3f", "higher", _TABLES),
    Score("pjm.delay", "PJM delay", "", ".3f", "higher", _TABLES),
    Score(
        "wrong_way_share", "Wrong way", "%", ".1f", "lower", ~Shown.TILE,
        note="of the rounds with a large request",
        meaning="The share of large requests in which the fleet moved the wrong way.",
    ),
    Score(
        "forecast_error", "Baseline forecast error", "%", ".1f", "lower", compute=forecast_error,
        note="of the true draw, by quarter hour",
        meaning="The forecast baseline's RMS error by quarter hour, as a share of the true draw.",
    ),
    Score("forecast_bias", "Baseline forecast bias", "%", "+z.1f", None, _TABLES, compute=forecast_bias),
    Score(
        "starts_per_load_hour", "Starts per load per hour", "", ".2f", "lower", Shown.COMPARE, is_cost=True,
    ),
    Score("runs.mean_s", "Mean run", "s", ",.0f", "higher", _TABLES),
    Score("outside_deadband", "Outside the deadband", "%", ".1f", "lower", Shown.COMPARE, is_cost=True),
    Score(
        "discomfort_c_h", "Discomfort per load", "°C·h", ",.3f", "lower", Shown.METRIC | Shown.COMPARE,
        meaning="Degree-hours outside the thermostat's band, averaged over the loads.", is_cost=True,
    ),
    Score("mean_abs_offset_c", "Mean distance from desired", "°C", ".3f", "lower", _TABLES),
    Score(
        "energy_kwh", "Energy", "kWh", ",.1f", None, Shown.METRIC | Shown.COMPARE,
        meaning="The energy that the fleet drew.", is_cost=True, is_counter=True,
    ),
    Score("energy_cost", "Energy cost", "", "z,.2f", "lower", _OF_MONEY, compute=energy_cost, is_cost=True),
    Score(
        "counterfactual_energy_cost", "Energy cost on thermostats", "", "z,.2f", None, _OF_MONEY,
        compute=counterfactual_energy_cost, is_cost=True,
    ),
    Score("credited_kw", "Mean credit", "kW", "z,.1f", "higher", _OF_MONEY, compute=mean_credit_kw),
    Score("payment", "Paid in all", "", ",.2f", "higher", _OF_MONEY, compute=total_payment),
    Score(
        "lockout_violations", "Lockout violations", "", ",.0f", "lower", Shown.METRIC,
        meaning="Starts within a lockout.", is_counter=True,
    ),
    Score(
        "min_on_violations", "Minimum on-time violations", "", ",.0f", "lower", Shown.METRIC,
        meaning="Stops within a minimum on-time.", is_counter=True,
    ),
    Score("reports_per_load_hour", "Reports per load per hour", "", ",.1f", "lower", _TABLES),
    Score("commands_per_load_hour", "Commands per load per hour", "", ",.1f", "lower", _TABLES),
    Score("unmetered_load_rounds", "Unmetered load-rounds", "", ",.0f", "lower", _TABLES),
    Score("round_ms.median", "Median round", "ms", ",.1f", "lower", _TABLES),
    Score("round_ms.p99", "99th-percentile round", "ms", ",.1f", "lower", _TABLES),
    Score(
        "missed_deadlines", "Missed deadlines", "", ",.0f", "lower", Shown.METRIC,
        meaning="Late rounds.", is_counter=True,
    ),
]  # fmt: skip

SETTLEMENT_SCORES = [
    Score("credited_kw", "Credited", "kW", "z,.1f", "higher", _TABLES),
    Score("payment", "Paid", "", ",.2f", "higher", _TABLES),
    Score("baseline_error_kw", "Baseline's error", "kW", "+z,.1f", None, _TABLES),
    Score("inflated_kw", "Inflated by charging ahead", "kW", "z,.1f", "lower", _TABLES),
    Score("settlement_baseline_kw", "Payer's baseline", "kW", "z,.1f", None, _TABLES),
]

EVENT_SCORES = [
    Score("delivered_kw", "Delivered", "kW", "z,.1f", "higher", _TABLES),
    Score("promised_kw", "Promised", "kW", "z,.1f", None, _TABLES),
    Score("worst_quarter_hour_kw", "Worst quarter hour", "kW", "z,.1f", "higher", Shown.COMPARE),
    Score("rebound_ratio", "Rebound", "×", ".2f", "lower", Shown.COMPARE),
    Score("counterfactual_kw", "Counterfactual", "kW", "z,.1f", None, _TABLES),
    Score("opted_out_share", "Opted out", "%", ".1f", "lower", _TABLES, compute=opted_out_share),
    Score("highest_ambient_c", "Outdoors", "°C", "z.1f", None, _TABLES, compute=highest_ambient_c),
    *SETTLEMENT_SCORES,
]


def event_score(path: str) -> Score:
    return {score.path: score for score in EVENT_SCORES}[path]


def run_score(path: str) -> Score:
    return {score.path: score for score in RUN_SCORES}[path]


def shown_in(view: Shown, scores: Iterable[Score]) -> list[Score]:
    return [score for score in scores if view in score.shown]


def computed_run_scores(rounds: Mapping[str, Floats], scenario: Scenario) -> dict[str, float | None]:
    """The fields of summary.json for the entries that have a `compute` function."""
    return {score.path: score.compute(rounds, scenario) for score in RUN_SCORES if score.compute}


def computed_events(
    rounds: Mapping[str, Floats], events: Sequence[PeakEvent], scenario: Scenario
) -> list[dict[str, Any]]:
    """The `events` field of summary.json."""
    listed = event_scores(rounds, events, scenario.run.round_s, scenario.signal.is_live)
    for event, fields in zip(events, listed, strict=True):
        fields |= event_dates(event, scenario) | settle(rounds, event, scenario)._asdict()
        fields |= {one.path: one.compute(rounds, event, scenario) for one in EVENT_SCORES if one.compute}
    return listed
