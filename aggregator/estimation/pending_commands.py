"""Pending commands: those that no report has confirmed yet. Confirmed ones measure the network.

A report names the newest command that its load took. That gives the share of commands that arrive, and
how many rounds they take.
"""

from bisect import bisect_left
from itertools import accumulate

import numpy as np

from aggregator.controller import View
from aggregator.estimation.running_mean import MEMORY_SAMPLES, RunningMean, RunningShare
from fleet_core.arrays import Bools, Floats, Ints, padded

# Bounds the histogram of delays. Longer ones are counted as this long.
_MOST_DELAY_ROUNDS = 1000
# A pending command counts as lost once it is older than this quantile of the measured delays. A higher one
# mistakes fewer slow commands for lost ones, but retries later.
_NEARLY_ALL = 0.98


class PendingCommands:
    """Each load's pending command, and estimates of the loss and delay of commands."""

    def __init__(self) -> None:
        self.delivery = RunningShare(1.0)
        self.report_delay_rounds = RunningMean(0.0)
        self.round = np.zeros(0, dtype=np.int32)
        """The round in which each load's pending command was sent. 0 if it has none."""
        self.on: Bools = np.zeros(0, dtype=bool)
        self._taken_round = np.zeros(0, dtype=np.int32)
        self._delay_counts: Floats = np.zeros(1)
        self._arrived_within = [1.0]
        """The cumulative distribution of the delay in rounds, among the commands that arrive."""

    def admit(self, loads: int) -> None:
        self.round, self.on = padded(self.round, loads), padded(self.on, loads)
        self._taken_round = padded(self._taken_round, loads)

    def open(self, view: View, loads: Ints, on: Bools | bool) -> None:
        self.round[loads], self.on[loads] = view.round, on

    def delay_rounds(self, share: float = 0.5) -> int:
        """This quantile of the delay, among the commands that arrive."""
        return bisect_left(self._arrived_within, share)

    def under_way(self, view: View) -> Bools:
        """The loads whose pending command may still be confirmed. Resending it would hide a loss."""
        round_trip = self.delay_rounds(_NEARLY_ALL) + round(self.report_delay_rounds.value)
        return self.round >= max(view.round - 2 * round_trip, 1)

    def chance_to_come(self, view: View, loads: Ints) -> Floats:
        """The chance that each pending command still arrives, given that the newest report lacks it."""
        waited = view.reports.round[loads] - self.round[loads]
        passed = np.where(waited < 0, 0.0, np.take(self._arrived_within, waited, mode="clip"))
        delivery = min(self.delivery.value, 0.999)
        chance: Floats = (self.round[loads] > 0) * delivery * (1.0 - passed) / (1.0 - delivery * passed)
        return chance

    def hear(self, view: View, news: Bools, consecutive: Bools, out_of_touch: Bools) -> None:
        """`news` marks the loads with a newer report, and `consecutive` those that skipped no round."""
        reports = view.reports
        self.report_delay_rounds.add(view.round - view.arrivals.round)
        just_taken = (consecutive & (reports.command_round > self._taken_round)).nonzero()[0]
        self._count_delays(reports.round[just_taken] - reports.command_round[just_taken])
        self._taken_round[:] = reports.command_round
        # Commands to unreachable loads are dropped, so that they do not count as loss on working links.
        self.round[out_of_touch] = 0
        asked = self.round.nonzero()[0]
        self._settle(view, asked[news[asked] & (reports.round[asked] >= self.round[asked])])

    def _settle(self, view: View, loads: Ints) -> None:
        reports, sent_round = view.reports, self.round[loads]
        command_round = reports.command_round[loads]
        # A device may leave out `command_round`. Then its on/off state is the evidence, if it was free.
        tells = command_round > 0
        taken = np.where(tells, command_round >= sent_round, reports.on[loads] == self.on[loads])
        settled = taken | (reports.round[loads] - sent_round >= self.delay_rounds(_NEARLY_ALL))
        counted = taken[settled & (tells | (reports.controllable_kw[loads] > 0))]
        self.delivery.add_sum(int(np.count_nonzero(counted)), len(counted))
        self.round[loads[settled]] = 0

    def _count_delays(self, delays: Ints) -> None:
        report_delay = min(round(self.report_delay_rounds.value), _MOST_DELAY_ROUNDS)
        counts = padded(self._delay_counts, report_delay + 1)
        if len(delays):
            fresh = np.bincount(np.minimum(np.maximum(delays, 0), _MOST_DELAY_ROUNDS), minlength=len(counts))
            counts = padded(counts, len(fresh))
            self._delay_counts = counts = (
                counts * (MEMORY_SAMPLES / max(counts.sum(), MEMORY_SAMPLES)) + fresh
            )
        arrived = counts.tolist()
        # Until commands have been timed, they are taken to be as slow as reports.
        arrived[report_delay] += 1.0
        arrived = list(accumulate(arrived))
        self._arrived_within = [count / arrived[-1] for count in arrived]
