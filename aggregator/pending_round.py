"""A round from its opening until its meter readings are in, which may be after it has closed."""

from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggregator.engine import Closing, Conditions
from fleet_core.arrays import Codes, Floats, Ints
from fleet_core.loads import rules
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.states import State
from fleet_wire.protocol.tables import Reports
from fleet_wire.protocol.tally import Tally
from fleet_wire.rig.metering import (
    NO_SWITCHES,
    Reading,
    Switches,
    total_micro_c,
    total_nw,
    total_nw_by_kind,
)

_NO_REPORTS = Reports.from_rows([])


@dataclass
class Traffic:
    """A round's messages and timing, which may depend on the wall clock."""

    commands: Tally
    reports: Tally
    round_ms: float = 0.0
    decision_ms: float = 0.0
    missed_deadline: bool = False

    def row(self, round_number: int) -> tuple[float, ...]:
        timing = (round(self.round_ms, 3), round(self.decision_ms, 3), int(self.missed_deadline))
        return (round_number, *timing, *vars(self.commands).values(), *vars(self.reports).values())


@dataclass
class PendingRound:
    """What was asked in one round, and what the meters read. Arrays are in the order of the roster."""

    conditions: Conditions
    baseline_kw: float
    relaxed: Floats | None
    traffic: Traffic
    state: Codes
    on: NDArray[Any]
    closing: Closing | None = None
    switches: Switches = field(default_factory=lambda: NO_SWITCHES)
    restarted: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The loads whose host has just joined."""
    power_nw: list[int] = field(default_factory=list)
    """By the code of each kind. Kinds past its end drew nothing."""
    uncontrolled_nw: int = 0
    opted_out: int = 0
    above_band: int = 0
    below_band: int = 0
    offset_micro_c: int = 0
    abs_offset_micro_c: int = 0
    discomfort_micro_c: int = 0
    traced_temp_c: dict[int, float] = field(default_factory=dict)
    traced_power_kw: dict[int, float] = field(default_factory=dict)
    traced_desired_c: dict[int, float] = field(default_factory=dict)
    external_reports: Reports = field(default_factory=lambda: _NO_REPORTS)

    def meter(
        self, reading: Reading, positions: Ints | slice, state: Codes, on: NDArray[Any], switches: Switches
    ) -> None:
        """Enter a host's reading of the loads at `positions`. One that raises ValueError is not entered."""
        traced_temp_c = dict(zip(reading.traced, reading.traced_temp_c, strict=True))
        traced_power_kw = dict(zip(reading.traced, reading.traced_power_kw, strict=True))
        if len(switches.load):
            theirs = Switches(np.arange(len(self.state))[positions][switches.load], switches.share)
            self.switches = Switches.join([self.switches, theirs])
        if reading.restarted:
            self.restarted = np.concatenate([self.restarted, np.arange(len(self.state))[positions]])
        self.on = self.on.astype(np.result_type(self.on, on), copy=False)
        self.state[positions], self.on[positions] = state, on
        self._add_power(reading.power_nw)
        self.uncontrolled_nw += reading.uncontrolled_nw
        self.opted_out += reading.opted_out
        self.above_band += reading.above_band
        self.below_band += reading.below_band
        self.offset_micro_c += reading.offset_micro_c
        self.abs_offset_micro_c += reading.abs_offset_micro_c
        self.discomfort_micro_c += reading.discomfort_micro_c
        self.traced_temp_c |= traced_temp_c
        self.traced_power_kw |= traced_power_kw
        self.traced_desired_c.update(zip(reading.traced, reading.traced_desired_c, strict=False))
        self.traffic.commands += reading.commands
        self.traffic.reports += reading.reports

    def meter_by_reports(self, reports: Reports, loads: Parameters) -> None:
        """External devices send no meter readings, so their reports are used. At most one each."""
        self.external_reports = Reports.join([self.external_reports, reports])
        own = loads.take(reports.load)
        if reports.desired_c is not None:
            own = own.with_desired(reports.desired_or(own.desired_c))
        above, below = reports.temp_c > own.max_c, reports.temp_c < own.min_c
        state = _rule_behind(reports, own)
        self.state[reports.load], self.on[reports.load] = state, reports.on
        power_kw = metered_kw(reports)
        self._add_power(total_nw_by_kind(power_kw, own.kind))
        self.uncontrolled_nw += total_nw(power_kw[state != State.AVAILABLE])
        offset_micro_c = np.rint((reports.temp_c - own.desired_c) * 1e6).astype(np.int64)
        self.opted_out += int(reports.opted_out.sum())
        self.above_band += int(above.sum())
        self.below_band += int(below.sum())
        self.offset_micro_c += int(offset_micro_c.sum())
        self.abs_offset_micro_c += int(np.abs(offset_micro_c).sum())
        outside_c = np.maximum(reports.temp_c - own.max_c, own.min_c - reports.temp_c)
        self.discomfort_micro_c += total_micro_c(np.maximum(outside_c, 0.0))

    def _add_power(self, by_kind_nw: list[int]) -> None:
        self.power_nw = [sum(pair) for pair in zip_longest(self.power_nw, by_kind_nw, fillvalue=0)]


def metered_kw(reports: Reports) -> Floats:
    """The power that external devices measured, or else their rating if they ran."""
    running_kw = np.where(reports.override, reports.override_kw, reports.controllable_kw)
    return np.where(np.isnan(reports.mean_kw), running_kw * reports.on, reports.mean_kw)


def _rule_behind(reports: Reports, loads: Parameters) -> Codes:
    """The temperature is that of the round's end, so it only explains what the other fields show."""
    charge, forced_on = loads.charge(reports.temp_c), reports.override
    locked = ~forced_on & ((charge <= 1) | (reports.lockout_s > 0))
    manual, min_on = forced_on & (charge >= 0), forced_on & (reports.min_on_s > 0)
    state = rules.governing_rule(reports.temp_c, loads.min_c, loads.max_c, locked, manual, min_on)
    state[~forced_on & (reports.controllable_kw > 0)] = State.AVAILABLE
    return state
