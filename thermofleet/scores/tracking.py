"""How well the fleet followed, and at what cost in wear and comfort."""

from collections.abc import Mapping

import numpy as np

from fleet_core.arrays import Bools, Floats

LARGE_REQUEST_SHARE = 0.25
"""A request is large above this share of the run's largest."""


def tracking_scores(rounds: Mapping[str, Floats], round_s: float) -> dict[str, float | None]:
    """From the columns of rounds.csv. A score is None where there is nothing to divide by."""
    asked = asked_rounds(rounds)
    setpoint_kw, power_kw, relaxed_kw = (
        rounds[name][asked] for name in ("setpoint_kw", "power_kw", "relaxed_kw")
    )
    error_kw = power_kw - setpoint_kw
    rmse_kw = root_mean_square(error_kw) if len(error_kw) else None
    metered = rounds["loads"] - rounds["unmetered"]
    return {
        "rmse_kw": rmse_kw,
        "relative_rmse": None if rmse_kw is None else _ratio(rmse_kw, setpoint_kw.mean()),
        "mean_relative_error": _mean_relative(error_kw, setpoint_kw),
        "randomization_gap": _mean_relative(power_kw - relaxed_kw, relaxed_kw),
        "starts_per_load_hour": _ratio(rounds["starts"].sum(), metered.sum() * round_s / 3600.0),
        "outside_deadband": _ratio((rounds["above_band"] + rounds["below_band"]).sum(), metered.sum()),
        "mean_abs_offset_c": _ratio((rounds["mean_abs_offset_c"] * metered).sum(), metered.sum()),
        "wrong_way_share": wrong_way_share(rounds),
    }


def asked_rounds(rounds: Mapping[str, Floats]) -> Bools:
    """Where nothing is asked there is no error, however the thermostats wander about the baseline."""
    asked: Bools = rounds.get("released", np.zeros(len(rounds["power_kw"]))) == 0
    return asked


def wrong_way_share(rounds: Mapping[str, Floats]) -> float | None:
    """Of the rounds with a large request, those in which the fleet is on the other side of its baseline."""
    asked_kw, given_kw = (rounds[name] - rounds["baseline_kw"] for name in ("setpoint_kw", "power_kw"))
    large = np.abs(asked_kw) > LARGE_REQUEST_SHARE * np.abs(asked_kw).max(initial=0.0)
    return _ratio(int((large & (asked_kw * given_kw < 0)).sum()), int(large.sum()))


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _ratio(numerator: float, denominator: float) -> float | None:
    return float(numerator / denominator) if denominator > 0 else None


def _mean_relative(difference: Floats, reference: Floats) -> float | None:
    usable = reference > 0
    return _ratio(np.abs(difference[usable] / reference[usable]).sum(), int(usable.sum()))
