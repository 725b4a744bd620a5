"""What the homes' energy cost at a file's prices, and what it would have cost on their thermostats."""

from collections.abc import Mapping

from fleet_core.arrays import Floats
from thermofleet.scenario.model import Scenario

PRICE_COLUMN = "price_per_kwh"


def energy_cost(rounds: Mapping[str, Floats], scenario: Scenario, column: str = "power_kw") -> float | None:
    """Of the fully metered rounds, since an unmetered load would pass for a saving."""
    if PRICE_COLUMN not in rounds:
        return None
    per_hour = (rounds[column] * rounds[PRICE_COLUMN])[rounds["unmetered"] == 0]
    return float(per_hour.sum()) * scenario.run.round_s / 3600


def counterfactual_energy_cost(rounds: Mapping[str, Floats], scenario: Scenario) -> float | None:
    return energy_cost(rounds, scenario, "counterfactual_kw")
