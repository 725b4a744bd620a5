"""Lead a run over MQTT: open and close its rounds, by one of the two clocks."""

import asyncio
import logging
from collections.abc import Callable

from aggregator.pending_round import PendingRound
from aggregator.registry import NO_RIG
from aggregator.service import Service
from aggregator.session import Session
from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.waiting import IdleTimeout
from fleet_wire.protocol.inbox import Expected
from fleet_wire.protocol.tables import Reports
from thermofleet.mqtt.admission import QUEUE_REMEDY, Admission, Attendance
from thermofleet.mqtt.checkpoint import Checkpointer, RunState
from thermofleet.mqtt.pacing import Pace
from thermofleet.mqtt.rig_server import RigServer
from thermofleet.runs.experiment import Experiment

_log = logging.getLogger(__name__)

_LOCKSTEP_PATIENCE_S, _PATIENCE_AFTER_A_LOSS_S = 5.0, 0.5


class RoundLoop:
    def __init__(
        self,
        office: Session,
        experiment: Experiment,
        state: RunState,
        attendance: Attendance,
        checkpointer: Checkpointer | None = None,
    ) -> None:
        self._office, self._links, self._experiment = office, office.links, experiment
        self._state, self._wait_s, self._checkpointer = state, attendance.wait_s, checkpointer
        self._pace = None if state.speed is None else Pace(experiment.scenario.run.round_s, state.speed)
        self._service = Service(office, experiment.engine.estimate, state.admitted)
        self._admission = Admission(office, self._service, experiment, attendance)
        self._hosts = self._admission.hosts
        period_s = None if self._pace is None else self._pace.period_s
        self._desk = RigServer(office, self._service, experiment, self._admission, state.run_id, period_s)
        self._was_short = self._has_warned_of_loss = False

    async def conduct(self) -> None:
        self._office.open(self._desk.on_message, self._desk.on_up)
        in_touch = asyncio.create_task(self._desk.keep_in_touch())
        in_touch.add_done_callback(self._raise_in_turn)
        try:
            await self._gather()
            while self._experiment.next_round <= self._experiment.scenario.run.rounds:
                await self._play_next_round()
                self._write_pages()
            await self._wait(lambda: not self._experiment.pending)
            self._desk.stop()
        finally:
            in_touch.cancel()

    def _raise_in_turn(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            self._links.fail(error)

    async def _gather(self) -> None:
        try:
            await self._admission.gather()
        except RunFailedError as error:
            # Later failures leave the hosts running, so that the run can be resumed.
            if self._experiment.next_round == 1:
                self._desk.stop(str(error))
            raise
        if self._pace is not None:
            self._pace.restart()

    async def _play_next_round(self) -> None:
        experiment, service, desk = self._experiment, self._service, self._desk
        if not self._is_behind_the_hosts():
            await (self._await_readiness() if self._pace is None else self._await_time(self._pace))
        self._admission.admit_newcomers()
        self._save_checkpoint()
        away = self._is_behind_the_hosts()
        experiment.begin_round(away)
        page, commands = experiment.open_round(experiment.decide())
        number, outsiders = page.conditions.round, self._state.outsiders
        service.open_round = number
        desk.begin_round(page)
        if away:
            await asyncio.sleep(0)
            if self._pace is not None:
                self._pace.restart()
        else:
            answers = outsiders.expect(page, commands, service.registry.admitted)
            await service.send(commands)
            desk.tick(page, commands)
            page.traffic.missed_deadline = not await self._await_reports(page, answers)
        arrivals, invalid = service.inbox.take(number, desk.expected_reports.corrupted)
        page.traffic.reports.invalid += invalid
        theirs = outsiders.hear(page, service.outsiders_inbox.take(number)[0], experiment)
        experiment.close_round(page, experiment.learn(page, Reports.join([arrivals, theirs])))

    def _is_behind_the_hosts(self) -> bool:
        """Whether the loads have run the next round without us. In lockstep they can repeat their last."""
        furthest = max((host.last_round for host in self._hosts.enrolled()), default=0)
        return self._experiment.next_round < furthest + (self._pace is not None)

    def _is_paused(self) -> bool:
        return any(watcher.paused() for watcher in self._experiment.watchers)

    async def _await_readiness(self) -> None:
        """Lockstep has no clock to run on with, so it waits for the broker, and for somebody to steer."""

        def has_loads() -> bool:
            self._admission.admit_newcomers()
            anyone = self._hosts.enrolled() or (self._admission.numbers == NO_RIG).any()
            return bool(anyone) and not self._links.down

        await self._wait(lambda: not self._is_paused())
        await self._wait(has_loads, "every host of agents has left: start `thermofleet agents` again")

    async def _await_time(self, pace: Pace) -> None:
        while pace.left_s > 0:
            await self._idle(pace.left_s)
        while not self._links.down and self._hosts.are_lagging(self._experiment.next_round):
            await self._idle()
        if self._is_paused():
            await self._wait(lambda: not self._is_paused())
            pace.restart()
        pace.open_round()

    async def _await_reports(self, page: PendingRound, answers: Expected) -> bool:
        """False if the deadline came first. Injected losses are not expected, so they never cost time."""
        service, desk, number = self._service, self._desk, page.conditions.round

        def is_whole() -> bool:
            return (
                not desk.awaited(page)
                and service.inbox.holds(number, desk.expected_reports)
                and service.outsiders_inbox.holds(number, answers)
            )

        if self._pace is not None:
            while not (whole := is_whole()) and self._pace.left_s > 0:
                await self._idle(self._pace.left_s)
            self._pace.note(is_late=not whole and not self._links.down and self._hosts.are_at_work(number))
            return whole
        await self._wait(lambda: not desk.awaited(page))
        patience = IdleTimeout(_PATIENCE_AFTER_A_LOSS_S if self._was_short else _LOCKSTEP_PATIENCE_S)
        while not (whole := is_whole()) and not patience.is_spent(service.inbox.size):
            await self._idle()
        self._was_short = not whole
        if not service.inbox.holds(number, desk.expected_reports) and not self._has_warned_of_loss:
            self._has_warned_of_loss = True
            _log.warning(
                "reports are really lost. If no part failed, the broker drops them: %s", QUEUE_REMEDY
            )
        return whole

    async def _wait(self, condition: Callable[[], bool], nobody_left: str | None = None) -> None:
        """Silent hosts are given up, so only a lasting absence of the broker, or of all, can fail."""
        patience = IdleTimeout(self._wait_s)
        while not condition():
            if self._links.down:
                await self._links.reach_broker(self._wait_s)
            elif nobody_left is not None and patience.is_spent():
                raise RunFailedError(nobody_left)
            await self._idle()

    async def _idle(self, longest_s: float = 0.1) -> None:
        await self._links.pause(min(max(longest_s, 0.0), 0.1))
        self._write_pages()

    def _write_pages(self) -> None:
        pages = self._experiment.pending
        while pages and (oldest := next(iter(pages.values()))).closing and not self._desk.awaited(oldest):
            self._experiment.write_oldest_round()
        if self._checkpointer is None:
            self._desk.saved_round = self._experiment.last_written_round

    def _save_checkpoint(self) -> None:
        self._state.admitted = self._service.registry.admitted
        if self._checkpointer is not None and self._checkpointer.save(self._experiment, self._state):
            self._desk.saved_round = self._experiment.last_written_round
