"""A host's part in one run: a round for each tick, and rounds by its own clock while no aggregator speaks."""

import asyncio
import time
from collections import deque

import numpy as np

from fleet_core.loads.model import Weather
from fleet_wire.faults.channel import Transmission
from fleet_wire.faults.model import Fault
from fleet_wire.mqtt.link import Link, Links
from fleet_wire.mqtt.waiting import IdleTimeout, Stopwatch
from fleet_wire.protocol.inbox import Expected
from fleet_wire.protocol.tables import Reports
from fleet_wire.rig.messages import HEARTBEAT_EVERY_S, Heartbeat, Metered, RunConfig, Tick
from load_agent.devices import Devices
from load_agent.emulator import Emulator

# A host runs rounds by its own clock once it has missed two of the aggregator's heartbeats.
_ALONE_AFTER_S = 2.5 * HEARTBEAT_EVERY_S
# In a run without a fixed period, a round waits this long for agents that are reconnecting.
_RECONNECTING_TIMEOUT_S = 15.0
# Bounds the memory for readings that the aggregator has not stored yet. Beyond it the oldest are dropped.
_MOST_BACKLOG_BYTES = 64_000_000
# Commands can overtake the tick that announces them.
_ROUNDS_AHEAD = 3


class HostRoundLoop:
    """Runs the rounds of a host's loads, and keeps their readings until the aggregator has stored them."""

    def __init__(
        self,
        links: Links,
        rig: Link,
        session: str,
        devices: Devices,
        emulator: Emulator,
        run_config: RunConfig,
    ) -> None:
        self._links, self._rig, self._session = links, rig, session
        self._devices, self._emulator = devices, emulator
        self._ticks: deque[Tick] = deque()
        self._faults: tuple[Fault, ...] = ()
        self._backlog: deque[tuple[int, bytes]] = deque()
        self._backlog_bytes = 0
        self._last_reports: Transmission[Reports] | None = None
        self._answered_session = run_config.session
        self._round_began_at = time.monotonic()
        self._was_short = False
        self.silence = Stopwatch()
        self.run_config = run_config
        self.configure(run_config)

    @property
    def last_round(self) -> int:
        return self._emulator.last_round

    @property
    def oldest_round(self) -> int:
        return self._backlog[0][0] if self._backlog else 0

    def configure(self, run_config: RunConfig) -> None:
        """Take the run config from the run's aggregator, or from one that has resumed the run."""
        if run_config.session != self.run_config.session or not self._devices.horizon:
            self._devices.inbox.clear()
        self.run_config = run_config
        self._hear_of(run_config.next_round)

    def on_tick(self, tick: Tick) -> None:
        self._hear_of(tick.round)
        if self._session not in tick.expected and not self.last_round and not self._ticks:
            self._devices.inbox.take(tick.round)
        elif tick.round <= self.run_config.rounds and (not self._ticks or tick.round > self._ticks[-1].round):
            self._ticks.append(tick)
            self._links.news.set()

    def on_heartbeat(self, heartbeat: Heartbeat) -> None:
        self._hear_of(0)
        # The aggregator may be holding the clock, and that time must not be made up later.
        self._round_began_at = max(self._round_began_at, time.monotonic() - (self.run_config.period_s or 0))
        while len(self._backlog) > 1 and self._backlog[0][0] <= heartbeat.saved_round:
            self._forget_oldest()
        if (resend_from := heartbeat.resend_from.get(self._session)) is not None:
            for round_number, payload in self._backlog:
                if round_number >= resend_from:
                    self._rig.publish(self._links.topics.reading, payload)

    async def advance(self) -> bool:
        """Run whatever round is due. False if none is."""
        if self._ticks:
            await self._answer(self._ticks[0])
            self._ticks.popleft()
            return True
        period_s, alone = self.run_config.period_s, self.silence.read() > _ALONE_AFTER_S
        if period_s is None or not alone or not 0 < self.last_round < self.run_config.rounds:
            return False
        if time.monotonic() < self._round_began_at + 1.5 * period_s:
            return False
        self._round_began_at += period_s
        await self._run_alone()
        return True

    def _hear_of(self, round_number: int) -> None:
        self.silence = Stopwatch()
        self._devices.horizon = max(self._devices.horizon, round_number + _ROUNDS_AHEAD)

    async def _answer(self, tick: Tick) -> None:
        self._faults, expected = tick.faults, tick.expected.get(self._session, Expected())
        if tick.round > self.last_round:
            self._round_began_at = time.monotonic()
            while 0 < self.last_round < tick.round - 1:
                await self._run_alone()
            await self._await_commands(tick.round, expected)
            await self._run(tick.round, tick.weather, expected.corrupted)
        elif tick.round == self.last_round and tick.session != self._answered_session and self._last_reports:
            # A resumed aggregator repeats the round that it died in, and needs the same answers.
            await self._await_commands(tick.round, expected)
            self._devices.inbox.take(tick.round, expected.corrupted)
            await self._devices.publish(self._last_reports)
            self._rig.publish(self._links.topics.reading, self._backlog[-1][1])
        self._answered_session = tick.session

    async def _await_commands(self, round_number: int, expected: Expected) -> None:
        """Wait for the round's commands. `expected` omits injected losses, so only real ones delay it."""
        links, inbox, period_s = self._links, self._devices.inbox, self.run_config.period_s
        usual_s = 0.5 if self._was_short else 5.0
        timeout = IdleTimeout(usual_s if period_s is None else period_s / 4)
        while not (whole := inbox.holds(round_number, expected)) or (period_s is None and links.down):
            if period_s is None:
                timeout.limit_s = _RECONNECTING_TIMEOUT_S if links.down else usual_s
            if timeout.has_expired((inbox.progress(round_number, expected), period_s is None and links.down)):
                break
            await links.pause(min(0.1, timeout.limit_s))
        self._was_short = not whole

    async def _run_alone(self) -> None:
        known, round_number = self.run_config.weather, self.last_round + 1
        between = (
            np.interp(round_number, list(known), column) for column in zip(*known.values(), strict=True)
        )
        await self._run(round_number, Weather(*map(float, between)))

    async def _run(self, round_number: int, weather: Weather, corrupted: int = 0) -> None:
        self._devices.horizon = max(self._devices.horizon, round_number + _ROUNDS_AHEAD)
        if not self.last_round and self.run_config.earlier_weather:
            # A large fleet's run-up is long, and a host that stopped answering heartbeats would be given up.
            await asyncio.to_thread(self._emulator.begin, round_number, weather)
        arrivals, invalid = self._devices.inbox.take(round_number, corrupted)
        self._last_reports = None
        done = self._emulator.step(round_number, weather, self._faults, arrivals, invalid)
        payload = Metered(
            session=self._session,
            run_id=self.run_config.run_id,
            reading=done.reading,
            expected=Expected.of(done.reports, round_number),
        ).encode()
        self._last_reports = done.reports
        self._backlog.append((round_number, payload))
        self._backlog_bytes += len(payload)
        while self._backlog_bytes > _MOST_BACKLOG_BYTES:
            self._forget_oldest()
        self._rig.publish(self._links.topics.reading, payload)
        await self._devices.publish(done.reports)

    def _forget_oldest(self) -> None:
        self._backlog_bytes -= len(self._backlog.popleft()[1])
