"""Devices that someone else wrote. They have no rig: they answer commands, and their word is their meter."""

import numpy as np

from aggregator.pending_round import PendingRound
from aggregator.registry import NO_RIG, Admitted
from fleet_core.arrays import Bools, Ints, padded
from fleet_wire.faults.channel import Channel, Transmission
from fleet_wire.protocol.inbox import Expected
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.protocol.tally import Tally, news, sift
from thermofleet.runs.experiment import Experiment


class ExternalDevices:
    def __init__(self, seed: int, round_s: float) -> None:
        # They cannot inject faults into their own reports, so that is done here, on arrival.
        self._channel = Channel("reports", Reports.from_rows([]), seed, round_s)
        self._is_outsider: Bools = np.zeros(0, dtype=bool)
        self._mute: Bools = np.zeros(0, dtype=bool)
        self._unanswered: Ints = np.zeros(0, dtype=np.int64)
        self._newest_round: Ints = np.zeros(0, dtype=np.int64)
        self._commanded: Ints = np.zeros(0, dtype=np.int64)

    def expect(self, page: PendingRound, commands: Transmission[Commands], admitted: Admitted) -> Expected:
        """The answers to wait for: none from a device that ignored its last command."""
        if not (admitted.number == NO_RIG).any():
            return Expected()
        if len(self._is_outsider) != len(page.state):
            self._is_outsider = admitted.load_numbers() == NO_RIG
            self._mute, self._unanswered, self._newest_round = (
                padded(column, len(page.state))
                for column in (self._mute, self._unanswered, self._newest_round)
            )
        theirs = commands.intact.take(self._is_outsider[commands.intact.load])
        theirs, sent = sift(theirs, page.conditions.round, np.zeros(len(page.state), dtype=np.int64))
        np.add.at(self._unanswered, theirs.load, 1)
        corrupted = int(self._is_outsider[commands.corrupted.load].sum())
        page.traffic.commands += Tally(duplicate=sent.duplicate, invalid=corrupted)
        self._commanded = theirs.load[theirs.round == page.conditions.round]
        return Expected(current=int(np.count_nonzero(~self._mute[self._commanded])))

    def hear(self, page: PendingRound, arrivals: Reports, experiment: Experiment) -> Reports:
        """Meter the round by what really arrived, and return what gets past the injected faults."""
        if not len(self._is_outsider):
            return arrivals
        now, estimate = page.conditions, experiment.engine.estimate
        distinct, heard = sift(arrivals, now.round, self._newest_round)
        newest = news(distinct, self._newest_round)
        self._newest_round[newest.load] = newest.round
        page.meter_by_reports(newest.take(newest.round == now.round), experiment.first_info)
        self._mute[self._commanded] = True
        self._mute[distinct.load], self._commanded = False, self._commanded[:0]
        # An answer is the only sign that a command arrived.
        answers = distinct.take(self._unanswered[distinct.load] > 0)
        np.subtract.at(self._unanswered, answers.load, 1)
        late = int((answers.round < now.round).sum())
        page.traffic.commands += Tally(delivered=len(answers) - late, late=late)
        sent = self._channel.send(now.round, distinct, estimate.roster, now.faults)
        page.traffic.reports += sent.tally + Tally(duplicate=heard.duplicate, invalid=len(sent.corrupted))
        return sent.intact
