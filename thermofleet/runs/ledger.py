"""The truth about each round, gathered from the meters and kept apart from the aggregator's belief.

A round's page stays open until its readings are in, which may be after the round has closed.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggregator.engine import Closing, Conditions
from fleet_core.arrays import Codes, Floats, Ints, padded
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.states import State
from fleet_wire.protocol.tables import Reports
from fleet_wire.rig.metering import Reading
from thermofleet.runs.records import RoundRecord, RoundRow, Traffic
from thermofleet.scores.audit import Audit

_DECIMALS = 6
_STATE_NAMES = [state.name.lower() for state in State]


@dataclass
class PendingRound:
    """One round. Arrays are in the order of the aggregator's roster."""

    conditions: Conditions
    baseline_kw: float
    relaxed: Floats | None
    traffic: Traffic
    state: Codes
    on: NDArray[Any]
    closing: Closing | None = None
    above_band: int = 0
    below_band: int = 0
    offset_micro_c: int = 0
    abs_offset_micro_c: int = 0
    traced_temp_c: dict[int, float] = field(default_factory=dict)
    self_metered_kw: dict[int, float] = field(default_factory=dict)

    def meter(self, reading: Reading, positions: Ints | slice, state: Codes, on: NDArray[Any]) -> None:
        """Enter a host's reading of the loads at `positions`."""
        self.on = self.on.astype(np.result_type(self.on, on), copy=False)
        self.state[positions], self.on[positions] = state, on
        self.above_band += reading.above_band
        self.below_band += reading.below_band
        self.offset_micro_c += reading.offset_micro_c
        self.abs_offset_micro_c += reading.abs_offset_micro_c
        self.traced_temp_c |= reading.traced_temp_c
        self.traffic.commands += reading.commands
        self.traffic.reports += reading.reports

    def take_at_their_word(self, reports: Reports, loads: Parameters) -> None:
        """Enter the reports of devices that have no rig, at most one each."""
        own = loads.take(reports.load)
        above, below = reports.temp_c > own.max_c, reports.temp_c < own.min_c
        rules = {
            State.TOO_HOT: reports.override & above,
            State.MANUAL: reports.override,
            State.AVAILABLE: reports.controllable_kw > 0,
            State.TOO_COLD: below & (reports.lockout_s == 0),
        }
        self.state[reports.load] = np.select(list(rules.values()), list(rules), State.LOCKED_OUT)
        self.on[reports.load] = reports.on
        draw_kw = np.where(reports.override, reports.override_kw, reports.controllable_kw)
        self.self_metered_kw |= zip(reports.load.tolist(), draw_kw.tolist(), strict=True)
        offset_micro_c = np.rint((reports.temp_c - own.desired_c) * 1e6).astype(np.int64)
        self.above_band += int(above.sum())
        self.below_band += int(below.sum())
        self.offset_micro_c += int(offset_micro_c.sum())
        self.abs_offset_micro_c += int(np.abs(offset_micro_c).sum())


class Ledger:
    def __init__(self, lockout_s: float, round_s: float) -> None:
        self._round_s = round_s
        self.audit = Audit(lockout_s, round_s)
        self.position_of: Ints = np.zeros(0, dtype=np.int64)
        """Each emulated load's place in the roster, by its number. -1 until it is admitted."""

    def admit(self, first_position: int, numbers: Ints, known_off: bool) -> None:
        """`numbers` are the new loads' numbers in the emulated fleet, or -1 for a device without a rig."""
        emulated = numbers >= 0
        self.position_of = padded(self.position_of, int(numbers.max(initial=-1)) + 1, -1)
        self.position_of[numbers[emulated]] = first_position + np.flatnonzero(emulated)
        self.audit.admit(first_position + len(numbers), known_off)

    def settle(self, page: PendingRound, rated_kw: Floats) -> RoundRecord:
        """Work out a round's row. Call it once for each round, in order."""
        assert page.closing is not None
        now, state, loads = page.conditions, page.state, len(page.state)
        draw_kw = rated_kw[:loads]
        if page.self_metered_kw:
            draw_kw = draw_kw.copy()
            draw_kw[list(page.self_metered_kw)] = list(page.self_metered_kw.values())
        power_kw, available, running = draw_kw * page.on, state == State.AVAILABLE, page.on > 0
        uncontrolled_kw = float((power_kw * ~available).sum())
        relaxed_kw = power_kw.sum()
        if page.relaxed is not None:
            relaxed_kw = uncontrolled_kw + (draw_kw * page.relaxed * available).sum()
        starts, violations = self.audit.check(now.round, running, state != State.UNMETERED)
        counts = dict(zip(_STATE_NAMES, np.bincount(state, minlength=len(State)).tolist(), strict=True))
        metered_micro = max(loads - counts["unmetered"], 1) * 1e6
        row = RoundRow(
            round=now.round,
            time_s=_tidy((now.round - 1) * self._round_s),
            setpoint_kw=_tidy(now.setpoint_kw),
            power_kw=_tidy(power_kw.sum()),
            uncontrolled_kw=_tidy(uncontrolled_kw),
            relaxed_kw=_tidy(relaxed_kw),
            believed_kw=_tidy(page.closing.believed_kw),
            ambient_c=_tidy(now.ambient_c),
            reports=page.closing.loads_heard,
            baseline_kw=_tidy(page.baseline_kw),
            loads=loads,
            written_off=page.closing.loads_written_off,
            running=int(np.count_nonzero(running)),
            starts=starts,
            lockout_violations=violations,
            above_band=page.above_band,
            below_band=page.below_band,
            mean_offset_c=_tidy(page.offset_micro_c / metered_micro),
            mean_abs_offset_c=_tidy(page.abs_offset_micro_c / metered_micro),
            **counts,
        )
        return RoundRecord(row, page.traffic, state, page.on)

    def trace_rows(self, page: PendingRound, ids: NDArray[np.object_]) -> list[tuple[object, ...]]:
        numbers = sorted(page.traced_temp_c)
        at = self.position_of[numbers]
        loads = zip(numbers, ids[at], (page.on[at] > 0).tolist(), page.state[at].tolist(), strict=True)
        return [
            (page.conditions.round, load, page.traced_temp_c[number], int(on), _STATE_NAMES[state])
            for number, load, on, state in loads
        ]


def _tidy(value: float) -> float:
    """Rounded for the file, and never -0.0."""
    return round(float(value), _DECIMALS) + 0.0
