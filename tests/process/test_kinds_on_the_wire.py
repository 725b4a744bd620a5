"""Houses and tanks between a real aggregator and host, and what they may put on the wire."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermofleet
from fleet_core.loads.house_stock import HOUSE_LIMITS
from fleet_core.loads.model import Weather
from fleet_core.loads.water_heater import TANK_LIMITS
from fleet_wire.protocol.messages import HubInfo, HubReport, decode
from fleet_wire.protocol.packing import Layout, info_fields
from fleet_wire.protocol.tables import Commands
from load_agent.emulator import Emulator
from load_agent.population import populate
from load_agent.settings import FleetSettings
from tests.support.fake_wire import INFO, Fleet, add_device

SMALL = {"fleet.agents": 6, "run.rounds": 8, "run.round_s": 60}


class AllOn(thermofleet.Controller):
    def decide(self, view):
        return np.ones(len(view.ids), dtype=bool)


def at_the_limits(limits):
    return st.fixed_dictionaries({}, optional={key: st.sampled_from(ends) for key, ends in limits.items()})


@settings(max_examples=40)
@given(
    house=at_the_limits(HOUSE_LIMITS),
    tank=at_the_limits(TANK_LIMITS),
    weather=st.builds(
        Weather,
        st.sampled_from([-90, 0, 35, 70]),
        st.sampled_from([0, 1500]),
        st.floats(0, 1),
        st.floats(0, 1e9),
    ),
)
def test_any_allowed_fleet_in_any_allowed_weather_sends_valid_messages(house, tank, weather):
    mix = {"air-conditioner": 0.334, "heat-pump": 0.333, "water-heater": 0.333}
    fleet = FleetSettings(agents=6, mix=mix, house=house, tank=tank)
    population = populate(fleet, 1, range(6))
    loads, emulator = population.parameters, Emulator(fleet, population, 1, 20.0, [])
    assert decode(HubInfo, json.dumps({"ids": list("abcdef"), **info_fields(loads)}).encode())
    for number in (1, 2):
        commands = Commands(np.arange(6), np.full(6, number), np.ones(6, dtype=bool))
        sent = emulator.step(number, weather, (), commands, 0).reports
        ((_, payload),) = Layout(["hubs/h"], [6]).payloads(sent)
        assert decode(HubReport, payload)
        assert (sent.intact.power_kw() <= 5 * np.maximum(loads.rated_kw, loads.backup_kw)).all()


@pytest.mark.parametrize(("backup_kw", "metered_kw"), [(30, 28.5), (0, 0)])
def test_an_external_heat_pump_is_metered_by_its_power_if_that_is_credible(
    wire, monkeypatch, backup_kw, metered_kw
):
    for field, value in {"kind": "heat-pump", "rated_kw": 2, "backup_kw": backup_kw}.items():
        monkeypatch.setitem(INFO, field, value)
    add_device(wire, "attic", controllable_kw=2, power_kw=28.5)
    rounds = Fleet(wire, SMALL, "summer", controller=AllOn()).play(loads=7)
    assert rounds["heat_pump_kw"] == [metered_kw] * 8
    assert np.subtract(rounds["power_kw"], rounds["air_conditioner_kw"]) == pytest.approx(metered_kw)


def test_loads_whose_process_begins_anew_break_no_least_run():
    simulation = thermofleet.Simulation("summer", SMALL | {"fleet.agents": 30, "fleet.start": "off"})
    assert simulation.step(np.ones(30, dtype=bool))["starts"] == 30
    scenario = simulation._run.scenario
    simulation._emulator = Emulator(scenario.fleet, simulation._population, scenario.run.seed, 60.0, [])
    row = simulation.step(None)
    assert (row["locked_out"], row["min_on_violations"]) == (30, 0)
