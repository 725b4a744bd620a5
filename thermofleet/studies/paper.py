"""What the paper reports, and the other ways in which it could be read."""

from collections.abc import Mapping
from typing import NamedTuple

CITATION = "Lesage-Landry, Taylor and Callaway, “Online Convex Optimization with Binary Constraints”"


class Published(NamedTuple):
    """A figure of the paper, and the score of ours that stands beside it."""

    label: str
    value: float | None
    controller: str
    key: str

    def text(self, value: float | None) -> str:
        if value is None:
            return "–"
        return f"{value:,.2f}" if self.key.endswith(("_kw", "_ms")) else f"{100 * value:.2f}"


# The paper does not say whether "without randomisation" is a run of its own, so both ways stand here.
PUBLISHED = (
    Published("bOGD: RMSE (kW)", 226.88, "bogd", "rmse_kw"),
    Published("bOGD: relative RMSE (%)", 0.0941, "bogd", "relative_rmse"),
    Published("bOGD: mean relative error (%)", 0.0651, "bogd", "mean_relative_error"),
    Published("Relaxed, own run: RMSE (kW)", 229.17, "bogd-relaxed", "rmse_kw"),
    Published("Relaxed, own run: relative RMSE (%)", 0.0950, "bogd-relaxed", "relative_rmse"),
    Published("Relaxed, own run: mean relative error (%)", 0.0646, "bogd-relaxed", "mean_relative_error"),
    Published("Relaxed, same run: RMSE (kW)", 229.17, "bogd", "relaxed_rmse_kw"),
    Published("Relaxed, same run: relative RMSE (%)", 0.0950, "bogd", "relaxed_relative_rmse"),
    Published("Relaxed, same run: mean relative error (%)", 0.0646, "bogd", "relaxed_mean_relative_error"),
    Published("Randomisation gap (%)", 0.0130, "bogd", "randomization_gap"),
    Published("Time of a decision (ms)", 90.2, "bogd", "decision_ms"),
    Published("Thermostats alone: relative RMSE (%)", None, "thermostat", "relative_rmse"),
    Published("Follower one round late: RMSE (kW)", None, "bogd", "late_follower_rmse_kw"),
)
CONTROLLERS = tuple(dict.fromkeys(figure.controller for figure in PUBLISHED))


def _lasting(rounds: int) -> dict[str, object]:
    """T sets the run's length, the step and the period of the weather."""
    return {"run.rounds": rounds, "controller.horizon_rounds": rounds, "weather.half_period_s": 60 * rounds}


OTHER_READINGS: Mapping[str, Mapping[str, object]] = {
    "T = 90 rounds": _lasting(90),
    "T = 1,440 rounds": _lasting(1440),
    "360 rounds, restarting every 90": {"controller.horizon_rounds": 90},
    "Cooling by r·p, with no COP": {"fleet.cop": 1, "fleet.cooling_kw": [4, 7.2]},
    "300 is the signal's variance": {"signal.std_kw_per_load": 300**0.5 / 1000},
    "0.025 is the noise's deviation": {"fleet.noise_c": 0.025},
    "σ = 500 is not ρ, and ρ = 0": {"controller.comfort_weight": 0},
    "λ counts twice": {"controller.sparsity": 500},
    "The first round off is part of the lockout": {"fleet.lockout_s": 240},
    "A start in steady state": {"fleet.start": "steady"},
    "Deadbands twice as wide": {"fleet.deadband_c": [0.5, 2]},
}
