"""What the aggregator believes of the fleet: each load's `info`, its newest report, and that report's age."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from aggregator.read_only import read_only
from fleet_core.arrays import Bools, Floats, Ints, compacted, constant, single
from fleet_core.loads.parameters import Parameters
from fleet_core.stateful import Stateful
from fleet_wire.protocol.tables import Reports, Roster
from fleet_wire.protocol.tally import Tally, hear, rows_of


class StateEstimate(Stateful):
    """The fleet as the aggregator knows it, from the messages that reached it."""

    SAVED = ("roster", "parameters", "_announced", "newest", "_joined_round")

    def __init__(self, round_s: float, write_off_s: float, lockout_s: float = 0.0) -> None:
        self.lockout_s = lockout_s
        """The lockout assumed for loads whose `info` gives none."""
        self._round_s, self._write_off_s = round_s, write_off_s
        self.roster = Roster.of([])
        self.parameters = Parameters.from_rows([])
        """Each load's `info`, with its band at the setpoint that it last reported."""
        self._announced = Parameters.from_rows([])
        """The `info` as it was sent. Empty until a band first moves."""
        self.newest = Reports.from_rows([])
        self._joined_round: Ints = np.zeros(0, dtype=np.int64)
        self._written_off: tuple[int, Bools] | None = None
        """The last answer of `written_off`, with its round. A report or an `info` drops it."""

    def admit(self, roster: Roster, parameters: Parameters, round_number: int) -> None:
        """Until it reports, a load is taken to be off, unavailable and at its desired temperature."""
        known, count, self._written_off = len(self.roster), len(roster), None
        blank = Reports.from_rows([[0] * 9]).take(np.zeros(count, dtype=np.int64))
        blank.load, blank.temp_c = np.arange(known, known + count), parameters.desired_c.copy()
        blank.offset_c, blank.opted_out = constant(0.0, count), constant(False, count)
        self.roster = Roster.join([self.roster, roster])
        self.parameters = Parameters.join([self.parameters, parameters.with_lockout(self.lockout_s)])
        if len(self._announced):
            self._announced = Parameters.join([self._announced, self.parameters.take(slice(known, None))])
        self.newest = Reports.join([self.newest, blank])
        self._joined_round = compacted(np.concatenate([self._joined_round, np.full(count, round_number)]))

    def revise(self, revisions: Mapping[int, Parameters]) -> None:
        """Take new parameters, each for the loads from a position on. The old arrays stay as they were."""
        revised = copy.deepcopy(self._announced or self.parameters)
        for first, parameters in revisions.items():
            revised.put(slice(first, first + len(parameters)), parameters.with_lockout(self.lockout_s))
        if len(self._announced):
            # A device repeats its `info` whenever it reconnects, which must not undo a reported setpoint.
            is_repeated = revised.desired_c == self._announced.desired_c
            self._announced = revised
            revised = revised.with_desired(
                np.where(is_repeated, self.parameters.desired_c, revised.desired_c)
            )
        self.parameters, self._written_off = revised, None

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self.parameters, self._written_off = self.parameters.with_lockout(self.lockout_s), None

    def hear(self, round_number: int, arrivals: Reports) -> tuple[Reports, Tally]:
        """Take in a round's arrivals. Returns them sorted and without duplicates, and their tally."""
        sifted, fresh, tally = hear(arrivals, round_number, self.newest.round)
        self._written_off = None
        self.newest.on = self.newest.on.astype(np.result_type(self.newest.on, fresh.on), copy=False)
        self.newest.put(rows_of(fresh.load, len(self.newest)), fresh)
        if fresh.desired_c is not None:
            self._move_bands(fresh)
        return sifted, tally

    def written_off(self, closed_round: int) -> Bools:
        """The loads that have been silent for `write_off_s` longer than their `info` announces."""
        if self._written_off is None or self._written_off[0] != closed_round:
            silent = self._silence_s(closed_round) > self._write_off_s + single(
                self.parameters.report_every_s
            )
            self._written_off = closed_round, read_only(silent)
        return self._written_off[1]

    def overdue(self, closed_round: int) -> Bools:
        """The loads that have been silent for longer than their `info` announces."""
        return self._silence_s(closed_round) > self.parameters.report_every_s + 1e-9

    def count_quiet(self, closed_round: int, heard: Ints) -> int:
        """How many loads are not overdue, though they are not among those `heard` in this round."""
        if not np.count_nonzero(self.parameters.report_every_s):
            return 0
        is_quiet = ~self.overdue(closed_round)
        is_quiet[heard] = False
        return int(np.count_nonzero(is_quiet))

    def _silence_s(self, closed_round: int) -> Floats:
        last_sign = np.maximum(self.newest.round, single(self._joined_round) - 1)
        silence_s: Floats = (closed_round - last_sign) * self._round_s
        return silence_s

    def _move_bands(self, reports: Reports) -> None:
        known_c = self.parameters.desired_c[reports.load]
        if ((reported_c := reports.desired_or(known_c)) != known_c).any():
            desired_c = self.parameters.desired_c.copy()
            desired_c[reports.load] = reported_c
            self._announced = self._announced or self.parameters
            self.parameters = self._announced.with_desired(desired_c)
