"""The two-node house, against its equations and GridLAB-D's published default."""

from itertools import pairwise

import numpy as np
import pytest

from fleet_core.loads.air_conditioner import AIR_CONDITIONER
from fleet_core.loads.model import Weather
from load_agent.population import FleetTable, populate
from load_agent.settings import FleetSettings
from tests.support.thermostats import left_alone, loads_of

DEFAULT_HOUSE = {"spread": 0, "floor_area_m2": 232.26, "deadband_c": 1.11}
HOT, FROST, DEEP_FROST = Weather(35.0, 250.0), Weather(0.0), Weather(-15.0)


def stock_of(kind, count=1, table=None, **house):
    fleet = FleetSettings(agents=count, kind=kind, house=house)
    return populate(fleet, 1, range(count), table).stocks[0]


def test_no_spread_builds_gridlabds_default_house():
    design = stock_of("heat-pump", **DEFAULT_HOUSE).design
    assert design.rows()[0] == pytest.approx(
        (0.3024, 4.821, 2.012 / 3.6, 8.154 / 3.6, 9.15, 1.555, 14.07, 2.5, 0.318, 14.65), rel=0.002
    )


def test_the_default_air_conditioners_are_near_the_size_of_metered_ones():
    """Pecan Street's draw 2.6 kW at 35 °C, and eight in ten from 1.8 to 3.6 kW."""
    rated_kw = stock_of("air-conditioner", 5000).parameters.rated_kw
    assert np.percentile(rated_kw, [10, 50, 90]) == pytest.approx([1.8, 2.6, 3.6], rel=0.25)


def test_a_step_of_any_length_solves_the_equations():
    model = loads_of(HOT, kind="air-conditioner", house=DEFAULT_HOUSE).groups[0].model
    (ua, hm, ca, cm, *_), gains_kw = model.design.rows()[0], model.design.gains_kw(HOT).item()
    air_c, mass_c = model.temp_c.item(), model.mass_c.item()
    model.set_step(900.0)
    model.begin_round(1, HOT)
    model.advance(np.array([True]), model.temp_c)
    for _ in range(90_000):
        to_air_kw = hm * (mass_c - air_c)
        air_c += (ua * (35 - air_c) + to_air_kw + model.heat_kw.item() + gains_kw / 2) / ca * 0.01 / 3600
        mass_c += (gains_kw / 2 - to_air_kw) / cm * 0.01 / 3600
    assert (model.temp_c.item(), model.mass_c.item()) == pytest.approx((air_c, mass_c), abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "weather"), [("air-conditioner", HOT), ("heat-pump", FROST), ("heat-pump", DEEP_FROST)]
)
def test_the_energy_balance_closes(kind, weather):
    loads = loads_of(weather, 20, round_s=4.0, steady=True, kind=kind)
    model, design = loads.groups[0].model, loads.groups[0].model.design

    def stored_kwh():
        return design.air_kwh_per_c * model.temp_c + design.mass_kwh_per_c * model.mass_c

    before_kwh, gained_kwh, moved_kwh, last_c = stored_kwh(), 0.0, 0.0, model.temp_c
    for outcome in left_alone(loads, weather, 1800, 4.0):
        through_walls_kw = design.envelope_kw_per_c * (weather.ambient_c - (last_c + outcome.temp_c) / 2)
        gained_kwh += (through_walls_kw + design.gains_kw(weather)) / 900
        moved_kwh += model.heat_kw * outcome.on / 900
        last_c = outcome.temp_c
    assert np.median(abs(moved_kwh)) > 2
    assert stored_kwh() - before_kwh == pytest.approx(gained_kwh + moved_kwh, abs=1e-4)


def test_heat_costs_capacity_and_efficiency_and_damp_air_takes_a_share():
    design = stock_of("air-conditioner", **DEFAULT_HOUSE).design
    (mild_kw, mild_draw_kw), (hot_kw, hot_draw_kw), (damp_kw, damp_draw_kw) = (
        design.compressor_kw(weather, AIR_CONDITIONER.curves)
        for weather in (Weather(29.4), Weather(35.0), Weather(35.0, humidity=0.9))
    )
    assert (mild_draw_kw.item(), hot_draw_kw.item()) == pytest.approx((4.09, 4.34), abs=0.01)
    assert hot_kw == pytest.approx(-14.07 * 0.8 + 0.318, abs=0.01)
    assert mild_kw < hot_kw < damp_kw
    assert damp_draw_kw == hot_draw_kw


def test_sun_makes_air_conditioners_work():
    def mean_kw(weather):
        loads = loads_of(weather, 200, round_s=60.0, steady=True, kind="air-conditioner")
        return np.mean([outcome.power_kw for outcome in left_alone(loads, weather, 60, 60.0)])

    assert mean_kw(Weather(30.0, 300.0)) > 1.3 * mean_kw(Weather(30.0))


@pytest.mark.parametrize(
    ("weather", "strip_kw", "draws_kw"),
    [(FROST, None, {3.85}), (DEEP_FROST, None, {3.22, 14.97}), (DEEP_FROST, 0, {3.22})],
)
def test_strips_replace_a_heat_pump_that_falls_behind(weather, strip_kw, draws_kw):
    house = DEFAULT_HOUSE | {"cop": 3.5, "strip_kw": strip_kw}
    loads = loads_of(weather, round_s=60.0, kind="heat-pump", house=house)
    outcomes = left_alone(loads, weather, 180, 60.0)
    assert {round(one.running_kw.item(), 2) for one in outcomes if one.on} == draws_kw


def test_strips_wait_for_the_end_of_the_compressors_least_run():
    loads = loads_of(Weather(-40.0), kind="heat-pump", house=DEFAULT_HOUSE | {"deadband_c": 0.1})
    draws_kw = [one.power_kw.item() for one in left_alone(loads, Weather(-40.0), 150, 2.0) if one.on]
    assert [draw_kw > 14 for draw_kw in draws_kw[:91]] == [False] * 90 + [True]


@pytest.mark.parametrize(
    ("kind", "weather"), [("air-conditioner", Weather(35.0, 200.0)), ("heat-pump", FROST)]
)
def test_the_first_order_info_has_the_houses_draw_and_about_its_cycle(kind, weather):
    loads = loads_of(weather, 300, round_s=60.0, steady=True, kind=kind)
    info, outcomes = loads.groups[0].stock.parameters, list(left_alone(loads, weather, 240, 60.0))
    drawn_kw = np.mean([one.power_kw.sum() for one in outcomes])
    assert info.natural_kw(weather.ambient_c) == pytest.approx(drawn_kw, rel=0.06)
    duty = info.natural_duty(weather.ambient_c)
    cycles_per_h = (
        abs(info.cooling_c()) * duty * (1 - duty) / (info.max_c - info.min_c) / info.time_constant_h()
    )
    starts = sum((now.on & ~last.on).sum() for last, now in pairwise(outcomes))
    assert cycles_per_h.sum() == pytest.approx(starts / 4, rel=0.2)


@pytest.mark.parametrize("kind", ["air-conditioner", "heat-pump"])
def test_a_rating_from_a_fleet_file_sizes_the_unit(kind):
    table = FleetTable(columns={"rated_kw": np.array([0.3, 5.0, np.nan])})
    rated_kw = stock_of(kind, 3, table).parameters.rated_kw
    assert rated_kw.tolist() == [0.3, 5.0, stock_of(kind, 3).parameters.rated_kw[2]]
