"""A band that moves reaches the aggregator in reports, however they travel, and comfort follows it."""

import numpy as np
import pytest

import thermofleet
from aggregator.estimation.state_estimate import StateEstimate
from fleet_core.loads.parameters import Parameters
from fleet_wire.protocol.tables import Reports, Roster
from tests.process.test_checkpoint import FAULTS, path, resumed_rounds  # noqa: F401
from tests.process.test_round_loop import simulated
from tests.support.fake_wire import INFO, Fleet, add_device

RUN = {
    "fleet.agents": 12,
    "fleet.house.stock": "metered",
    "fleet.house.desired_c": 24,
    "fleet.house.schedule": "12:10=+2 18:00=+0",
    "fleet.house.schedule_shift_h": [-0.1, 0.1],
    "weather.time_of_day_s": "12h",
    "run.rounds": 30,
    "run.round_s": 60,
}
RARE = {"fleet.telemetry.report_every_s": 300, "fleet.telemetry.report_on_change": True}
HUBS = {"fleet.hub_size": 5, "fleet.single_agents": 2}
MIXED = {"fleet.mix": {"air-conditioner": 0.5, "water-heater": 0.25, "paper": 0.25}}


def believed_and_true_c(overrides):
    simulation, rows = thermofleet.Simulation("summer", RUN | overrides), []
    while not simulation.done:
        simulation.step()
        loads = simulation.view.loads
        assert loads.min_c + loads.max_c == pytest.approx(2 * loads.desired_c, abs=1e-3)
        rows.append(loads.desired_c.copy())
    return np.array(rows), simulation.result().traces["desired_c"].to_numpy().reshape(len(rows), -1)


@pytest.mark.parametrize("telemetry", [{}, RARE])
def test_the_aggregator_knows_a_new_band_by_the_end_of_its_round(telemetry):
    believed_c, true_c = believed_and_true_c(telemetry)
    assert np.array_equal(believed_c, true_c)
    assert set(true_c[0]) == {24}
    assert set(true_c[-1]) == {26}


@pytest.mark.parametrize("telemetry", [{}, RARE])
def test_a_lost_report_is_made_up_for_by_the_next(telemetry):
    cut = {"kind": "drop", "rate": 1, "direction": "reports", "start_s": 120, "end_s": 1200}
    believed_c, true_c = believed_and_true_c(telemetry | {"faults": [cut]})
    assert (set(believed_c[19]), set(true_c[19])) == ({24}, {26})
    assert set(believed_c[24]) == {26}


@pytest.mark.parametrize(
    "layout",
    [{}, HUBS | MIXED, HUBS | RARE | {"fleet.hub_encoding": "binary"}],
    ids=["agents", "json", "binary"],
)
def test_a_resumed_run_on_the_wire_equals_one_in_memory(wire, path, layout):  # noqa: F811
    overrides = RUN | layout | {"faults": FAULTS}
    assert resumed_rounds(wire, path, overrides, "summer") == simulated(overrides, "summer")


def test_an_outside_devices_comfort_is_scored_by_the_setpoint_that_it_reports(wire):
    add_device(wire, "den", temp_c=30.0, desired_c=30.0)
    assert INFO["max_c"] < 30
    fleet = Fleet(wire, {"fleet.agents": 1, "run.rounds": 3}, controller=AllOff())
    rounds = fleet.play(loads=2)
    assert max(rounds["mean_abs_offset_c"]) < 0.5
    assert fleet.state.run.engine.estimate.parameters.desired_c.max() == 30


class AllOff(thermofleet.Controller):
    def decide(self, view):
        return np.zeros(len(view.ids), dtype=bool)


def test_a_repeated_info_keeps_the_reported_setpoint_and_a_new_one_replaces_it():
    def info(desired_c):
        return Parameters.from_rows([[2, 2, 5, 2.5, desired_c, desired_c - 0.5, desired_c + 1]])

    def report(number, desired_c):
        return Reports.from_rows([[0, number, 5, 0, False, 22, False, 0, 0, None, 0, desired_c]])

    def bands():
        loads = estimate.parameters
        return list(zip(loads.min_c, loads.desired_c, loads.max_c, strict=True))

    estimate = StateEstimate(60, 600)
    estimate.admit(Roster.of(["a"]), info(22), 1)
    estimate.hear(2, report(2, 25))
    estimate.admit(Roster.of(["b"]), info(20), 3)
    estimate.hear(3, report(1, 22))
    estimate.hear(4, report(4, None))
    estimate.revise({0: info(22)})
    assert bands() == [(24.5, 25, 26), (19.5, 20, 21)]
    estimate.revise({0: info(23)})
    assert bands() == [(22.5, 23, 24), (19.5, 20, 21)]
