"""The room, against numbers worked out from the RC circuit's equation."""

import numpy as np
import pytest

from fleet_core.loads.model import Weather
from load_agent.loads import Loads
from load_agent.population import FleetTable, populate
from load_agent.settings import FleetSettings


def rooms(count=1, round_s=60.0, noise_c=0.0):
    """R = 2 °C/kW and C = 2 kWh/°C, so RC = 4 h. 14 kW of cooling, and a band too wide to matter."""
    fleet = FleetSettings(
        agents=count,
        noise_c=noise_c,
        resistance_c_per_kw=2,
        capacitance_kwh_per_c=2,
        cooling_kw=14,
        desired_c=22,
    )
    table = FleetTable(
        columns={
            "min_c": np.full(count, -100.0),
            "max_c": np.full(count, 100.0),
            "desired_c": np.full(count, 22.0),
        }
    )
    loads = Loads(fleet, populate(fleet, 1, range(count), table).stocks, 1, round_s)
    loads.begin(1, Weather(34.0), steady=False)
    return loads


def run(loads, rounds, on, ambient_c=34.0):
    for round_number in range(1, rounds + 1):
        loads.step(round_number, Weather(ambient_c), np.full(len(loads.on), on))
    return loads.temp_c


@pytest.mark.parametrize(("on", "after_a_minute_c"), [(False, 22.049896), (True, 21.933472)])
def test_a_minute_moves_the_room_by_the_known_amount(on, after_a_minute_c):
    assert run(rooms(), 1, on) == pytest.approx([after_a_minute_c], abs=1e-6)


@pytest.mark.parametrize("round_s", [20.0, 60.0, 3600.0])
def test_one_time_constant_closes_63_percent_of_the_gap_whatever_the_round(round_s):
    assert run(rooms(round_s=round_s), round(4 * 3600 / round_s), on=False) == pytest.approx([34 - 12 / np.e])


def test_a_compressor_that_never_stops_holds_r_cop_p_below_ambient():
    assert run(rooms(round_s=3600.0), 100, on=True) == pytest.approx([34.0 - 28.0])


@pytest.mark.parametrize("round_s", [2.0, 60.0])
def test_a_minutes_noise_has_the_papers_variance_whatever_the_round(round_s):
    loads = rooms(20_000, round_s, FleetSettings().noise_c)
    noise_c = run(loads, round(60 / round_s), on=False, ambient_c=22.0) - 22.0
    assert noise_c.var() == pytest.approx(0.025, rel=0.04)
    assert noise_c.mean() == pytest.approx(0.0, abs=0.005)
    assert (abs(noise_c) < 0.158).mean() == pytest.approx(0.6827, abs=0.015)


def test_a_thermostat_runs_for_the_share_that_balances_the_heat():
    fleet = FleetSettings(agents=500, noise_c=0.0, start="steady")
    population = populate(fleet, 1, range(500))
    loads, running = Loads(fleet, population.stocks, 1, 60.0), []
    loads.begin(1, Weather(34.0), steady=True)
    for round_number in range(1, 361):
        loads.step(round_number, Weather(34.0), loads.on)
        running.append(loads.on)
    own = population.parameters
    heat_kw = (34.0 - own.desired_c) / own.resistance_c_per_kw
    assert np.mean(running, axis=0) @ (own.rated_kw * own.cop) == pytest.approx(heat_kw.sum(), rel=0.02)
