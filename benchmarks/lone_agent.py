"""A process that hosts one agent, started as a user starts it."""

import asyncio
import subprocess
import time

from benchmarks.checkout import THERMOFLEET, Checkout
from broker.programs import find_program
from broker.running import running_broker
from fleet_wire.mqtt.access import Access
from fleet_wire.mqtt.link import Links
from fleet_wire.mqtt.waiting import run_loop


async def _seconds_to_online(access: Access, checkout: Checkout) -> float:
    links, online = Links(access), asyncio.Event()
    status = links.topics.of("agents/+", "status")
    links.open(
        "listener", [status], None, lambda _, said, __: said == b"online" and online.set(), lambda _: None
    )
    await links.reach_broker(10)
    command, began_at = (
        [*THERMOFLEET, "agents", "--agents=1", f"--broker={access.address}"],
        time.perf_counter(),
    )
    agent = await asyncio.create_subprocess_exec(
        *command, env=checkout.environment(), stderr=subprocess.DEVNULL
    )
    try:
        await asyncio.wait_for(online.wait(), 30)
        return time.perf_counter() - began_at
    finally:
        agent.terminate()
        await agent.wait()
        await links.close()


def lone_agent_online_s(checkout: Checkout) -> float:
    """From the start of the process until its `online` reaches a subscriber."""
    with running_broker(find_program("mosquitto")) as broker:
        return run_loop(lambda: _seconds_to_online(Access(broker.address), checkout))
