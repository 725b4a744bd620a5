"""A round from its opening until its meter readings are in, which may be after it has closed."""

from dataclasses import dataclass, field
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
from fleet_wire.rig.metering import Reading, total_nw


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
    power_nw: int = 0
    uncontrolled_nw: int = 0
    above_band: int = 0
    below_band: int = 0
    offset_micro_c: int = 0
    abs_offset_micro_c: int = 0
    traced_temp_c: dict[int, float] = field(default_factory=dict)

    def meter(self, reading: Reading, positions: Ints | slice, state: Codes, on: NDArray[Any]) -> None:
        """Enter a host's reading of the loads at `positions`."""
        self.on = self.on.astype(np.result_type(self.on, on), copy=False)
        self.state[positions], self.on[positions] = state, on
        self.power_nw += reading.power_nw
        self.uncontrolled_nw += reading.uncontrolled_nw
        self.above_band += reading.above_band
        self.below_band += reading.below_band
        self.offset_micro_c += reading.offset_micro_c
        self.abs_offset_micro_c += reading.abs_offset_micro_c
        self.traced_temp_c |= reading.traced_temp_c
        self.traffic.commands += reading.commands
        self.traffic.reports += reading.reports

    def meter_by_reports(self, reports: Reports, loads: Parameters) -> None:
        """External devices send no meter readings, so their reports are used. At most one each."""
        own = loads.take(reports.load)
        above, below = reports.temp_c > own.max_c, reports.temp_c < own.min_c
        # The temperature is that of the round's end, so it only explains what the other fields show.
        locked = ~reports.override & (~below | (reports.lockout_s > 0))
        state = rules.governing_rule(reports.temp_c, own.min_c, own.max_c, locked, reports.override & ~above)
        state[~reports.override & (reports.controllable_kw > 0)] = State.AVAILABLE
        self.state[reports.load], self.on[reports.load] = state, reports.on
        power_kw = np.where(reports.override, reports.override_kw, reports.controllable_kw) * reports.on
        self.power_nw += total_nw(power_kw)
        self.uncontrolled_nw += total_nw(power_kw[state != State.AVAILABLE])
        offset_micro_c = np.rint((reports.temp_c - own.desired_c) * 1e6).astype(np.int64)
        self.above_band += int(above.sum())
        self.below_band += int(below.sum())
        self.offset_micro_c += int(offset_micro_c.sum())
        self.abs_offset_micro_c += int(np.abs(offset_micro_c).sum())
