"""The virtual battery: known answers, its energy balance, and what it may be told by."""

from dataclasses import replace

import numpy as np
import pytest

import thermofleet
from aggregator import Battery
from aggregator.estimation import battery
from aggregator.estimation.battery import BatteryEstimator
from aggregator.estimation.state_estimate import StateEstimate
from fleet_core.loads.parameters import Parameters
from fleet_wire.protocol.tables import Reports, Roster
from load_agent.population import populate
from load_agent.settings import FleetSettings

# R = 2, C = 2, 5 kW, COP 2.5 and a band from 21.5 to 22.5: 0.8 kWh a degree, and 2.4 kW at 34 °C.
ROOM = [2.0, 2.0, 5.0, 2.5, 22.0, 21.5, 22.5]


def report(load, temp_c, on=False, lockout_s=0.0, override=False):
    return [load, 1, 0 if override else 5, 5 if override else 0, override, temp_c, on, lockout_s, 0]


def battery_of(reports, count=None, written_off=(), round_s=2.0, ambient_c=34.0, **columns):
    count = count or len(reports)
    loads = replace(
        Parameters.from_rows([ROOM] * count), **{k: np.full(count, v) for k, v in columns.items()}
    )
    fleet = StateEstimate(round_s, 300.0, 300.0)
    fleet.admit(Roster.of([f"load-{number}" for number in range(count)]), loads, 1)
    fleet.hear(1, Reports.from_rows(reports))
    return BatteryEstimator(round_s).estimate(fleet, np.isin(np.arange(count), written_off), ambient_c)


def test_the_papers_fleet_has_the_limits_of_its_parameters():
    # Over the paper's ranges: E[C]·E[band]/2/COP = 0.25 kWh a load, and E[1/R]·E[1/C] = 0.26 an hour.
    found = Battery.at_rest(populate(FleetSettings(), 1, range(1000)).parameters, 34.0)
    limits = (found.down_kw, found.up_kw, found.capacity_kwh, found.leak_per_h, found.mass_factor)
    assert limits == pytest.approx((2340, 3260, 250, 0.26, 1), rel=0.03)


def test_a_cool_room_and_a_warm_tank_are_charged():
    room, tank = battery_of([report(0, 21.75)]), battery_of([report(0, 22.25)], heating=True)
    for found in (room, tank):
        assert (found.stored_kwh, found.capacity_kwh, found.charge) == pytest.approx((0.2, 0.4, 0.75))
    assert (room.natural_kw, room.leak_kw) == pytest.approx((2.4, 0.05))


def test_only_loads_that_may_switch_count_as_power():
    idle, running = [report(0, 22), report(1, 22, lockout_s=60), report(2, 21)], [report(3, 22, on=True)]
    forced = [report(4, 22, on=True, override=True), report(5, 23, on=True, override=True)]
    found = battery_of(idle + running + forced)
    assert (found.up_kw, found.idle_kw, found.down_kw, found.power_kw) == (5, 15, 5, 15)


def test_tolerance_adds_room_and_a_broken_sensor_counts_as_one_empty_load():
    found = battery_of([report(0, 22), report(1, 90)], tolerance_c=2.0)
    assert (found.capacity_kwh, found.tolerance_kwh, found.stored_kwh) == pytest.approx((0.8, 3.2, -2.0))


def test_loads_unheard_or_written_off_count_for_nothing():
    found = battery_of([report(0, 21.5), report(1, 22.5)], count=4, written_off=[1])
    assert (found.stored_kwh, found.capacity_kwh, found.heard_share) == (0.4, 0.4, 0.25)
    assert battery_of([], count=3) == Battery()
    assert Battery().charge == 0.5


def test_the_stored_energy_follows_what_the_fleet_drew():
    shed = {"signal.kind": "none", "signal.changes": [{"start_s": 0, "offset_kw": -100}]}
    run = {"run.round_s": 10, "run.duration_s": "20min", "controller.name": "priority-stack"}
    rounds = thermofleet.simulate(
        "regulation", {"fleet.agents": 300, "fleet.noise_c": 0} | shed | run
    ).rounds[1:]
    charging_kw = rounds["power_kw"] - rounds["baseline_kw"] - rounds["battery_leak_kw"]
    stored_kwh = rounds["battery_kwh"].iloc[-1] - rounds["battery_kwh"].iloc[0]
    assert stored_kwh < -25
    assert stored_kwh == pytest.approx(charging_kw.iloc[:-1].sum() * 10 / 3600, rel=0.05)


def test_it_knows_only_what_was_reported():
    silent = [{"kind": "drop", "rate": 1, "direction": "reports"}]
    rounds = thermofleet.simulate("paper", {"fleet.agents": 20, "run.rounds": 8, "faults": silent}).rounds
    assert rounds["power_kw"].any()
    assert not rounds.filter(like="battery").any(axis=None)


def test_a_controller_sees_the_battery_of_the_rounds_row():
    simulation = thermofleet.Simulation("paper", {"fleet.agents": 20, "run.rounds": 5})
    while not simulation.done:
        seen, row = simulation.view.battery, simulation.step()
        assert (seen.stored_kwh, seen.up_kw) == (row["battery_kwh"], row["battery_up_kw"])
    assert seen.stored_kwh


def test_a_sample_stands_for_a_large_fleet(monkeypatch):
    overrides = {
        "fleet.agents": 8000,
        "run.rounds": 3,
        "fleet.start": "steady",
        "controller.name": "thermostat",
    }
    columns = ["battery_up_kw", "battery_down_kw", "battery_capacity_kwh"]
    whole = thermofleet.simulate("paper", overrides).rounds[columns].iloc[-1]
    monkeypatch.setattr(battery, "SAMPLED_LOADS", 2000)
    sampled = thermofleet.simulate("paper", overrides).rounds[columns].iloc[-1]
    assert sampled.tolist() != whole.tolist()
    assert sampled.tolist() == pytest.approx(whole.tolist(), rel=0.12)
