"""Devices that no host emulates. They send no meter readings, so their reports are used as the true power."""

import numpy as np

from aggregator.pending_round import PendingRound
from aggregator.run import Run
from aggregator.service.meter import Meter
from aggregator.service.registry import NO_RIG, Registry
from fleet_core.arrays import Bools, Ints, padded
from fleet_core.loads.states import State
from fleet_core.stateful import Stateful
from fleet_wire.faults.channel import Channel, Transmission
from fleet_wire.protocol.inbox import Expected, Inbox
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.protocol.tally import Tally, news, sift

# After this many commands without an answer, or rounds without a report, nothing waits for a device.
_SILENT_AFTER = 3
MOST_ROUNDS_LATE = 30


class ExternalDevices(Meter, Stateful):
    """Waits for the answers of external devices, and meters each round by them, late ones too."""

    SAVED = ("_channel", "_ignored", "_unanswered", "_newest_round", "_heard_in_round", "answered_late")

    def __init__(self, run: Run, registry: Registry) -> None:
        self._run, self._registry = run, registry
        self.inbox = Inbox(Reports.from_rows)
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
        np.add.at(self._unanswered, theirs.load, 1)
        corrupted = int(is_external[commands.corrupted.load].sum())
        pending.traffic.commands += Tally(duplicate=sent.duplicate, invalid=corrupted)
        self._commanded = theirs.load[theirs.round == number]
        self._awaited = self._commanded[self._ignored[self._commanded] < _SILENT_AFTER]
        self._ignored[self._commanded] += 1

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
        loads = self._registry.external_loads
        loads = loads[loads < min(len(pending.state), len(self._heard_in_round))]
        may_report = newest - self._heard_in_round[loads] < _SILENT_AFTER
        return bool((may_report & (self._newest_round[loads] < number)).any())

    def stop_waiting(self) -> None:
        self._heard_in_round[:] = -_SILENT_AFTER

    def _meter(self, pending: PendingRound) -> Reports:
        self._follow_the_roster()
        number = pending.conditions.round
        distinct, heard = sift(self.inbox.take(number)[0], number, self._newest_round)
        newest = news(distinct, self._newest_round)
        self.answered_late = bool((newest.round < number).any())
        self._newest_round[newest.load], self._heard_in_round[newest.load] = newest.round, number
        self._ignored[newest.load], self._commanded = 0, self._commanded[:0]
        self._awaited = self._commanded
        for reported in self._run.pending.keys() & set(distinct.round.tolist()):
            own = self._run.pending[reported]
            reports = distinct.take((distinct.round == reported) & (distinct.load < len(own.state)))
            own.meter_by_reports(
                reports.take(own.state[reports.load] == State.UNMETERED), self._run.first_info
            )
        # An answer is the only sign that a command arrived.
        answered = np.minimum(np.bincount(distinct.load, minlength=len(self._unanswered)), self._unanswered)
        self._unanswered -= answered
        in_time = int(np.count_nonzero(answered[distinct.load[distinct.round == number]]))
        pending.traffic.commands += Tally(delivered=in_time, late=int(answered.sum()) - in_time)
        pending.traffic.reports.duplicate += heard.duplicate
        return distinct

    def _follow_the_roster(self) -> Bools:
        """Returns which loads are external."""
        numbers = self._registry.numbers
        self._ignored, self._unanswered, self._newest_round = (
            padded(column, len(numbers)) for column in (self._ignored, self._unanswered, self._newest_round)
        )
        self._heard_in_round = padded(self._heard_in_round, len(numbers), self._run.next_round - 1)
        is_external: Bools = numbers == NO_RIG
        return is_external
