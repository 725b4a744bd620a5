"""A host's round loop, on a fake wire and a fake clock."""

import asyncio
import json

import numpy as np
import pytest

from load_agent.devices import Devices
from tests.process.test_round_loop import SMALL, lengths_s, lose, simulated
from tests.support.fake_wire import Fleet, stop


def reading_rounds(wire):
    return [json.loads(load)["reading"]["round"] for _, topic, load in wire.log if topic.endswith("/reading")]


@pytest.mark.parametrize(
    ("topic", "payload"),
    [
        ("agents/load-2/command", b"garbage"),
        ("agents/load-2/command", {"round": 1, "on": True}),
        ("agents/load-2/command", {"round": 10**6, "on": True}),
        ("rig/aggregator/pulse", b"{"),
    ],
    ids=["malformed", "stale", "ahead", "rig"],
)
def test_nothing_that_is_discarded_extends_the_wait_for_a_command(wire, topic, payload):
    lose(wire, "load-1/command", 3)
    Fleet(wire, SMALL).play(wire.repeat(topic, payload))
    assert lengths_s(wire)[2] == pytest.approx(5, abs=0.15)


@pytest.mark.parametrize("leaf", ["aggregator/tick", "hosts/reading"])
def test_a_lost_rig_message_is_repeated(wire, leaf):
    wire.loses = lambda topic, payload: topic.endswith(leaf) and len(wire.times_of(leaf)) == 4
    assert Fleet(wire, SMALL).play() == simulated(SMALL)


@pytest.mark.parametrize(("speed", "last_round"), [(None, 3), (60, 12)], ids=["lockstep", "paced"])
def test_without_an_aggregator_only_paced_loads_run_on(wire, speed, last_round):
    fleet = Fleet(wire, SMALL, speed=speed)

    async def main():
        host, aggregator = asyncio.create_task(fleet.host()), asyncio.create_task(fleet.aggregator())
        await fleet.reach(3)
        await stop(aggregator)
        await asyncio.sleep(60)
        await stop(host)

    wire.run(main())
    assert reading_rounds(wire) == list(range(1, last_round + 1))
    if speed:
        assert np.diff(wire.times_of("/reading"))[-5:] == pytest.approx([1] * 5, abs=0.11)


def test_an_exception_in_the_background_ends_the_host(wire, monkeypatch):
    async def fail(self):
        raise ZeroDivisionError

    monkeypatch.setattr(Devices, "announce_all", fail)
    wire.loses = lambda topic, payload: topic.endswith("/info")
    fleet = Fleet(wire, SMALL)

    async def main():
        aggregator = asyncio.create_task(fleet.aggregator())
        with pytest.raises(ZeroDivisionError):
            await fleet.host()
        await stop(aggregator)

    wire.run(main())
