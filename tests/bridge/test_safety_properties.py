"""Whatever happens to the bridge and its links, judged by what the scripted relay itself did."""

from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.bridge.scripted import Esphome, Shelly, Tasmota, Zigbee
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

JsonTasmota = partial(Tasmota, set_options=(4, 90), relays=2)
LEASED = [Tasmota, JsonTasmota, Shelly]
PLUGS = [*LEASED, Zigbee, Esphome]
LONGEST_DELAY_S = TIMEOUT_S // 2 - 1
RECOVERY_S = LEASE_S + 2 * (LOCKOUT_S + TIMEOUT_S)

MISHAPS = st.one_of(
    st.tuples(st.just("temp_c"), st.sampled_from([24.0, 24.0, COLD_C, HOT_C, None, 85.0])),
    st.tuples(st.sampled_from(["link", "loses_commands", "loses_news"]), st.sampled_from([False, True])),
    st.tuples(st.sampled_from(["commands_to_lose", "replies_to_lose"]), st.integers(1, 3)),
    st.tuples(st.just("dips_every_s"), st.sampled_from([None, 9, MIN_ON_S - 2, 2 * MIN_ON_S])),
    st.tuples(st.just("reboot"), st.just(True)),
    st.tuples(st.just("delay_s"), st.integers(0, LONGEST_DELAY_S)),
    st.tuples(st.sampled_from(["kill", "restart", "dies_before_sending", "heal", "heal"]), st.just(True)),
)
SPELLS_S = st.sampled_from([1, 1, 2, 3, 7, TIMEOUT_S, MIN_ON_S, LOCKOUT_S, LEASE_S - TIMEOUT_S, LEASE_S])
HISTORIES = st.lists(
    st.tuples(MISHAPS, st.sampled_from([False, True, None]), SPELLS_S), min_size=6, max_size=25
)


def heal(world):
    world.loses_commands = world.loses_news = world.dies_before_sending = False
    world.commands_to_lose = world.replies_to_lose = 0
    if not world.is_linked:
        world.set_linked(True)
    if world.unit is None:
        world.restart()


def lived_through(plug, history):
    plug.dip_s = 4
    return live_through(World(plug).run(MIN_ON_S + 4), history)


def live_through(world, history):
    plug = world.plug
    for (what, value), command, seconds in history:
        if what in ("temp_c", "dips_every_s"):
            setattr(plug, what, value)
        elif what == "reboot":
            plug.reboot()
        elif what == "link":
            world.set_linked(value)
        elif what == "heal":
            heal(world)
        elif what in ("kill", "restart"):
            getattr(world, what)()
        else:
            setattr(world, what, value)
        world.run(seconds, command)
    return world


def assert_timers_held(world):
    assert all(length_s >= LOCKOUT_S for length_s, _ in world.spells(closed=False)), world.plug.switches
    assert all(length_s >= MIN_ON_S for length_s, _ in world.spells(closed=True)), world.plug.switches


def check_a_history(make, history, dies):
    world = lived_through(make("den"), history)
    # A plug that restarts loses its lease, so only a living bridge can close it.
    if dies and make in LEASED and all(what != "reboot" for (what, _), *_ in history):
        world.kill()
        world.run(LONGEST_DELAY_S + LEASE_S + 1)
        assert world.plug.closed, "a leased relay stayed open after the bridge's death"
    else:
        heal(world)
        world.plug.temp_c = HOT_C
        assert world.run(RECOVERY_S).plug.closed, "the relay was held open"
        world.plug.temp_c = COLD_C
        assert not world.run(2 * MIN_ON_S + 4 * TIMEOUT_S).plug.closed, "the relay was held closed"
    assert_timers_held(world)


@settings(max_examples=12)
@given(st.sampled_from(PLUGS), HISTORIES, st.booleans())
def test_no_history_breaks_a_timer_or_holds_a_relay(make, history, dies):
    check_a_history(make, history, dies)


@pytest.mark.slow
@pytest.mark.parametrize("make", PLUGS)
@settings(max_examples=40)
@given(history=HISTORIES, dies=st.booleans())
def test_many_histories(make, history, dies):
    check_a_history(make, history, dies)


@settings(max_examples=12)
@given(st.sampled_from(PLUGS), st.integers(4, 10), st.integers(1, 25), st.booleans())
def test_a_link_that_never_stops_flapping_holds_a_unit_neither_on_nor_off(make, up_s, down_s, by_kills):
    """Each spell of connection is shorter than either timer."""
    world = World(make("den")).run(1)
    for temp_c in (COLD_C, HOT_C, COLD_C, HOT_C):
        world.plug.temp_c, give_up_s = temp_c, world.now_s + 2 * RECOVERY_S
        while world.plug.closed != (temp_c == HOT_C):
            assert world.now_s < give_up_s
            world.kill() if by_kills else world.set_linked(False)
            world.run(down_s)
            world.restart() if by_kills else world.set_linked(True)
            world.run(up_s)
    assert_timers_held(world)


@settings(max_examples=25)
@given(
    st.sampled_from(PLUGS),
    st.lists(
        st.tuples(st.booleans(), st.booleans(), st.integers(0, 2), st.booleans(), SPELLS_S), max_size=15
    ),
)
def test_among_a_persons_presses_and_lost_commands_only_the_presses_break_a_timer(make, history):
    """A press is followed by time enough for one of the bridge's repeats to arrive."""
    world = World(make("den")).run(MIN_ON_S + 4)
    for presses, restarts, lost, command, seconds in history:
        world.commands_to_lose = lost
        if restarts:
            world.restart()
        if presses:
            world.plug.press(world.now_s)
        world.run(seconds + 2 * lost, command)
        world.commands_to_lose = 0
        world.run(2)
    world.run(LEASE_S)
    assert all(length_s >= LOCKOUT_S or by == "button" for length_s, by in world.spells(closed=False))
    assert all(length_s >= MIN_ON_S or by == "button" for length_s, by in world.spells(closed=True))


@settings(max_examples=30)
@given(st.sampled_from(LEASED), st.integers(0, LEASE_S), st.integers(0, 4), st.integers(1, 30), st.booleans())
def test_no_timer_of_the_plug_undoes_a_persons_off(make, rest_s, lost, run_s, restarts):
    world = just_switched_off(plug := make("den")).run(rest_s)
    while not plug.closed:
        world.run(1, command=True)
    world.commands_to_lose = lost
    world.run(run_s)
    if restarts:
        world.restart()
    world.run(1).plug.press(world.now_s)
    assert world.run(LEASE_S).plug.switches[-1][1:] == (False, "button")


@settings(max_examples=15)
@given(HISTORIES, HISTORIES, st.booleans())
def test_nothing_closes_a_relay_once_the_bridge_has_heard_of_its_fault(before, after, dies):
    world = lived_through(plug := Shelly("den"), before[:8])
    heal(world)
    plug.trip(world.now_s)
    # What was on its way arrives, the bridge hears of the fault, and its cancellation arrives.
    heard_s = world.run(2 * TIMEOUT_S).now_s
    live_through(world, after[:8])
    if dies:
        world.kill()
    world.run(LEASE_S + TIMEOUT_S, command=True)
    assert [at_s for at_s, _ in plug.closings_in_a_fault if at_s >= heard_s] == []
