"""Count starts, run lengths, and broken lockouts and minimum on-times, from the true on/off history.

This shares no code with the local rules, so that a fault there cannot hide itself. Times are in rounds:
round n lasts from n − 1 to n.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fleet_core.arrays import Bools, Floats, Ints, compacted, padded
from fleet_core.loads.kinds import by_kind
from fleet_core.loads.parameters import Parameters
from fleet_core.stateful import Stateful
from fleet_wire.rig.metering import Switches

_SLACK_S = 1e-4


@dataclass
class Findings:
    """What the audit saw in one round."""

    starts: int = 0
    lockout_violations: int = 0
    min_on_violations: int = 0
    run_lengths_s: Floats = field(default_factory=lambda: np.zeros(0))
    """The lengths of the runs that ended in this round and were metered throughout."""


class Audit(Stateful):
    """Remembers when each load last started and last ran."""

    SAVED = ("_seen_off", "_last_on_round", "_was_metered", "_started_round", "_is_external")

    def __init__(self, lockout_s: float, round_s: float) -> None:
        self._lockout_s, self._round_s = lockout_s, round_s
        self._seen_off: Bools = np.zeros(0, dtype=bool)
        self._last_on_round: Floats = np.zeros(0)
        self._was_metered: Bools = np.zeros(0, dtype=bool)
        self._started_round: Floats = np.zeros(0)
        self._is_external: Bools = np.zeros(0, dtype=bool)
        self._limits: tuple[Parameters, Floats, Floats] | None = None

    def admit(self, is_external: Bools, known_off: bool) -> None:
        """Add loads. One that is first seen running has started only if `known_off`."""
        self._limits = None
        known, loads = len(self._seen_off), len(self._seen_off) + len(is_external)
        self._is_external = np.concatenate([padded(self._is_external, known), is_external])
        self._seen_off = padded(self._seen_off, loads, known_off)
        self._last_on_round = padded(self._last_on_round.astype(np.float64), loads, -np.inf)
        self._was_metered = padded(self._was_metered, loads, True)
        self._started_round = padded(self._started_round, loads, np.nan)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        # This fills in what a checkpoint of release 0.1.0 lacks.
        self.admit(np.zeros(0, dtype=bool), known_off=False)

    def forget_runs(self, loads: Ints) -> None:
        """These loads' process was restarted, so a run that this cut short is no violation."""
        if len(loads):
            self._started_round[loads] = np.nan

    def check(
        self, round_number: int, on: Bools, metered: Bools, info: Parameters, switches: Switches
    ) -> Findings:
        """`on` is at the round's end, and `info` has the timers that each load announced."""
        switched, when = switches.load, switches.share
        found, count, first_on = Findings(), len(on), on
        seen_off, was_metered = self._seen_off[:count], self._was_metered[:count]
        if len(switched):
            first_on = on ^ (np.bincount(switched, minlength=count) % 2 == 1)
        changed = (metered & (first_on == seen_off)).nonzero()[0]
        self._switch(found, info, changed, round_number - 1.0)
        if np.count_nonzero(metered & was_metered) < count:
            # Nobody saw when these runs began, or whether they went on.
            self._started_round[:count][~(metered & was_metered)] = np.nan
            was_metered[:] = metered
        if len(switched):
            order = np.lexsort((when, switched))
            switched, when = switched[order], when[order] + (round_number - 1)
            while len(switched):
                earliest = np.ones(len(switched), dtype=bool)
                earliest[1:] = switched[1:] != switched[:-1]
                loads, times = switched[earliest], when[earliest]
                self._last_on_round[loads] = np.where(seen_off[loads], self._last_on_round[loads], times)
                self._switch(found, info, loads, times)
                switched, when = switched[~earliest], when[~earliest]
        np.putmask(self._last_on_round[:count], on & metered, round_number)
        return found

    def _switch(self, found: Findings, info: Parameters, loads: Ints, times: Floats | float) -> None:
        """Each of these loads starts if it was off, and stops if it ran."""
        if not len(loads):
            return
        starts = self._seen_off[loads]
        rested_s = (times - self._last_on_round[loads]) * self._round_s
        ran_s = (times - self._started_round[loads]) * self._round_s
        least_rest_s, least_run_s = self._limits_s(info)
        stops = ~starts
        lengths_s = ran_s[stops & ~np.isnan(ran_s)]
        found.starts += int(np.count_nonzero(starts))
        found.lockout_violations += int(np.count_nonzero(starts & (rested_s < least_rest_s[loads])))
        # The length of a run that was not metered throughout is NaN, which breaks no limit.
        found.min_on_violations += int(np.count_nonzero(stops & (ran_s < least_run_s[loads])))
        found.run_lengths_s = np.concatenate([found.run_lengths_s, lengths_s])
        self._seen_off[loads], self._started_round[loads] = stops, times

    def _limits_s(self, info: Parameters) -> tuple[Floats, Floats]:
        """The shortest rest and the shortest run that break no timer. Kept until `info` is replaced."""
        if self._limits is None or self._limits[0] is not info:
            # The lockout of a load that switches by round runs from the end of its first round off. Any other
            # external device keeps its own clock, and its reports show a switch up to a round late.
            by_round = by_kind(info.kind, lambda kind: kind.switches_by_round)
            is_external = padded(self._is_external, len(info))[: len(info)]
            unsure_s = (is_external & ~by_round) * self._round_s + _SLACK_S
            if (is_rare := is_external & (info.report_every_s > 0)).any():
                # A report that names no round may be filed one late. With no report of the change itself,
                # the switch shows only in the next periodic one.
                unseen_s = 2 * self._round_s + info.report_every_s * ~info.report_on_change
                unsure_s = np.where(is_rare, unseen_s + _SLACK_S, unsure_s)
            lockout_s = np.where(np.isnan(info.lockout_s), self._lockout_s, info.lockout_s)
            least_rest_s = compacted(lockout_s + by_round * self._round_s - unsure_s)
            self._limits = (info, least_rest_s, compacted(info.min_on_s - unsure_s))
        return self._limits[1:]
