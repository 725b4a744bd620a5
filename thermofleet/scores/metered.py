"""Scores over the rounds in which every load was metered.

An unmetered load counts as drawing nothing, so one frozen process would otherwise pass for bad tracking.
"""

from collections.abc import Mapping
from typing import Any

from fleet_core.arrays import Floats
from thermofleet.scores.pjm import pjm_of_rounds
from thermofleet.scores.tracking import tracking_scores

_SCORES_OF_POWER = ("rmse_kw", "relative_rmse", "mean_relative_error", "randomization_gap", "wrong_way_share")


def fully_metered_scores(rounds: Mapping[str, Floats], round_s: float, with_pjm: bool = True) -> Any:
    """The `fully_metered` field of summary.json. None if that is every round."""
    whole = rounds["unmetered"] == 0
    if whole.all():
        return None
    scores = tracking_scores({name: column[whole] for name, column in rounds.items()}, round_s)
    return {
        "rounds": int(whole.sum()),
        **{name: scores[name] for name in _SCORES_OF_POWER},
        "pjm": pjm_of_rounds(rounds, round_s, whole) if with_pjm else None,
    }


def leading_scores(summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """`summary` with the scores to show first: those of its fully metered rounds, if it has any."""
    part = summary.get("fully_metered")
    if not part or not part["rounds"]:
        return summary
    return {**summary, **part, "rounds": summary["rounds"]}
