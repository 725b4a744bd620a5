"""The bridge's safety rules, one at a time, against scripted plugs on a fake clock."""

import pytest

from tests.bridge.scripted import Esphome, Shelly, Tasmota, Zigbee
from tests.bridge.world import (
    COLD_C,
    HOT_C,
    LEASE_S,
    LOCKOUT_S,
    MAX_AGE_S,
    MIN_ON_S,
    OVERRIDE_S,
    TIMEOUT_S,
    World,
    just_switched_off,
)

every_plug = pytest.mark.parametrize("make", [Tasmota, Shelly, Zigbee, Esphome])
leased_plugs = pytest.mark.parametrize("make", [Tasmota, Shelly])


@every_plug
def test_commands_are_obeyed_as_soon_as_the_timers_allow(make):
    world = just_switched_off(make("den")).run(LOCKOUT_S + 2, command=True).run(MIN_ON_S + 6, command=False)
    ((off_s, _),), ((on_s, _),) = world.spells(closed=False), world.spells(closed=True)
    assert LOCKOUT_S <= off_s <= LOCKOUT_S + 2
    assert MIN_ON_S <= on_s <= MIN_ON_S + 2


def test_a_command_that_comes_in_a_lockout_is_not_kept_for_later():
    world = just_switched_off(Tasmota("den"))
    world.command(True)
    assert not world.run(2 * LOCKOUT_S).plug.closed


@pytest.mark.parametrize(
    ("kind", "desired_c", "runs_at_c", "stops_at_c"),
    [("air-conditioner", 24, 25.2, 22.8), ("heat-pump", 20, 18.8, 21.2), ("water-heater", 55, 52.8, 55.2)],
)
def test_the_band_overrules_commands(kind, desired_c, runs_at_c, stops_at_c):
    world = World(Shelly("den", temp_c=stops_at_c), kind=kind, desired_c=desired_c)
    assert not world.run(MIN_ON_S + LOCKOUT_S + 9, command=True).plug.closed
    world.plug.temp_c = runs_at_c
    assert world.run(2 * MIN_ON_S, command=False).plug.closed


def test_tolerance_lasts_while_commands_come_and_through_the_hold():
    world = just_switched_off(Shelly("den"), tolerance_c=2, hold_s=50)
    world.plug.temp_c = HOT_C
    assert not world.run(60, command=False).run(45).plug.closed
    assert world.run(7).plug.closed


@leased_plugs
def test_a_lease_is_renewed_while_the_bridge_lives_and_ends_when_it_dies(make):
    world = just_switched_off(make("den")).run(4 * LEASE_S, command=False)
    assert len(world.plug.switches) == 1
    world.kill()
    assert world.run(LEASE_S + 1).plug.switches[-1][1:] == (True, "timer")


@leased_plugs
def test_a_lease_that_ran_out_unheard_is_followed_by_a_minimum_on_time_and_no_override(make, caplog):
    caplog.set_level("INFO")
    world = just_switched_off(make("den"))
    world.loses_commands = world.loses_news = True
    world.run(LEASE_S + 2, command=False)
    world.loses_commands = world.loses_news = False
    ((run_s, _),) = world.run(MIN_ON_S + 6, command=False).spells(closed=True)
    assert run_s >= MIN_ON_S
    assert "its lease ran out" in caplog.text


@leased_plugs
def test_a_plug_that_lost_its_timer_in_a_reboot_is_closed_by_the_restarted_bridge(make):
    world = just_switched_off(make("den"))
    world.kill()
    world.plug.reboot()
    world.run(2 * LEASE_S).restart()
    assert not world.run(LOCKOUT_S - 1).plug.closed
    assert world.run(3).plug.closed


