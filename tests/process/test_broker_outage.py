"""A broker that stays away for longer than anyone waits for one at the start, on a clock that jumps."""

import asyncio
import time

import pytest

import thermofleet
from tests.support.fake_wire import Fleet, stop
from thermofleet.mqtt.launcher import watch_own_broker

SMALL = {"fleet.agents": 4, "run.rounds": 12}


@pytest.mark.parametrize("speed", [None, 60], ids=["lockstep", "paced"])
@pytest.mark.parametrize("lost_in_round", [5, 12])
def test_the_aggregator_and_its_host_wait_and_say_so(wire, caplog, lost_in_round, speed):
    fleet = Fleet(wire, SMALL, speed=speed)

    async def main():
        host, aggregator = asyncio.create_task(fleet.host()), asyncio.create_task(fleet.aggregator())
        tick = b'"round":%d,' % lost_in_round
        ticked = asyncio.Event()
        wire.listeners.append(lambda topic, load: topic.endswith("/tick") and tick in load and ticked.set())
        await ticked.wait()
        await wire.outage(200)
        await asyncio.gather(aggregator, host)

    wire.run(main())
    rounds = fleet.table()
    assert (rounds["round"], sum(rounds["unmetered"])) == (list(range(1, 13)), 0)
    for minutes in (1, 2, 3):
        assert caplog.text.count(f"still waiting for the broker, lost {minutes} min ago") == 2
    assert "cannot reach" not in caplog.text


def test_an_outage_does_not_use_up_the_wait_for_loads(wire):
    fleet = Fleet(wire, SMALL)

    async def host_after_an_outage():
        await asyncio.sleep(1)
        await wire.outage(200)
        await fleet.host()

    assert fleet.play(host_after_an_outage(), hosted=False)["reports"] == [4] * 12


def test_a_host_still_gives_up_on_an_aggregator_that_never_takes_the_last_round(wire):
    fleet = Fleet(wire, SMALL)

    async def main():
        host, aggregator = asyncio.create_task(fleet.host()), asyncio.create_task(fleet.aggregator())
        await fleet.reach(12)
        await stop(aggregator)
        await host

    with pytest.raises(thermofleet.RunFailedError, match="aggregator has not come back"):
        wire.run(main())


def test_a_run_whose_own_broker_is_gone_for_good_stops_and_says_why(wire):
    fleet = Fleet(wire, SMALL)

    async def restart_then_die():
        await fleet.reach(3)
        fleet.session.links.start_task(watch_own_broker(fleet.session.links))
        await wire.outage(100)
        await fleet.reach(6)
        await wire.outage(1000)

    with pytest.raises(thermofleet.RunFailedError, match="that this run started has stopped"):
        fleet.play(restart_then_die())
    assert 220 <= time.monotonic() < 240
