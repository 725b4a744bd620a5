"""Known reasons for a poor score, each with what to try. The terminal and the report both show them.

To add one, add a row to `REASONS`, and a run that it fits to tests/report/test_advice.py, which checks
that the remedy helps.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from aggregator.dispatch.events import Phase
from fleet_core.arrays import Floats
from thermofleet.report.events import KEPT_PROMISE_SHARE, scored_events
from thermofleet.report.scores import Summary, kinds_that_ran
from thermofleet.scenario.model import Scenario
from thermofleet.scores.metered import leading_scores
from thermofleet.scores.score import value_at

# What counts as poor is our choice. On the paper's own rounds, bOGD's relative RMSE is about 12%.
_POOR_PRECISION, _POOR_RELATIVE_RMSE, _POOR_SHARE_OUTSIDE = 0.5, 0.14, 0.25
_PAPER_ROUND_S = 60.0
# Longer than the minimum on-times that delay the start of every shed.
_LEAST_SPENT_S = 600.0
# The paper's noise is 0.158 °C.
_LARGE_NOISE_C = 0.1


class ScoredRun(NamedTuple):
    """What a reason may look at. `rounds` has the columns of rounds.csv."""

    summary: Summary
    rounds: Mapping[str, Floats]
    scenario: Scenario


class Reason(NamedTuple):
    """`applies` holds where the score is poor and this cause is present. `remedy` is flags to add."""

    applies: Callable[[ScoredRun], bool]
    why: str
    remedy: str


def _bogd_on_short_rounds(run: ScoredRun) -> bool:
    summary = run.summary
    if summary["controller"] not in ("bogd", "bogd-relaxed") or summary["round_s"] >= _PAPER_ROUND_S:
        return False
    if (precision := value_at(summary, "pjm.precision")) is not None:
        return bool(precision < _POOR_PRECISION)
    return bool((summary["relative_rmse"] or 0.0) > _POOR_RELATIVE_RMSE)


def _shed_with_no_tolerance(run: ScoredRun) -> bool:
    shares = (event["worst_quarter_hour_of_promise"] for event in scored_events(run.summary))
    fell_short = any(share is not None and share < KEPT_PROMISE_SHARE for share in shares)
    if not fell_short or run.scenario.fleet.tolerance_c or run.summary["controller"] == "thermostat":
        return False
    # A shed can also fall short by chance, or in an outage. A tolerance helps only if the stored energy
    # ran out: then loads that are forced on draw more than the setpoint, or the governor raises it.
    rounds = run.rounds
    least_kw = rounds["uncontrolled_kw"].clip(min=rounds["target_kw"])
    allowed_kw = rounds["baseline_kw"] - KEPT_PROMISE_SHARE * (rounds["baseline_kw"] - rounds["setpoint_kw"])
    is_spent = (least_kw > allowed_kw)[rounds["event_phase"] == Phase.SHED]
    return bool(is_spent.sum() * run.summary["round_s"] >= _LEAST_SPENT_S)


def _noisy_rooms(run: ScoredRun) -> bool:
    # Only a load that otherwise follows its model exactly is given noise.
    has_noise = {kind.has_exact_model for kind in kinds_that_ran(run.summary)} == {True}
    is_noisy = has_noise and run.scenario.fleet.noise_c >= _LARGE_NOISE_C
    return is_noisy and (run.summary["outside_deadband"] or 0.0) > _POOR_SHARE_OUTSIDE


REASONS = {
    "bogd on short rounds": Reason(
        _bogd_on_short_rounds,
        "Tracking is poor because bOGD is made for 60 s rounds, and switches too often on shorter ones.",
        "--controller bogd-plus",
    ),
    "shed with no tolerance": Reason(
        _shed_with_no_tolerance,
        "The shed fell short because, with no tolerance, each load runs again at the edge of its usual band.",
        "--set fleet.tolerance_c=2",
    ),
    "noisy rooms": Reason(
        _noisy_rooms,
        "The paper's rooms are so noisy that even thermostats leave them outside the deadband half the time.",
        "--set fleet.noise_c=0 --controller bogd-plus",
    ),
}


def advice(summary: Summary, rounds: Mapping[str, Floats], scenario: Scenario) -> list[str]:
    """A line for each reason that applies to this run."""
    run = ScoredRun(leading_scores(summary), rounds, scenario)
    return [f"{reason.why} Try {reason.remedy}" for reason in REASONS.values() if reason.applies(run)]