@every_plug
def test_a_restart_neither_shortens_nor_repeats_the_lockout(make):
    world = just_switched_off(make("den")).run(LOCKOUT_S // 2)
    world.restart()
    ((off_s, _),) = world.run(LOCKOUT_S // 2 + 4, command=True).spells(closed=False)
    assert off_s >= LOCKOUT_S


def test_a_restart_does_not_shorten_the_minimum_on_time():
    world = just_switched_off(Tasmota("den")).run(LOCKOUT_S + 2, command=True)
    world.restart()
    ((run_s, _),) = world.run(MIN_ON_S + 2, command=False).spells(closed=True)
    assert run_s >= MIN_ON_S


@every_plug
def test_what_a_person_switches_off_stays_off_until_they_switch_it_on(make, caplog):
    world = just_switched_off(make("den")).run(LOCKOUT_S + 4, command=True)
    world.plug.press(world.now_s)
    world.plug.temp_c = HOT_C
    world.run(2 * LEASE_S, command=True).restart()
    world.unit.is_leaving = True
    assert world.run(LEASE_S).plug.switches[-1][1:] == (False, "button")
    assert not world.unit.guard.holds_open
    assert "switched off by someone else" in caplog.text


@every_plug
def test_what_a_person_switches_on_runs_for_the_override(make):
    world = just_switched_off(make("den")).run(5)
    world.plug.press(world.now_s)
    world.run(9, command=False).restart()
    ((run_s, _),) = world.run(OVERRIDE_S, command=False).spells(closed=True)
    assert run_s >= OVERRIDE_S


@every_plug
def test_a_plug_found_off_is_taken_over_after_a_whole_lockout(make):
    world = World(make("den", closed=False, temp_c=HOT_C))
    world.plug.announce(True, "boot")
    assert not world.run(LOCKOUT_S).plug.closed
    assert world.run(3).plug.closed


def test_a_plug_found_off_is_left_alone_if_the_bridge_is_stopped_first():
    world = World(Tasmota("den", closed=False)).run(5)
    world.unit.is_leaving = True
    assert not world.run(2 * LEASE_S).plug.commands


@every_plug
@pytest.mark.parametrize("temp_c", [None, 85.0, -127.0, 0.0])
def test_a_missing_or_absurd_temperature_hands_the_unit_back_after_its_lockout(make, temp_c, caplog):
    world = just_switched_off(make("den"))
    world.plug.temp_c = temp_c
    ((off_s, by),) = world.run(LOCKOUT_S + 2 * MIN_ON_S, command=False).spells(closed=False)
    assert (LOCKOUT_S <= off_s <= LOCKOUT_S + 2, by, world.plug.closed) == (True, "command", True)
    assert caplog.text.count("leaves it to its own thermostat") == 1


def test_a_stale_temperature_hands_the_unit_back():
    world = just_switched_off(Zigbee("den"))
    world.plug.telemetry = lambda: None
    assert not world.run(MAX_AGE_S - 4, command=False).plug.closed
    assert world.run(6, command=False).plug.closed


@pytest.mark.parametrize("status", ["offline", ""])
def test_retained_states_of_a_device_that_is_not_known_to_be_online_are_not_readings(status):
    plug = Esphome("den")
    plug.telemetry, plug.retained = lambda: None, lambda: [("den/status", status)]
    world = World(plug).run(1)
    for key, payload in (("state_topic", "ON"), ("temp_topic", "22.0"), ("power_topic", "1100")):
        world.hear(world.plug.keys[key], payload, retained=True)
    assert not world.run(2 * MIN_ON_S, command=False).plug.commands
    assert (world.unit.closed, world.unit.temp_c(0), world.unit.meter.power_kw(0)) == (None, None, None)


@pytest.mark.parametrize("order", [list, reversed])
def test_a_plug_that_only_retains_its_off_is_taken_over_while_it_is_online(order):
    plug = Esphome("den", closed=False, temp_c=30)
    plug.retained = lambda: order(Esphome.retained(plug))
    world = World(plug)
    assert not world.run(LOCKOUT_S).plug.closed
    assert world.run(3).plug.closed


def test_a_retained_state_is_not_believed_because_its_device_comes_online_later():
    plug = Esphome("den", temp_c=COLD_C, running_w=0)
    plug.retained = lambda: [("den/switch/relay/state", "OFF"), ("den/status", "offline")]
    world = World(plug).run(1)
    world.hear("den/status", "online")
    assert world.run(1).unit.closed is None


def test_an_off_that_does_not_take_is_noticed_and_not_hammered(caplog):
    world = World(Tasmota("den", has_timed_power=False)).run(MIN_ON_S + 100, command=False)
    assert '"off" did not take' in caplog.text
    assert caplog.text.count("newer than 13.3.0") == 1
    offs = [payload for _, payload in world.plug.commands if payload]
    assert 2 <= len(offs) <= 1 + 100 / (TIMEOUT_S + MIN_ON_S)
    assert all(report["on"] for report in world.reports)


def test_an_on_that_does_not_take_is_noticed_and_sent_again_after_a_lockout(caplog):
    world = just_switched_off(Zigbee("den")).run(LOCKOUT_S)
    world.plug.is_stuck = True
    world.run(TIMEOUT_S + 3, command=True)
    assert '"on" did not take' in caplog.text
    assert not world.reports[-1]["controllable_kw"]
    world.plug.is_stuck = False
    assert not world.run(LOCKOUT_S - 5).plug.closed
    assert world.run(6).plug.closed


def test_a_welded_relay_is_noticed_by_its_power(caplog, monkeypatch):
    monkeypatch.setattr(Tasmota, "watts", 1100)
    world = just_switched_off(Tasmota("den")).run(TIMEOUT_S + 4, command=False)
    assert "the relay may be stuck" in caplog.text
    assert world.reports[-1]["power_kw"] == 1.1


def test_a_plug_with_no_lease_is_closed_even_if_it_cannot_be_heard():
    world = just_switched_off(Zigbee("den"))
    world.loses_news = True
    assert world.run(LOCKOUT_S + 2, command=False).plug.closed


def test_the_lockout_after_an_unanswered_off_allows_for_its_delay():
    world = World(Zigbee("den")).run(MIN_ON_S + 4)
    world.loses_news, world.delay_s = True, TIMEOUT_S - 1
    world.command(False)
    world.run(1).delay_s = 0
    ((off_s, _),) = world.run(TIMEOUT_S + LOCKOUT_S + 2).spells(closed=False)
    assert off_s >= LOCKOUT_S


def test_a_stale_on_from_the_gateways_cache_does_not_leave_the_unit_off_for_good():
    world = just_switched_off(Zigbee("den")).run(5)
    world.hear("zigbee2mqtt/den", '{"state": "ON"}')
    world.plug.temp_c = HOT_C
    assert world.run(LOCKOUT_S + 4).plug.closed


def test_the_minimum_on_time_counts_from_a_start_by_the_units_own_thermostat():
    world = World(Shelly("den", running_w=8)).run(3 * MIN_ON_S)
    world.plug.running_w = 1100
    world.run(3).plug.temp_c = COLD_C
    assert world.run(MIN_ON_S - 3).plug.closed
    assert not world.run(4).plug.closed


@every_plug
@pytest.mark.parametrize("temp_c", [COLD_C, 24], ids=["too cold", "commanded off"])
def test_a_dipping_meter_delays_an_off_by_two_minimum_on_times_at_most(make, temp_c, caplog):
    plug = make("den", temp_c=temp_c)
    plug.dips_every_s, plug.dip_s = 120, 15
    world = World(plug, min_on_s=180, timeout_s=24).run(200, command=False)
    world.restart()
    assert not world.run(2 * 180 + 5 - 200, command=False).plug.closed
    assert caplog.text.count("its power keeps dipping") == 1


def test_a_start_after_a_real_rest_gets_its_minimum_on_time_whatever_was_asked_before():
    world = World(Shelly("den")).run(4, command=False)
    world.plug.running_w = 8
    world.run(3 * MIN_ON_S).plug.running_w = 1100
    assert world.run(3).run(MIN_ON_S - 3, command=False).plug.closed


@every_plug
def test_a_dry_run_says_what_it_would_do_and_sends_no_command(make, caplog):
    caplog.set_level("INFO")
    world = (
        World(make("den"), is_live=False).run(MIN_ON_S + 6, command=False).run(LOCKOUT_S + 4, command=True)
    )
    assert [message for message in caplog.messages if "switch" in message] == [
        "den: would switch off (24.0 °C, as commanded)",
        "den: would switch on (24.0 °C, as commanded)",
    ]
    assert not world.plug.commands
    assert {(report["on"], report["controllable_kw"]) for report in world.reports} == {(True, 0)}
