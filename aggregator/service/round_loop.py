"""The aggregator's rounds over MQTT: open, send, wait, learn and score, by one of the two clocks."""

import time
from collections.abc import Callable
from typing import TypeVar

from aggregator.pending_round import PendingRound
from aggregator.service.admission import Admission
from aggregator.service.checkpoint import Checkpoint
from aggregator.service.clock import TIMEOUT_S, Clock, Lockstep, Paced
from aggregator.service.controller_thread import Think, think_in_place
from aggregator.service.messaging import Service
from aggregator.service.meter import Rig
from aggregator.service.run_state import RunState
from aggregator.service.session import Session
from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.waiting import IdleTimeout
from fleet_wire.protocol.tables import Reports

T = TypeVar("T")


class RoundLoop:
    """Plays a run from its next round to its last."""

    def __init__(
        self,
        session: Session,
        state: RunState,
        service: Service,
        admission: Admission,
        rig: Rig,
        think: Think = think_in_place,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._session, self._service, self._admission, self._rig = session, service, admission, rig
        self._run, self._external, self._checkpoint = state.run, state.external_devices, checkpoint
        # The built-in controllers are quick, and two changes of thread a round would only slow them.
        is_built_in = type(state.run.engine.controller).__module__.startswith("aggregator.")
        self._think = think_in_place if is_built_in else think
        waiting = (session, admission.hosts, self._write_rounds)
        self._clock: Clock = Lockstep(*waiting)
        if state.speed is not None:
            self._clock = Paced(*waiting, state.run.engine.round_s, state.speed)

    async def play(self) -> None:
        try:
            await self._play()
        finally:
            if self._checkpoint is not None:
                self._checkpoint.close()

    async def _play(self) -> None:
        run, clock = self._run, self._clock
        self._rig.start()
        self._session.open(self._service.hear, self._service.inbox.discard)
        await self._gather()
        clock.restart()
        while run.next_round <= run.rounds:
            if not clock.has_missed(run.next_round):
                await self._await_opening()
            self._admission.admit_newcomers()
            if self._checkpoint is not None and self._checkpoint.save():
                self._rig.saved_round = run.last_written_round
            await self._play_round(clock.has_missed(run.next_round))
            self._write_rounds()
            # A round that waited for nobody has not read the socket.
            await self._session.link.drain()
            self._session.links.check()
        await self._await_last_readings()
        self._rig.stop()

    async def _gather(self) -> None:
        try:
            await self._admission.gather()
        except RunFailedError as error:
            # Later failures leave the hosts running, so that the run can be resumed.
            if self._run.next_round == 1:
                self._rig.stop(str(error))
            raise

    async def _await_opening(self) -> None:
        run, clock = self._run, self._clock
        await clock.await_opening(run.next_round)
        if run.is_paused():
            await clock.until(lambda: not run.is_paused())
            clock.restart()
            await clock.await_opening(run.next_round)
        if clock.period_s is None:
            # With nobody to wait for, lockstep would race to the end.
            timeout = IdleTimeout(self._admission.attendance.wait_s)
            await clock.until(lambda: self._admission.has_loads() or timeout.has_expired())
            if not self._admission.has_loads():
                raise RunFailedError("every host of agents has left: start `thermofleet agents` again")

    async def _play_round(self, is_missed: bool) -> None:
        run, service = self._run, self._service
        number = run.begin_round(is_missed).round
        decision, in_time = await self._call_controller(run.decide, round_is_open=True)
        pending, commands = run.open_round(decision)
        service.open_round = number
        self._rig.begin_round(pending)
        if is_missed:
            self._clock.restart()
        else:
            await service.send(commands)
            self._external.expect(pending, commands)
            self._rig.expect(pending, commands)
            in_time &= await self._await_reports(pending)
        emulated, invalid = service.inbox.take(number, self._rig.expected_reports.corrupted)
        pending.traffic.reports.invalid += invalid
        arrivals = Reports.join([emulated, self._external.hear(pending)])
        closing, learnt_in_time = await self._call_controller(lambda: run.learn(pending, arrivals))
        pending.traffic.missed_deadline = not (in_time and learnt_in_time)
        run.close_round(pending, closing)

    async def _call_controller(self, work: Callable[[], T], round_is_open: bool = False) -> tuple[T, bool]:
        """Its answer, and whether that came in time."""
        since = time.monotonic()
        answer = await self._think(work)
        return answer, await self._clock.allow_for_thinking(time.monotonic() - since, round_is_open)

    async def _await_reports(self, pending: PendingRound) -> bool:
        """False if the deadline came first. Injected losses are not expected, so they never cost time."""
        rig, external, inbox, number = (
            self._rig,
            self._external,
            self._service.inbox,
            pending.conditions.round,
        )
        clock, hosts, losses = self._clock, self._admission.hosts, self._session.losses
        if clock.period_s is None:
            external.warn_of_lockstep()
            if not hosts.enrolled():
                external.await_the_silent_too()
            if external.answered_late:
                clock.restart()
        whole = await clock.await_closing(
            lambda: not rig.awaits(pending),
            lambda: inbox.holds(number, rig.expected_reports) and external.have_answered(number),
            lambda: inbox.progress(number, rig.expected_reports) + external.progress(number),
        )
        is_late = rig.awaits(pending) or inbox.count_older(number) > rig.expected_reports.older
        clock.note_lateness(is_late and not self._session.links.down and hosts.are_at_work(number))
        if not whole and not external.have_answered(number):
            losses.note("external devices left commands unanswered", explains_others=False)
        if clock.period_s is None and not whole and not inbox.holds(number, rig.expected_reports):
            losses.note_missing_reports()
        if clock.period_s is not None and is_late:
            losses.note("rounds closed by the clock before their messages had come")
        return whole

    async def _await_last_readings(self) -> None:
        run, external = self._run, self._external
        timeout = IdleTimeout(min(2 * (self._clock.period_s or 0.25), TIMEOUT_S))
        while any(map(external.awaits, run.pending.values())) and not timeout.has_expired():
            await self._session.links.pause(0.05)
            external.hear_after_the_end()
        external.stop_waiting()
        self._write_rounds()
        await self._clock.until(lambda: not run.pending)

    def _write_rounds(self) -> None:
        run = self._run
        while (oldest := next(iter(run.pending.values()), None)) and oldest.closing:
            if self._rig.awaits(oldest) or self._external.awaits(oldest):
                break
            run.write_oldest_round()
        if self._checkpoint is None:
            self._rig.saved_round = run.last_written_round
