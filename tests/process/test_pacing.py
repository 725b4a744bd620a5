"""The paced clock, on a fake wire and a fake clock. Rounds last a second."""

import asyncio

import numpy as np
import pytest

from tests.process.test_round_loop import SMALL, AllOn, causes, lengths_s, lose, simulated
from tests.support.fake_wire import Fleet, add_device


def paced(wire, overrides=SMALL, **options):
    return Fleet(wire, overrides, speed=60, **options)


def test_rounds_follow_the_clock_even_with_a_loss(wire):
    lose(wire, "load-1/report", 3)
    fleet = paced(wire)
    fleet.play()
    assert lengths_s(wire) == pytest.approx([1] * 11, abs=0.01)
    assert np.flatnonzero(fleet.table("network.csv")["missed_deadline"]).tolist() == [2]


def test_a_broker_that_drops_is_not_taken_for_overload(wire, caplog):
    wire.loses = lambda topic, payload: topic.endswith("load-1/report")
    fleet = paced(wire)
    fleet.play()
    assert "keep up" not in caplog.text
    assert "max_queued_messages" in causes(fleet, caplog)


def test_overload_is_named_once(wire, caplog):
    Fleet(wire, SMALL | {"run.rounds": 40}, speed=60_000).play()
    assert caplog.text.count("the emulator cannot keep up with --speed 60000") == 1


@pytest.mark.parametrize("call", [4, 5], ids=["decide", "learn"])
def test_an_overrun_is_named_as_the_controllers_and_not_made_up(wire, caplog, call):
    calls = iter(range(100))

    async def think(work):
        await asyncio.sleep(70 * (next(calls) == call))
        return work()

    fleet = paced(wire, controller=AllOn())
    assert fleet.play(think=think) == simulated(SMALL, controller=AllOn)
    assert "the controller cannot keep up" in caplog.text
    assert "it took 70 s" in caplog.text
    assert "emulator" not in caplog.text
    assert sorted(lengths_s(wire))[:-1] == pytest.approx([1] * 10, abs=0.01)
    assert np.flatnonzero(fleet.table("network.csv")["missed_deadline"]).tolist() == [2]


def test_a_pause_is_not_made_up(wire, caplog):
    fleet = paced(wire)

    async def pause():
        await fleet.reach(3)
        fleet.state.run.is_paused = lambda: asyncio.get_running_loop().time() < until_s
        until_s = asyncio.get_running_loop().time() + 30

    assert fleet.play(pause()) == simulated(SMALL)
    assert lengths_s(wire) == pytest.approx([1, 1, 30] + [1] * 8, abs=0.11)
    assert not caplog.text


@pytest.mark.parametrize("late_s", [1.2, 1.9])
def test_late_reports_are_metered_in_their_own_rounds(wire, late_s):
    add_device(wire, "late", lambda number: late_s, controllable_kw=3)
    rounds = paced(wire, {"fleet.agents": 1, "run.rounds": 12}, controller=AllOn()).play(hosted=False)
    assert (rounds["power_kw"], rounds["unmetered"]) == ([3] * 12, [0] * 12)


def test_a_measured_power_is_the_meter(wire):
    add_device(wire, "plug", lambda number: 1.2, power_kw=1.25)
    rounds = paced(wire, {"fleet.agents": 1, "run.rounds": 5}, controller=AllOn()).play(hosted=False)
    assert rounds["power_kw"] == [1.25] * 5
