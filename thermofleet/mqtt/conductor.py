"""Lead a run over MQTT: gather the fleet, then open and close its rounds by one of the two clocks."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from aggregator.office import Office
from aggregator.service import Service
from fleet_wire.errors import RunFailedError
from fleet_wire.inbox import Expected
from fleet_wire.tables import Reports
from fleet_wire.waiting import Patience
from thermofleet.mqtt.checkpoint import Checkpointer, RunState
from thermofleet.mqtt.hosts import Hosts
from thermofleet.mqtt.rig_desk import QUEUE_REMEDY, RigDesk
from thermofleet.runs.experiment import Experiment
from thermofleet.runs.ledger import Page

_log = logging.getLogger(__name__)

_LOCKSTEP_PATIENCE_S, _PATIENCE_AFTER_A_LOSS_S = 5.0, 0.5
# Longer than the back-off of a link, so that every host that is alive can answer a resumed aggregator.
_ROLL_CALL_S = 3.0
_MOST_ROUNDS_BEHIND = 2
_LIVELY_S = 1.0
_STRAIN_TO_WARN = 8


@dataclass(frozen=True)
class Attendance:
    """Whom to wait for before the first round, and for how long."""

    wait_s: float
    loads: int | None = None
    """None means the whole fleet."""
    hosts: int | None = None


class Conductor:
    def __init__(
        self,
        office: Office,
        experiment: Experiment,
        state: RunState,
        attendance: Attendance,
        checkpointer: Checkpointer | None = None,
    ) -> None:
        self._office, self._links, self._experiment = office, office.links, experiment
        self._state, self._attendance, self._checkpointer = state, attendance, checkpointer
        scenario = experiment.scenario
        self._period_s = None if state.speed is None else scenario.run.round_s / state.speed
        self._service = Service(office, experiment.engine.belief, state.admitted)
        self._hosts = Hosts(scenario.fleet, attendance.hosts)
        self._desk = RigDesk(office, self._service, experiment, self._hosts, state.run_id, self._period_s)
        self._due_at = 0.0
        self._was_short = False
        self._strain = 0
        self._warned: set[str] = set()

    async def conduct(self) -> None:
        self._office.open(self._desk.on_message, self._desk.on_up)
        in_touch = asyncio.create_task(self._desk.keep_in_touch())
        in_touch.add_done_callback(self._raise_in_turn)
        try:
            await self._gather()
            self._due_at = time.monotonic()
            while self._experiment.next_round <= self._experiment.scenario.run.rounds:
                await self._play_next_round()
                self._write_pages()
            await self._wait(lambda: not self._experiment.pages)
            self._desk.stop()
        finally:
            in_touch.cancel()

    def _raise_in_turn(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            self._links.fail(error)

    async def _gather(self) -> None:
        experiment, directory = self._experiment, self._service.directory
        wanted = self._attendance.loads or experiment.scenario.fleet.agents
        patience, roll_call = Patience(self._attendance.wait_s), Patience(_ROLL_CALL_S)
        while True:
            joining = self._desk.hosts_to_enrol()
            ready = sum(len(host.numbers) for host in joining)
            if experiment.next_round > 1:
                emulated = int((experiment.ledger.position_of >= 0).sum())
                if ready >= emulated or roll_call.is_spent(self._links.down or len(joining)):
                    break
            elif len(joining) == sum(bool(host.numbers) for host in self._hosts.present.values()):
                ready += sum(len(one.ids) for one in directory.waiting_outsiders())
                if ready >= wanted:
                    break
            if patience.is_spent(directory.known_loads):
                self._desk.stop(failure := self._explain_absence(ready, wanted))
                raise RunFailedError(failure)
            for watcher in experiment.watchers:
                watcher.connecting(min(directory.known_loads, wanted), wanted)
            await self._links.pause(0.05)
        self._desk.admit_newcomers()

    def _explain_absence(self, ready: int, wanted: int) -> str:
        access, askers = self._links.access, sum(host.slice is None for host in self._hosts.present.values())
        remedy = (
            f"start `thermofleet agents` for the rest on {access.address} with --fleet-id {access.fleet_id}, "
            "wait longer with --wait, or start without them with --min-agents"
        )
        if askers and self._attendance.hosts:
            remedy = (
                f"--hosts is {self._attendance.hosts}, but {askers} asked for a slice: make the two agree"
            )
        return f"only {ready:,} of {wanted:,} loads joined: {self._desk.last_mismatch or remedy}"

    async def _play_next_round(self) -> None:
        experiment, service, desk = self._experiment, self._service, self._desk
        if not self._is_behind_the_hosts():
            await self._wait_until_due()
        desk.admit_newcomers()
        self._save_checkpoint()
        opened_at, away = time.perf_counter(), self._is_behind_the_hosts()
        page, commands = experiment.open_round(away)
        number, outsiders = page.conditions.round, self._state.outsiders
        service.open_round = number
        desk.begin_round(page)
        if away:
            self._due_at = time.monotonic()
            await asyncio.sleep(0)
        else:
            answers = outsiders.expect(page, commands, service.directory.admitted)
            await service.send(commands)
            desk.tick(page, commands)
            page.traffic.missed_deadline = not await self._await_reports(page, answers)
        arrivals, invalid = service.inbox.take(number, desk.expected_reports.corrupted)
        page.traffic.reports.invalid += invalid
        theirs = outsiders.hear(page, service.outsiders_inbox.take(number)[0], experiment)
        experiment.close_round(page, Reports.join([arrivals, theirs]), opened_at)

    def _is_behind_the_hosts(self) -> bool:
        """Whether the loads have run the next round without us. In lockstep they can repeat their last."""
        furthest = max((host.last_round for host in self._hosts.enrolled()), default=0)
        return self._experiment.next_round < furthest + (self._period_s is not None)

    async def _wait_until_due(self) -> None:
        if self._is_paused():
            while self._is_paused():
                await self._pause()
            self._due_at = max(self._due_at, time.monotonic())
        if self._period_s is None:
            await self._wait(
                self._has_loads, "every host of agents has left: start `thermofleet agents` again"
            )
            return
        while (left_s := self._due_at - time.monotonic()) > 0 or self._is_outrunning_a_host():
            await self._pause(min(left_s, 0.1) if left_s > 0 else 0.1)
        if -left_s > self._period_s / 2:
            self._due_at = time.monotonic()
            self._note_strain(True)
        self._due_at += self._period_s

    def _is_paused(self) -> bool:
        return any(watcher.paused() for watcher in self._experiment.watchers)

    def _has_loads(self) -> bool:
        """Lockstep has no clock to run on with, so it waits for the broker, and for somebody to steer."""
        self._desk.admit_newcomers()
        has_outsiders = (self._service.directory.admitted.number < 0).any()
        return not self._links.down and bool(has_outsiders or self._hosts.enrolled())

    def _is_busy(self) -> bool:
        """Whether all parts are there and at work, so that only a want of time can explain lateness."""
        finished = self._experiment.next_round - 1 - _MOST_ROUNDS_BEHIND
        hosts = self._hosts.enrolled()
        at_work = all(host.hello.ready and host.last_round >= finished for host in hosts)
        return bool(hosts) and at_work and not self._links.down

    def _is_outrunning_a_host(self) -> bool:
        """A host that is alive but slow holds the clock. One that has fallen silent does not."""
        return not self._links.down and any(
            self._experiment.next_round - max(host.last_round, host.first_round - 1) > _MOST_ROUNDS_BEHIND + 1
            for host in self._hosts.enrolled()
            if host.first_round and not host.gone_at_s and self._hosts.now_s - host.heard_at_s < _LIVELY_S
        )

    async def _await_reports(self, page: Page, answers: Expected) -> bool:
        """False if the deadline came first. Injected losses are not expected, so they never cost time."""
        service, desk, number = self._service, self._desk, page.conditions.round

        def is_whole() -> bool:
            return (
                not desk.awaited(page)
                and service.inbox.holds(number, desk.expected_reports)
                and service.outsiders_inbox.holds(number, answers)
            )

        if self._period_s is not None:
            while not (whole := is_whole()) and (left_s := self._due_at - time.monotonic()) > 0:
                await self._pause(min(left_s, 0.1))
            self._note_strain(not whole and self._is_busy())
            return whole
        await self._wait(lambda: not desk.awaited(page))
        patience = Patience(_PATIENCE_AFTER_A_LOSS_S if self._was_short else _LOCKSTEP_PATIENCE_S)
        while not (whole := is_whole()) and not patience.is_spent(service.inbox.size):
            await self._links.pause()
        self._was_short = not whole
        if not service.inbox.holds(number, desk.expected_reports):
            self._warn_once(
                f"reports are really being lost. If no part has failed, the broker drops them: {QUEUE_REMEDY}"
            )
        return whole

    async def _wait(self, condition: Callable[[], bool], nobody_left: str | None = None) -> None:
        """Silent hosts are given up, so only a lasting absence of the broker, or of all, can fail."""
        patience = Patience(self._attendance.wait_s)
        while not condition():
            if self._links.down:
                await self._links.reach_broker(self._attendance.wait_s)
            elif nobody_left is not None and patience.is_spent():
                raise RunFailedError(nobody_left)
            await self._pause()

    async def _pause(self, longest_s: float = 0.1) -> None:
        await self._links.pause(longest_s)
        self._write_pages()

    def _write_pages(self) -> None:
        pages = self._experiment.pages
        while pages and (oldest := next(iter(pages.values()))).closing and not self._desk.awaited(oldest):
            self._experiment.write_oldest_page()
        if self._checkpointer is None:
            self._desk.saved_round = self._experiment.last_written_round

    def _save_checkpoint(self) -> None:
        self._state.admitted = self._service.directory.admitted
        if self._checkpointer is not None and self._checkpointer.save(self._experiment, self._state):
            self._desk.saved_round = self._experiment.last_written_round

    def _note_strain(self, is_late: bool) -> None:
        """One late round may be an outage or a hiccup. Many in a row are overload."""
        self._strain = max(self._strain + (2 if is_late else -1), 0)
        if self._strain >= _STRAIN_TO_WARN:
            self._warn_once(
                f"the emulator cannot keep up with --speed {self._state.speed:g}, which makes messages late "
                "and slows the clock: lower --speed, or use fewer agents or a larger --hub-size"
            )

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            _log.warning("%s", text)
