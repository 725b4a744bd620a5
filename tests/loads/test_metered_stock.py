"""The metered stock against the homes on which it was tuned: see docs/reference/validation.md."""

import numpy as np
import pytest

from aggregator.estimation.battery import Battery
from load_agent.population import populate
from load_agent.settings import FleetSettings
from tests.support.cycling import cycling

MEASURED = {
    "starts_per_h": (0.7, 4.4),
    "run_min": (5, 46),
    "swing_c": (0.2, 0.6),
    "rise_15min_c": (0.15, 0.43),
    "rise_30min_c": (0.50, 0.99),
    "rise_60min_c": (0.75, 1.18),
    "first_slope_c_per_h": (1.5, 6.7),
    "fast_time_constant_min": (32, 110),
    "time_constant_h": (9.4, 28.0),
}


def test_the_median_home_of_the_metered_stock_lies_within_every_measured_range():
    medians = {name: np.median(values) for name, values in cycling("metered", 500, seed=1).items()}
    assert [name for name, (low, high) in MEASURED.items() if not low <= medians[name] <= high] == []


@pytest.mark.parametrize(
    ("house", "deadband_c"),
    [({}, (1, 2)), ({"stock": "metered"}, (0.2, 0.6)), ({"stock": "metered", "deadband_c": 1}, (1, 1))],
)
def test_each_stock_has_its_own_band_unless_one_is_given(house, deadband_c):
    assert FleetSettings(house=house).house.deadband_c == deadband_c


def test_the_battery_counts_the_heat_capacity_that_metered_houses_truly_have():
    fleet = FleetSettings(agents=200, kind="air-conditioner", house={"stock": "metered"})
    population = populate(fleet, 1, range(200))
    loads, design = population.info, population.stocks[0].design
    true_kwh = (design.air_kwh_per_c + design.mass_kwh_per_c) / loads.cop * (loads.max_c - loads.min_c) / 2
    battery = Battery.at_rest(loads, 33.0)
    assert battery.capacity_kwh * battery.mass_factor == pytest.approx(true_kwh.sum(), rel=0.01)
