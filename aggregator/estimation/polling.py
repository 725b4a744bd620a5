"""Which loads are in touch, and which must get a command although they need not switch.

A command to stay as it is can harm a load: if its thermostat has switched it since its last report, the
command switches it back. Silence is safer. But some devices report only in answer to a command, so a
load is polled until it has been seen to report unasked, or its `info` says that it does.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggregator.controller import View
from aggregator.estimation.running_mean import RunningMean
from aggregator.estimation.traits import traits_of
from fleet_core import draws
from fleet_core.arrays import Bools, padded

# A link counts as broken once random loss would explain its silence with less than this probability.
# A lower value raises fewer false alarms, but notices an outage later.
_PLAUSIBLE = 0.01
# In rounds at least this long, every load that has never reported is polled at once, because waiting a
# round without control costs more than switching loads of unknown state. The threshold is a judgement.
_LONG_ROUND_S = 30.0
# In shorter rounds only this many are polled: enough to get an answer, and too few to disturb the fleet.
_SCOUTS = 10
# Unasked reports needed to prove that a load reports by itself. One could be just its greeting on connecting.
_PROOF_REPORTS = 2


class Polling:
    """Tracks which loads have fallen silent, and which report only when they are commanded."""

    def __init__(self) -> None:
        self.report_loss = RunningMean(0.5)
        self._anyone_heard = False
        self._silent_rounds = np.zeros(0, dtype=np.int32)
        self._commanded_round = np.zeros(0, dtype=np.int32)
        self._unasked_reports = np.zeros(0, dtype=np.int8)
        self._rests = np.zeros(0, dtype=np.int32)

    def overdue(self) -> Bools:
        """The loads that have been silent for longer than the loss of reports explains."""
        return self._silent_rounds > self._plausible_silence_rounds()

    def polled(self, view: View) -> Bools:
        """The loads that get a command in this round in any case."""
        self._admit(view)
        if not self._anyone_heard and len(view.arrivals):
            # The fleet reported before the controller's first round.
            self.hear(view)
        reports, overdue, silent_rounds = view.reports, self.overdue(), self._silent_rounds
        only_answers: Bools = self._unasked_reports == 0
        if not np.count_nonzero(only_answers | overdue):
            return only_answers
        polled: Bools = only_answers & ~view.written_off
        if view.round_s < _LONG_ROUND_S:
            awaited = np.flatnonzero((reports.round == 0) & ~overdue)
            polled[awaited[np.argsort(view.keys[awaited])[_SCOUTS:]]] = False
        # Skipping a poll shows whether a load reports unasked. Where reports get lost, it takes several.
        rested = self._rests >= self._plausible_silence_rounds()
        polled &= rested | (reports.command_round == 0) | (silent_rounds > 0)
        # Try silent loads again at doubling intervals, and at once if they may have sent only a greeting.
        doubtful = overdue & (view.written_off | (self._unasked_reports < _PROOF_REPORTS))
        polled |= doubtful & (silent_rounds & (silent_rounds - 1) == 0)
        if view.round % max(math.ceil(view.settings.write_off_s / view.round_s), 1) == 0:
            polled |= only_answers & view.written_off
        return polled

    def guess(self, view: View, on_chance: NDArray[Any]) -> Bools:
        """The on/off command to poll each load with. Unknown loads get a draw that keeps their total."""
        guess = on_chance > 0.5
        unknown = ((view.reports.round == 0) | self.overdue()).nonzero()[0]
        if not len(unknown):
            return guess
        # The same draw in every round, or the polls would switch them back and forth.
        guess[unknown] = draws.uniform(view.seed, view.keys[unknown], 0, "guess") < on_chance[unknown]
        return guess

    def note_commands(self, view: View, sent: Bools) -> None:
        self._rests += ~sent & (self._commanded_round > 0)
        self._commanded_round[sent] = view.round

    def hear(self, view: View) -> None:
        self._admit(view)
        reports, heard = view.reports, np.zeros(len(view.ids), dtype=bool)
        heard[view.arrivals.load] = True
        overdue = self.overdue()
        if np.count_nonzero(overdue):
            answered_a_retry = overdue & (reports.round == self._commanded_round)
            # Its link may just have healed in that round, so it gets to prove itself again.
            self._rests *= ~(answered_a_retry & (self._unasked_reports > 0))
            self._unasked_reports *= ~answered_a_retry
        # Only loads heard in the round before count, so that a partition does not pass for random loss.
        expected, unproven = self._silent_rounds == 0, self._unasked_reports < _PROOF_REPORTS
        if np.count_nonzero(unproven):
            names_older_command = (reports.command_round > 0) & (reports.command_round < reports.round)
            unasked = heard & ((reports.round > self._commanded_round) | names_older_command)
            self._unasked_reports += unasked & unproven
            expected &= (self._unasked_reports == _PROOF_REPORTS) | (self._commanded_round == view.round)
            expected &= (reports.round > 0) & self._anyone_heard
        if (fleet := traits_of(view)).any_rare:
            # Their silence was announced, so it is no loss.
            expected &= ~fleet.reports_rarely
            heard |= fleet.reports_rarely
        self.report_loss.add_sum(int(np.count_nonzero(expected & ~heard)), int(np.count_nonzero(expected)))
        self._anyone_heard |= len(view.arrivals) > 0
        self._silent_rounds += self._anyone_heard
        self._silent_rounds *= ~heard

    def _plausible_silence_rounds(self) -> int:
        loss = min(max(self.report_loss.value, _PLAUSIBLE), 1.0 - _PLAUSIBLE)
        return int(math.log(_PLAUSIBLE) / math.log(loss))

    def _admit(self, view: View) -> None:
        if (loads := len(view.ids)) == len(self._rests):
            return
        self._silent_rounds = padded(self._silent_rounds, loads)
        self._commanded_round = padded(self._commanded_round, loads)
        self._unasked_reports = padded(self._unasked_reports, loads)
        self._rests = padded(self._rests, loads)
        self._unasked_reports[traits_of(view).reports_rarely] = _PROOF_REPORTS
