"""`view.estimate`: what the aggregator believes of each load, however well or seldom the load reports."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from aggregator.read_only import read_only
from fleet_core.arrays import Bools, Columns, Floats, Ints, constant
from fleet_core.loads.parameters import Parameters
from fleet_wire.protocol.tables import Reports

TableT = TypeVar("TableT", bound=Columns)


def zeroed(table: type[TableT], count: int) -> TableT:
    """A table of zeros, whose columns have the types that it declares."""
    types: dict[Any, type] = {Ints: np.int64, Bools: bool, Floats: np.float64}
    return table(*(np.zeros(count, dtype=types[field.type]) for field in fields(table)))


@dataclass
class Belief(Columns):
    """What the `Tracker` has worked out. `Estimate` explains the columns. Only `tracked` rows count."""

    tracked: Bools
    out_of_touch: Bools
    """Written off, and silent for longer than the loss of reports explains."""
    on: Floats
    temp_c: Floats
    power_kw: Floats
    running_kw: Floats
    lockout_s: Floats
    min_on_s: Floats
    will_run: Floats
    can_start: Floats
    can_stop: Floats
    command_round: Ints
    """The round of the last command that it was sent."""


class Estimate:
    """A table with an entry for each load, as of the end of the last closed round.

    A load that reports exactly and in every round is as its newest report says. Any other is `tracked`
    between its reports. A load that has not reported, or is written off, runs at its natural duty.
    Columns are worked out when they are first read, so an unused one costs nothing.
    """

    delivery = 1.0
    """The share of the commands to tracked loads that take effect."""
    command_delay_s = 0.0
    """How long those commands take to arrive."""

    def __init__(
        self,
        loads: Parameters,
        reports: Reports,
        belief: Belief,
        written_off: Bools,
        closed_round: int,
        round_s: float,
        ambient_c: float,
    ) -> None:
        self._loads, self._reports, self._belief, self._written_off = loads, reports, belief, written_off
        self._closed_round, self._round_s, self._ambient_c = closed_round, round_s, ambient_c
        self.any_tracked = len(belief.tracked) > 0

    def __len__(self) -> int:
        return len(self._reports)

    @cached_property
    def tracked(self) -> Bools:
        """The loads whose sensor is coarse or noisy, or that do not report in every round."""
        return read_only(self._belief.tracked) if self.any_tracked else constant(False, len(self))

    @cached_property
    def on(self) -> Floats:
        """The chance that it is running, from 0 to 1."""
        return self._share_running(self._or_tracked(self._reports.on, self._belief.on))

    @cached_property
    def temp_c(self) -> Floats:
        return self._or_tracked(self._reports.temp_c, self._belief.temp_c)

    @cached_property
    def charge(self) -> Floats:
        """0 at the edge of its band where it must run, and 1 where it must stop."""
        return read_only(self._loads.charge(self.temp_c))

    @cached_property
    def power_kw(self) -> Floats:
        """Its expected mean power in the last closed round. The sum is the fleet's."""
        power_kw = self._or_tracked(self._reports.power_kw(), self._belief.power_kw)
        return read_only(np.where(self._unknown, self.on * self.running_kw, power_kw))

    @cached_property
    def running_kw(self) -> Floats:
        """What it draws while it runs."""
        return self._or_tracked(running_kw(self._reports, self._loads.rated_kw), self._belief.running_kw)

    @cached_property
    def lockout_s(self) -> Floats:
        """The lockout that is left."""
        return self._or_tracked(np.maximum(self._reports.lockout_s - self.age_s, 0.0), self._belief.lockout_s)

    @cached_property
    def min_on_s(self) -> Floats:
        """The minimum on-time that is left."""
        return self._or_tracked(np.maximum(self._reports.min_on_s - self.age_s, 0.0), self._belief.min_on_s)

    @cached_property
    def age_s(self) -> Floats:
        """The age of its newest report: 0 for one of the last closed round, and infinite for none."""
        rounds = self._reports.round
        return read_only(np.where(rounds > 0, (self._closed_round - rounds) * self._round_s, np.inf))

    @cached_property
    def will_run(self) -> Floats:
        """The share of the coming round that it is expected to run if it gets no new command.

        For a tracked load that is the round in which a command would arrive, and those under way count.
        """
        forced_on = (self.min_on_s > 0) | ((self.charge < 0) & (self.lockout_s == 0))
        by_rules = np.where(self._is_free, self._reports.on, forced_on)
        return self._share_running(self._or_tracked(by_rules, self._belief.will_run))

    @cached_property
    def can_start(self) -> Floats:
        """What a command to run adds to `will_run`, if it arrives."""
        can_start = self._or_tracked(self._is_free * (1.0 - self._reports.on), self._belief.can_start)
        return read_only(can_start * ~self._unknown)

    @cached_property
    def can_stop(self) -> Floats:
        """What a command to rest takes from `will_run`, if it arrives."""
        can_stop = self._or_tracked(self._is_free * self._reports.on, self._belief.can_stop)
        return read_only(can_stop * ~self._unknown)

    @cached_property
    def as_reports(self) -> Reports:
        """`view.reports`, with the report that each tracked load would be expected to send now."""
        if not self.any_tracked:
            return self._reports
        reports, belief, known = self._reports, self._belief, self.tracked & ~self._unknown
        reach = self._loads.charge(self.temp_c, self._loads.tolerance_c)
        override = (belief.on > 0.5) & ((belief.min_on_s > 0) | (reach < 0))
        available = ~override & (belief.lockout_s == 0) & (reach <= 1)
        expected = {
            "round": self._closed_round,
            "controllable_kw": belief.running_kw * available,
            "override_kw": belief.running_kw * override,
            "override": override,
            "mean_kw": belief.power_kw,
        } | {name: vars(belief)[name] for name in ("temp_c", "on", "lockout_s", "min_on_s", "command_round")}
        columns: dict[str, Any] = {
            name: read_only(np.where(known, column, vars(reports)[name])) for name, column in expected.items()
        }
        return replace(reports, **columns)

    @cached_property
    def _unknown(self) -> Bools:
        silent = self._written_off
        if self.any_tracked:
            silent = np.where(self._belief.tracked, self._belief.out_of_touch, silent)
        unknown: Bools = (self._reports.round == 0) | silent
        return unknown

    @cached_property
    def _is_free(self) -> Bools:
        free: Bools = (self.lockout_s + self.min_on_s == 0) & (self.charge >= 0) & (self.charge <= 1)
        return free

    def _share_running(self, share: Floats) -> Floats:
        if not np.count_nonzero(self._unknown):
            return share
        return read_only(np.where(self._unknown, self._loads.natural_duty(self._ambient_c), share))

    def _or_tracked(self, reported: NDArray[Any], tracked: Floats) -> Floats:
        chosen = np.where(self._belief.tracked, tracked, reported) if self.any_tracked else reported
        return read_only(chosen.astype(np.float64, copy=False))


NO_ESTIMATE = Estimate(
    Parameters.from_rows([]), Reports.from_rows([]), zeroed(Belief, 0), np.zeros(0, dtype=bool), 0, 0.0, 0.0
)


def reports_rarely(loads: Parameters, round_s: float) -> Bools:
    """The loads that have said that they do not report in every round."""
    return loads.report_every_s >= 2 * round_s - 1e-9


def needs_tracking(loads: Parameters, round_s: float) -> Bools:
    """The loads whose newest report cannot stand for their state."""
    return reports_rarely(loads, round_s) | (loads.temp_step_c > 0) | (loads.temp_noise_c > 0)


def running_kw(reports: Reports, otherwise_kw: Floats) -> Floats:
    """What each load draws while it runs. The report of one that may not run does not say."""
    reported_kw = np.maximum(reports.controllable_kw, reports.override_kw)
    return np.where(reported_kw > 0, reported_kw, otherwise_kw)
