"""What a bridged unit tells the fleet."""

import json

import pytest

from fleet_wire.protocol.messages import Command, Info, Report, decode
from load_agent.bridge.description import info_of, parameters_of
from load_agent.bridge.settings import Device
from tests.bridge.scripted import Esphome, Shelly, Tasmota
from tests.bridge.world import LOCKOUT_S, MIN_ON_S, World


def play_rounds(world, count, on, round_s=10):
    for _ in range(count):
        world.command(on)
        world.run(round_s)
    return world.reports[-1]


@pytest.mark.parametrize("rated_kw", [0.01, 1.2, 50])
@pytest.mark.parametrize(
    ("kind", "desired_c", "ambient_c"),
    [("air-conditioner", 24, 34), ("heat-pump", 20, 0), ("water-heater", 55, 0)],
)
def test_a_unit_of_any_size_has_valid_info_without_r_or_c(kind, desired_c, ambient_c, rated_kw):
    device = Device(id="a", kind=kind, desired_c=desired_c, rated_kw=rated_kw, **Shelly("p").keys)
    assert decode(Info, json.dumps(info_of(device)).encode()).kind == kind
    assert 0.05 < parameters_of(device).natural_duty(ambient_c)[0] <= 1


def test_reports_are_valid_and_bear_the_measured_power_and_the_rule():
    world = World(Tasmota("den", running_w=900)).run(4)
    in_least_run = play_rounds(world, 1, on=False)
    assert (in_least_run["override"], in_least_run["override_kw"], in_least_run["power_kw"]) == (
        True,
        0.9,
        0.9,
    )
    stopped = play_rounds(world, 2, on=False)
    assert (stopped["on"], stopped["controllable_kw"], stopped["lockout_s"]) == (False, 0.9, LOCKOUT_S - 8)
    locked = play_rounds(world, 1, on=True)
    assert (locked["controllable_kw"], locked["power_kw"]) == (0, 0)
    assert [decode(Report, json.dumps(report).encode()).round for report in world.reports] == [1, 2, 3, 4]


def test_power_is_the_mean_over_the_round():
    world = World(Shelly("den", running_w=1000)).run(MIN_ON_S + 4)
    play_rounds(world, 2, on=True, round_s=60)
    world.command(True)
    world.run(12).plug.press(world.now_s)
    # It is measured for the first 48 s of the 60.
    assert world.run(40).reports[-1]["power_kw"] == pytest.approx(12 / 48)


def test_time_before_a_plug_is_heard_does_not_count_as_drawing_nothing():
    assert play_rounds(World(Shelly("den")), 1, on=True)["power_kw"] == 1.1


def test_a_plug_with_no_meter_claims_no_measurement():
    world = World(Esphome("den"), power_topic=None)
    world.plug.announce(True, "boot")
    report = play_rounds(world.run(1), 3, on=True)
    assert "power_kw" not in report
    assert (report["on"], report["controllable_kw"]) == (True, 1.2)


def test_a_unit_that_idles_by_its_own_thermostat_offers_no_power():
    report = play_rounds(World(Shelly("den", running_w=6)).run(MIN_ON_S + 4), 1, on=True)
    assert (report["on"], report["controllable_kw"], report["power_kw"]) == (False, 0, 0.006)


def test_a_plug_that_is_not_heard_sends_no_report():
    world = World(Tasmota("den")).run(4)
    world.loses_news = True
    play_rounds(world, 5, on=True)
    assert [report["round"] for report in world.reports] == [1]


def test_rounds_without_a_command_are_counted_on_for_as_long_as_their_timing_is_sure():
    world = World(Tasmota("den")).run(4)
    play_rounds(world, 2, on=True)
    world.run(400)
    assert [report["round"] for report in world.reports] == list(range(1, 23))
    assert world.reports[-1]["command_round"] == 2


def test_counting_on_ends_with_the_aggregator():
    world = World(Tasmota("den")).run(4)
    play_rounds(world, 3, on=True)
    world.member.forget_the_run()
    assert len(world.run(100).reports) == 3


def test_a_round_that_ends_early_is_reported_late_and_once():
    world = World(Tasmota("den")).run(4)
    play_rounds(world, 3, on=True)
    play_rounds(world, 6, on=True, round_s=4)
    assert [report["round"] for report in world.reports] == list(range(1, 9))


def test_an_old_command_is_ignored_but_a_wild_round_does_not_last():
    world = World(Tasmota("den")).run(MIN_ON_S + 4)
    world.member.hear(world.now_s, Command(round=10**9, on=True))
    assert world.run(200, command=False).plug.closed
    assert not world.run(110, command=False).plug.closed


def test_a_rare_unit_reports_by_its_clock_and_when_it_switches():
    world = World(Tasmota("den", running_w=900), report_every_s=300).run(MIN_ON_S + 4)
    assert decode(Info, json.dumps(info_of(world.device)).encode()).report_every_s == 300
    assert play_rounds(world, 5, on=True)["on"]
    before = len(world.reports)
    assert before <= 2
    stopped = play_rounds(world, 2, on=False)
    assert (stopped["on"], stopped["command_round"], len(world.reports)) == (False, 6, before + 1)
    assert stopped["lockout_s"] > 0
    assert all("round" not in one and decode(Report, json.dumps(one).encode()) for one in world.reports)


def test_a_rare_unit_without_reports_on_change_keeps_its_period():
    world = World(Tasmota("den"), report_every_s=100, report_on_change=False).run(MIN_ON_S + 4)
    play_rounds(world, 1, on=False)
    assert len(world.run(350 - world.now_s).reports) == 4
    world.member.announce()
    assert len(world.run(1).reports) == 5
