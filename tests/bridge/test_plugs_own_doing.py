"""What a plug does by itself: its timer runs on, it restarts, or its protection trips."""

import pytest

from tests.bridge.scripted import Shelly, Tasmota
from tests.bridge.world import (
    COLD_C,
    HOT_C,
    LEASE_S,
    LOCKOUT_S,
    MIN_ON_S,
    TIMEOUT_S,
    World,
    just_switched_off,
)

leased_plugs = pytest.mark.parametrize("make", [Tasmota, Shelly])


def just_switched_on_again(plug):
    """The lease's timer still runs."""
    world = just_switched_off(plug)
    while not plug.closed:
        world.run(1, command=True)
    assert plug.timer_ends_s is not None
    return world


@pytest.mark.parametrize("set_options", [(), (4,), (4, 90)])
@pytest.mark.parametrize("mishap", ["commands_to_lose", "replies_to_lose", "dies_before_sending"])
def test_a_lost_cancellation_is_repeated_until_the_plug_confirms_it(mishap, set_options):
    world = just_switched_on_again(plug := Tasmota("den", set_options=set_options))
    setattr(world, mishap, 3)
    world.run(int(plug.timer_ends_s) - 5 - world.now_s)
    plug.press(world.now_s)
    commands = len(plug.commands)
    assert world.run(2 * LEASE_S).plug.switches[-1][1:] == (False, "button")
    assert len(plug.commands) == commands


def test_a_restarted_bridge_cancels_the_timer_behind_a_relay_that_a_person_has_opened(caplog):
    world = just_switched_on_again(plug := Tasmota("den"))
    world.loses_commands = True
    world.run(TIMEOUT_S + 3).kill()
    assert caplog.text.count("has not confirmed that its timer is cancelled") == 1
    plug.press(world.now_s)
    world.loses_commands = False
    world.restart()
    assert world.run(2 * LEASE_S).plug.switches[-1][1:] == (False, "button")


def test_the_answer_to_another_relays_cancellation_does_not_end_ours():
    world = just_switched_on_again(Tasmota("den", relays=2))
    world.commands_to_lose = 1
    world.run(1).hear("stat/den/RESULT", '{"TimedPower": "Done"}')
    assert world.run(2).plug.timer_ends_s is None
    commands = len(world.run(LEASE_S + TIMEOUT_S).plug.commands)
    assert len(world.run(LEASE_S).plug.commands) == commands


def test_a_bridge_that_lost_its_state_cancels_the_timer_of_the_one_before():
    world = just_switched_on_again(Tasmota("den"))
    world.disk = None
    world.restart()
    assert world.run(2).plug.timer_ends_s is None


def test_a_timer_is_cancelled_if_its_off_came_and_went_unheard():
    world = World(plug := Tasmota("den")).run(MIN_ON_S + 4)
    world.loses_news = True
    world.command(False)
    world.run(2).plug.press(world.now_s)
    world.run(1).loses_news = False
    assert plug.timer_ends_s is not None
    assert world.run(TIMEOUT_S + 2).plug.timer_ends_s is None


@pytest.mark.parametrize("set_options", [(4,), (90,), (4, 90)])
def test_renewals_are_heard_however_tasmota_replies(set_options):
    world = World(Tasmota("den", temp_c=COLD_C, set_options=set_options)).run(5 * LEASE_S)
    assert [closed for _, closed, _ in world.plug.switches] == [False]


@leased_plugs
def test_a_plug_that_restarts_gets_its_lease_again_at_once(make):
    world = just_switched_off(make("den")).run(2)
    world.plug.reboot()
    world.run(2).kill()
    assert world.run(LEASE_S + 1).plug.switches[-1][1:] == (True, "timer")


@leased_plugs
def test_a_plug_that_comes_up_on_is_not_cut_short_by_a_renewal(make):
    world = just_switched_off(plug := make("den")).run(2)
    plug.reboot()
    plug.closed = True
    plug.telemetry = lambda: None
    assert world.run(MIN_ON_S, command=False).plug.closed


@leased_plugs
def test_a_trip_is_named_and_stays_off_until_a_person_switches_on(make, caplog):
    world = World(plug := make("den", temp_c=HOT_C)).run(5)
    plug.trip(world.now_s)
    world.run(LEASE_S, command=True).restart()
    assert f"reports a fault ({plug.fault})" in caplog.text
    assert "own protection switched it off" in caplog.text
    assert "someone else" not in caplog.text
    plug.fault = None
    assert not world.run(2 * LEASE_S, command=True).plug.closed
    plug.press(world.now_s)
    assert world.run(2).unit.guard.fault is None


def test_a_plug_that_is_found_tripped_is_not_taken_over():
    plug = Shelly("den", closed=False, temp_c=HOT_C)
    plug.fault = "overtemp"
    world = World(plug).run(2 * LEASE_S)
    plug.fault = None
    assert not world.run(2 * LEASE_S).plug.commands


def test_a_plug_that_trips_as_it_is_closed_is_not_closed_again():
    world = just_switched_off(Shelly("den")).run(LOCKOUT_S + 1)
    world.loses_news = True
    world.run(2, command=True).plug.trip(world.now_s)
    world.run(1).loses_news = False
    world.run(3).plug.fault = None
    assert world.run(2 * LEASE_S, command=True).plug.switches[-1][1:] == (False, "fault")


@pytest.mark.parametrize("dies", [False, True])
def test_a_fault_in_a_unit_that_is_held_off_ends_its_lease_and_delays_its_start(dies):
    world = just_switched_off(plug := Shelly("den"))
    plug.trip(world.now_s)
    plug.temp_c, world.commands_to_lose = HOT_C, 2
    world.run(5)
    if dies:
        world.kill()
    assert not world.run(3 * LEASE_S, command=True).plug.closed
    plug.fault = None
    world.restart()
    assert world.run(4).plug.closed
