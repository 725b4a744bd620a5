"""A unit's side of the public protocol: it takes commands, and reports each round. No I/O and no clock.

A report is sent near its round's end, to hold the round's mean power. If the next command comes first, it
is sent then, and is late.
"""

import logging
import math
from dataclasses import dataclass
from typing import Any

from fleet_wire.protocol.messages import Command
from load_agent.bridge.round_clock import RoundClock
from load_agent.bridge.unit import Unit

_log = logging.getLogger(__name__)

_REPORT_AT_SHARE = 0.8
_FIRST_WAIT_S = 1.0
_SHORTEST_PACED_ROUND_S, _FAST_ROUNDS_TO_WARN = 0.2, 10
# One command with a wild round must not shut out the true ones for good.
_FORGET_THE_ROUND_S = 300.0


@dataclass
class _OpenRound:
    """A round that is being measured."""

    number: int
    was_available: bool
    due_s: float
    sampled_s: float
    power_kw: float | None = None
    """As last sampled. None while the relay is closed and the meter has no reading."""
    is_closed: bool = False
    open_s: float = 0.0
    open_kw_s: float = 0.0
    closed_s: float = 0.0
    measured_closed_s: float = 0.0
    closed_kw_s: float = 0.0

    def advance(self, now_s: float) -> None:
        passed_s, self.sampled_s = now_s - self.sampled_s, now_s
        if not self.is_closed:
            self.open_s += passed_s
            self.open_kw_s += passed_s * (self.power_kw or 0.0)
            return
        self.closed_s += passed_s
        if self.power_kw is not None:
            self.measured_closed_s += passed_s
            self.closed_kw_s += passed_s * self.power_kw

    def mean_kw(self) -> float | None:
        """Time behind a closed relay with no reading counts as the rest of that time does, or as now."""
        if not self.open_s + self.closed_s:
            return self.power_kw
        newest_kw = self.power_kw if self.is_closed else None
        closed_kw = self.closed_kw_s / self.measured_closed_s if self.measured_closed_s else newest_kw
        if self.closed_s and closed_kw is None:
            return None
        return ((closed_kw or 0.0) * self.closed_s + self.open_kw_s) / (self.open_s + self.closed_s)


class Member:
    """One unit's place in the fleet."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self._clock = RoundClock()
        self._round: _OpenRound | None = None
        self._next_number = 1
        self._reports: list[dict[str, Any]] = []
        self._wish: bool | None = None
        self._fast_rounds = 0

    @property
    def due_s(self) -> float:
        return math.inf if self._round is None else self._round.due_s

    def can_report(self, now_s: float) -> bool:
        return self.unit.thermometer.last_good_c is not None and self.unit.guard.knows_the_relay(now_s)

    def announce(self) -> None:
        """Its `info` is being published."""

    def forget_the_run(self) -> None:
        self._clock, self._round = RoundClock(), None

    def hear(self, now_s: float, command: Command) -> None:
        if command.round <= self._clock.last_round:
            if now_s - self._clock.last_s < _FORGET_THE_ROUND_S:
                return
            self.forget_the_run()
        # A round that was begun by the clock begins afresh with its command.
        if self._round is not None and self._round.number < command.round:
            self._end_round(now_s)
        self._clock.hear(now_s, command.round)
        self._wish = command.on
        self.unit.guard.hear_command(now_s)
        self._begin_round(now_s, command.round, now_s)
        self._warn_if_not_paced()

    def take_wish(self) -> bool | None:
        """A command acts once, as it arrives."""
        wish, self._wish = self._wish, None
        return wish

    def take_reports(self, now_s: float) -> list[dict[str, Any]]:
        """Call it often, since it also samples the power."""
        if now_s >= self.due_s:
            self._end_round(now_s)
        start_s = self._clock.start_s(self._next_number)
        if self._round is None and start_s is not None and now_s >= start_s:
            self._begin_round(now_s, self._next_number, start_s)
        self._sample(now_s)
        reports, self._reports = self._reports, []
        return reports

    def _begin_round(self, now_s: float, number: int, start_s: float) -> None:
        period_s, is_available = self._clock.period_s, self._is_available(now_s)
        due_s = start_s + (_FIRST_WAIT_S if period_s is None else _REPORT_AT_SHARE * period_s)
        self._round, self._next_number = _OpenRound(number, is_available, due_s, now_s), number + 1
        self._sample(now_s)

    def _sample(self, now_s: float) -> None:
        if (this := self._round) is not None:
            this.advance(now_s)
            # A relay that has not been heard yet is not known to draw nothing.
            this.is_closed, this.power_kw = self.unit.closed is not False, self.unit.meter.power_kw(now_s)

    def _end_round(self, now_s: float) -> None:
        self._sample(now_s)
        this, self._round = self._round, None
        # With nothing true to say, silence leaves the round unmetered.
        if this is not None and self.can_report(now_s):
            report = self._report(now_s, this.was_available, this.is_closed, this.power_kw, this.mean_kw())
            self._reports.append({"round": this.number} | report)

    def _is_available(self, now_s: float) -> bool:
        return self.unit.is_live and self.unit.guard.is_available(now_s, self.unit.temp_c(now_s))

    def _is_running(self, is_closed: bool, power_kw: float | None) -> bool:
        return is_closed if power_kw is None else bool(self.unit.meter.is_running)

    def _report(
        self,
        now_s: float,
        was_available: bool,
        is_closed: bool,
        power_kw: float | None,
        mean_kw: float | None,
    ) -> dict[str, Any]:
        """All of a report but its round. Call it only if the unit `can_report`."""
        unit, is_running = self.unit, self._is_running(is_closed, power_kw)
        assert unit.thermometer.last_good_c is not None
        # A unit that idles by its own thermostat cannot be started, and one behind a stuck relay not stopped.
        is_available = was_available and is_running == is_closed
        override, running_kw = is_running and not is_available, round(unit.meter.running_kw, 4)
        report = {
            "controllable_kw": running_kw * is_available,
            "override_kw": running_kw * override,
            "override": override,
            "temp_c": round(unit.thermometer.last_good_c, 3),
            "on": is_running,
            "lockout_s": round(unit.guard.lockout_left_s(now_s) * unit.is_live, 3),
            "min_on_s": round(unit.guard.min_on_left_s(now_s) * unit.is_live, 3),
            "command_round": self._clock.last_round,
        }
        if unit.meter.has_measured and mean_kw is not None:
            report["power_kw"] = round(mean_kw, 4)
        return report

    def _warn_if_not_paced(self) -> None:
        self._fast_rounds += (self._clock.period_s or math.inf) < _SHORTEST_PACED_ROUND_S
        if self._fast_rounds == _FAST_ROUNDS_TO_WARN:
            self._fast_rounds += 1
            _log.warning(
                "%s: rounds come faster than a real unit can follow: run the fleet with --speed 1",
                self.unit.device.id,
            )
