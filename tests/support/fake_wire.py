"""The real aggregator and hosts in one event loop, joined by a broker in memory, on a clock that jumps."""

import asyncio
import json
import selectors
import time
from collections import deque
from contextlib import suppress

from paho.mqtt.client import topic_matches_sub

from aggregator.controllers import make_controller
from aggregator.service.admission import Attendance
from aggregator.service.controller_thread import think_in_place
from aggregator.service.run_state import RunState
from aggregator.service.session import open_session
from fleet_wire.mqtt.access import Access, Address
from fleet_wire.mqtt.link import Links
from load_agent.host import HostOrders, host_agents
from tests.support.fleet import ROOT
from thermofleet.experiment.experiment import Experiment
from thermofleet.inputs.plan import make_plan
from thermofleet.mqtt.aggregating import live_topics, round_loop
from thermofleet.results.tables import MemoryTables, TableWriter, headers_of
from thermofleet.scenario.files import load_scenario

ACCESS = Access(Address.parse("mqtt://127.0.0.1:1"))
LATENCY_S = 0.001
INFO = {"resistance_c_per_kw": 2, "capacitance_kwh_per_c": 2, "rated_kw": 5, "cop": 2.5}
INFO |= {"desired_c": 22, "min_c": 21, "max_c": 23}
REPORT = {"round": 1, "controllable_kw": 5, "override_kw": 0, "override": False, "temp_c": 22, "on": True}
REPORT |= {"lockout_s": 0}


class JumpingSelector(selectors.SelectSelector):
    """Instead of waiting, it moves the clock on."""

    now_s = 0.0

    def select(self, timeout=None):
        if timeout is None:
            # Only a thread can still wake the loop, such as that of a host's run-up.
            events = super().select(5)
            assert events, "everything waits for ever"
            return events
        self.now_s += timeout
        assert self.now_s < 3600, "still running after an hour"
        return []


class FakeLink:
    def __init__(self, wire, links, filters, will, on_message, on_up):
        self.wire, self.links, self.filters, self.will = wire, links, filters, will
        self.on_message, self._on_up, self.connection, self.ups = on_message, on_up, None, 0

    def go_up(self):
        self.connection, self.ups = self, self.ups + 1
        self.links.down -= 1
        self.links.reachable.set()
        self.links.news.set()
        self._on_up(self)

    def go_down(self):
        self.connection = None
        self.links.down += 1
        self.links.reachable.clear()

    def publish(self, topic, payload, qos=0, retain=False):
        if self.connection:
            self.wire.publish(topic, payload)

    def publish_many(self, messages):
        for message in messages:
            self.publish(*message)

    async def drain(self):
        await asyncio.sleep(0)

    def close(self):
        self.connection = None
        self.wire.links.remove(self)

    async def leave(self):
        self.close()


class Wire:
    """`loses(topic, payload)` says which messages never arrive. `log` has (time, topic, payload) of all."""

    def __init__(self, monkeypatch):
        self.links, self.listeners, self.log, self._queue = [], [], [], deque()
        self.loses = lambda topic, payload: False
        self._selector = JumpingSelector()
        monkeypatch.setattr(time, "monotonic", lambda: self._selector.now_s)
        monkeypatch.setattr(time, "time", lambda: 1.8e9 + self._selector.now_s)
        monkeypatch.setattr(Links, "open", lambda links, *arguments, **_: self._open(links, *arguments))
        monkeypatch.setattr(Links, "_keep_alive", lambda links: asyncio.sleep(0))

    def run(self, main):
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(self._selector)) as runner:
            return runner.run(main)

    def publish(self, topic, payload):
        payload = json.dumps(payload).encode() if isinstance(payload, dict) else payload
        self.log.append((time.monotonic(), topic, payload))
        if not self.loses(topic, payload):
            self._queue.append((topic, payload))
            asyncio.get_running_loop().call_later(LATENCY_S, self._deliver_oldest)

    def stall(self, length_s):
        self._selector.now_s += length_s

    def times_of(self, ending):
        return [at_s for at_s, topic, _ in self.log if topic.endswith(ending)]

    async def outage(self, length_s):
        for link in self.links:
            link.go_down()
        await asyncio.sleep(length_s)
        for link in self.links:
            link.go_up()

    async def repeat(self, topic, payload, every_s=0.3):
        while True:
            self.publish(f"{ROOT}/{topic}", payload)
            await asyncio.sleep(every_s)

    def _open(self, links, user, filters, will, on_message, on_up, *_):
        link = FakeLink(self, links, filters, will, on_message, on_up)
        self.links.append(link)
        links.members.append(link)
        links.down += 1
        asyncio.get_running_loop().call_later(LATENCY_S, link.go_up)
        return link

    def _deliver_oldest(self):
        topic, payload = self._queue.popleft()
        for link in self.links:
            if link.connection and any(_matches(wanted, topic) for wanted in link.filters):
                link.on_message(topic, payload, False)
        for listener in self.listeners:
            listener(topic, payload)


def _matches(wanted, topic):
    return wanted == topic or ("+" in wanted and topic_matches_sub(wanted, topic))


def add_device(wire, name, delay_s=lambda number: 0.0, **fields):
    """An external device that answers each command after `delay_s(round)`, or not at all if that is None."""
    me = f"{ROOT}/agents/{name}"

    def hear(topic, payload):
        if topic.endswith("aggregator/status") and payload == b"online":
            wire.publish(f"{me}/info", INFO)
        elif topic == f"{me}/command" and not payload.endswith(b"\xff"):
            command = json.loads(payload)
            if (wait_s := delay_s(command["round"])) is not None:
                report = REPORT | command | fields
                asyncio.get_running_loop().call_later(wait_s, wire.publish, f"{me}/report", report)

    wire.listeners.append(hear)


class Fleet:
    """A scenario's aggregator and host, not yet started."""

    def __init__(self, wire, overrides, scenario="paper", speed=None, controller=None):
        self.wire, self.speed, self.controller = wire, speed, controller
        self.plan = make_plan(load_scenario(scenario, overrides))
        self.state = self.new_state()

    def new_state(self):
        controller = self.controller or make_controller(self.plan.scenario.controller)
        return RunState(
            Experiment(self.plan, controller, TableWriter(MemoryTables(headers_of(self.plan.scenario)))),
            self.speed,
        )

    def table(self, name="rounds.csv"):
        columns = self.state.run.recorder.tables.read_numbers(name)
        return {heading: column.tolist() for heading, column in columns.items()}

    async def host(self):
        scenario = self.plan.scenario
        await host_agents(ACCESS, HostOrders(scenario.fleet, scenario.run.seed, None, (0, 1), "h", 120.0))

    async def aggregator(self, loads=None, think=think_in_place, checkpoint=None):
        async with open_session(ACCESS, 120.0, 0.0, live_topics(self.plan)) as self.session:
            attendance = Attendance(120.0, loads)
            await round_loop(self.session, self.state.run, self.state, attendance, think, checkpoint).play()

    async def reach(self, round_number):
        """Wait until that round has opened."""
        while self.state.run.next_round <= round_number:  # noqa: ASYNC110
            await asyncio.sleep(LATENCY_S / 2)

    def play(self, *beside, hosted=True, **options):
        """Run to the end, with these coroutines beside. Returns rounds.csv."""

        async def main():
            tasks = [asyncio.create_task(work) for work in (*beside, *([self.host()] if hosted else []))]
            try:
                await self.aggregator(**options)
            finally:
                for task in tasks:
                    await stop(task)

        self.wire.run(main())
        return self.table()


async def stop(task):
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
