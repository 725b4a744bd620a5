"""Devices that no host emulates. They send no meter readings, so their reports are used as the true power."""

import logging
from collections.abc import Sequence

import numpy as np

from aggregator.pending_round import PendingRound
from aggregator.run import Run
from aggregator.service.held_reports import HeldReports
from aggregator.service.meter import Meter
from aggregator.service.registry import NO_RIG, Registry
from fleet_core.arrays import Bools, Ints, padded
from fleet_core.loads.states import State
from fleet_core.stateful import Stateful
from fleet_wire.faults.channel import Channel, Transmission
from fleet_wire.protocol.inbox import Expected, Inbox
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.protocol.tally import Tally, news, sift

_log = logging.getLogger(__name__)

# After this many commands without an answer, or rounds without a report, nothing waits for a device.
_SILENT_AFTER = 3
MOST_ROUNDS_LATE = 30


class ExternalDevices(Meter, Stateful):
    """Waits for the answers of external devices, and meters each round by them, late ones too.

    A device that has announced a `report_every_s` is called rare here. No round waits for it.
    """

    SAVED = (
        "_channel",
        "_ignored",
        "_unanswered",
        "_newest_round",
        "_heard_in_round",
        "answered_late",
        "_held",
    )

    def __init__(self, run: Run, registry: Registry) -> None:
        self._run, self._registry = run, registry
        self.inbox = Inbox(Reports.from_rows, in_order=True)
        self._held = HeldReports(run.engine.round_s)
        self._has_warned_of_pace = False
        # They cannot inject faults into their own reports, so that is done here, on arrival.
        self._channel = Channel("reports", Reports.from_rows([]), run.engine.seed, run.engine.round_s)
        self._ignored: Ints = np.zeros(0, dtype=np.int64)
        """The commands that each load has had since it last reported."""
        self._unanswered, self._newest_round, self._heard_in_round = np.zeros((3, 0), dtype=np.int64)
        self._commanded = self._awaited = self._ignored
        self.answered_late = False
        """Whether the last round brought the answer to an earlier one."""

    def expect(self, pending: PendingRound, commands: Transmission[Commands]) -> None:
        if not self._registry.external_loads.size:
            return
        number, is_external = pending.conditions.round, self._follow_the_roster()
        theirs = commands.intact.take(is_external[commands.intact.load])
        theirs, sent = sift(theirs, number, np.zeros(len(is_external), dtype=np.int64))
        # A rare device does not answer, so nothing can show that a command to it was lost.
        unconfirmed = self._are_rare(theirs.load)
        pending.traffic.commands.delivered += int(np.count_nonzero(unconfirmed))
        theirs = theirs.take(~unconfirmed)
        np.add.at(self._unanswered, theirs.load, 1)
        corrupted = int(is_external[commands.corrupted.load].sum())
        pending.traffic.commands += Tally(duplicate=sent.duplicate, invalid=corrupted)
        self._commanded = theirs.load[theirs.round == number]
        self._awaited = self._commanded[self._ignored[self._commanded] < _SILENT_AFTER]
        self._ignored[self._commanded] += 1

    def round_of_unnumbered(self, loads: Ints | Sequence[int]) -> int:
        """Where a report that names no round belongs: in the newest, or the next if that has one already."""
        self._follow_the_roster()
        return max(self._run.next_round - 1, int(self._newest_round[loads].max()) + 1)

    def warn_of_lockstep(self) -> None:
        """Call it in a run that has no fixed period."""
        if not self._has_warned_of_pace and self._has_rare():
            self._has_warned_of_pace = True
            _log.warning(
                "some devices report by their own clock, and no round waits for them: run with --speed 1"
            )

    def await_the_silent_too(self) -> None:
        """If nobody else holds a lockstep round open, a device that comes back would find the run over."""
        if not len(self._awaited):
            self._awaited = self._commanded

    def have_answered(self, round_number: int) -> bool:
        if not len(self._awaited):
            return True
        # By load and not by count, so that one device's copies cannot stand in for another's answer.
        heard = self.inbox.loads(round_number)
        missing = int(np.count_nonzero(~np.isin(self._awaited, heard)))
        return self.inbox.holds(round_number, Expected(len(heard) + missing))

    def progress(self, round_number: int) -> int:
        return self.inbox.progress(round_number, Expected())

    def hear(self, pending: PendingRound) -> Reports:
        """Meter by what really arrived, and return what gets past the injected faults."""
        now = pending.conditions
        if not self._registry.external_loads.size:
            return self.inbox.take(now.round)[0]
        sent = self._channel.send(
            now.round, self._meter(pending), self._run.engine.estimate.roster, now.faults
        )
        pending.traffic.reports += sent.tally + Tally(invalid=len(sent.corrupted))
        return sent.intact

    def hear_after_the_end(self) -> None:
        """Meter reports that come too late for the controller."""
        last = self._run.pending[self._run.next_round - 1]
        count = len(self._meter(last))
        last.traffic.reports += Tally(sent=count, late=count)

    def awaits(self, pending: PendingRound) -> bool:
        number, newest = pending.conditions.round, self._run.next_round - 1
        if not len(self._heard_in_round) or newest - number >= MOST_ROUNDS_LATE:
            return False
        if number > self._held.filled_round and self._has_rare():
            return True
        loads = self._registry.external_loads
        loads = loads[~self._are_rare(loads)]
        loads = loads[loads < min(len(pending.state), len(self._heard_in_round))]
        may_report = newest - self._heard_in_round[loads] < _SILENT_AFTER
        return bool((may_report & (self._newest_round[loads] < number)).any())

    def stop_waiting(self) -> None:
        self._heard_in_round[:] = -_SILENT_AFTER
        self._fill_before(self._run.next_round)

    def _meter(self, pending: PendingRound) -> Reports:
        self._follow_the_roster()
        number = pending.conditions.round
        arrivals = self.inbox.take(number)[0]
        # `sift` keeps the first of a load's reports for a round. Of a rare device's, the last is the news.
        is_rare = self._are_rare(arrivals.load)
        arrivals = arrivals.take(np.concatenate([np.flatnonzero(~is_rare), np.flatnonzero(is_rare)[::-1]]))
        distinct, heard = sift(arrivals, number, self._newest_round)
        newest = news(distinct, self._newest_round)
        self.answered_late = bool(((newest.round < number) & ~self._are_rare(newest.load)).any())
        self._newest_round[newest.load], self._heard_in_round[newest.load] = newest.round, number
        self._ignored[newest.load], self._commanded = 0, self._commanded[:0]
        self._awaited = self._commanded
        for reported in self._run.pending.keys() & set(distinct.round.tolist()):
            own = self._run.pending[reported]
            reports = distinct.take((distinct.round == reported) & (distinct.load < len(own.state)))
            own.meter_by_reports(
                reports.take(own.state[reports.load] == State.UNMETERED), self._run.first_info
            )
        # What a rare device sends during a round arrives after that round has closed, so the one before
        # this is the newest that can be filled in.
        rare = distinct.take(self._are_rare(distinct.load))
        self._held.hold(rare.take(rare.round < number))
        self._fill_before(number)
        self._held.hold(rare.take(rare.round == number))
        # An answer is the only sign that a command arrived.
        answered = np.minimum(np.bincount(distinct.load, minlength=len(self._unanswered)), self._unanswered)
        self._unanswered -= answered
        in_time = int(np.count_nonzero(answered[distinct.load[distinct.round == number]]))
        pending.traffic.commands += Tally(delivered=in_time, late=int(answered.sum()) - in_time)
        pending.traffic.reports.duplicate += heard.duplicate
        return distinct

    def _fill_before(self, round_number: int) -> None:
        if not self._has_rare():
            return
        for number, pending in self._run.pending.items():
            if self._held.filled_round < number < round_number:
                self._held.fill(pending, self._run.engine.estimate.parameters, self._run.first_info)

    def _are_rare(self, loads: Ints) -> Bools:
        return self._run.engine.estimate.parameters.report_every_s[loads] > 0

    def _has_rare(self) -> bool:
        return bool(self._are_rare(self._registry.external_loads).any())

    def _follow_the_roster(self) -> Bools:
        """Returns which loads are external."""
        numbers = self._registry.numbers
        self._ignored, self._unanswered, self._newest_round = (
            padded(column, len(numbers)) for column in (self._ignored, self._unanswered, self._newest_round)
        )
        self._heard_in_round = padded(self._heard_in_round, len(numbers), self._run.next_round - 1)
        is_external: Bools = numbers == NO_RIG
        return is_external
