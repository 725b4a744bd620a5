"""How far a forecast baseline lay from what the fleet would really have drawn on its thermostats."""

from collections.abc import Mapping

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.scenario.model import Scenario
from thermofleet.scores.events import QUARTER_HOUR_S


def forecast_error(rounds: Mapping[str, Floats], scenario: Scenario) -> float | None:
    """The root mean square of the quarter hours' errors, as a share of the mean true draw."""
    if (errors := _errors(rounds, scenario)) is None:
        return None
    quarters = np.unique((rounds["time_s"] + 1e-6) // QUARTER_HOUR_S, return_inverse=True)[1]
    by_quarter = np.bincount(quarters, errors) / np.bincount(quarters)
    return float(np.sqrt(np.mean(by_quarter[quarters] ** 2)))


def forecast_bias(rounds: Mapping[str, Floats], scenario: Scenario) -> float | None:
    """The mean error as a share of the mean true draw. Positive where the forecast was too high."""
    errors = _errors(rounds, scenario)
    return None if errors is None else float(errors.mean())


def _errors(rounds: Mapping[str, Floats], scenario: Scenario) -> Floats | None:
    if not scenario.signal.is_forecast or not (true_kw := rounds["counterfactual_kw"]).any():
        return None
    errors: Floats = (rounds["baseline_kw"] - true_kw) / true_kw.mean()
    return errors
