"""The truth about each round, gathered from the meters and kept apart from the aggregator's estimate."""

from collections.abc import Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggregator.pending_round import PendingRound, metered_kw
from fleet_core.arrays import Ints, padded
from fleet_core.loads.kind import power_column
from fleet_core.loads.kinds import KIND_LABELS
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.states import State
from fleet_core.stateful import Stateful
from fleet_wire.rig.metering import NW_PER_KW
from thermofleet.results.records import MOST_EXTERNAL_RECORDED, ExternalRow, RoundRecord, RoundRow
from thermofleet.scores.audit import Audit
from thermofleet.scores.usage import RUN_LENGTH_EDGES_S, RUN_LENGTHS

_DECIMALS = 6
_STATE_NAMES = [state.name.lower() for state in State]
# A run of exactly 3 minutes must not count as a shorter one by a rounding error.
_RUN_EDGES_S = np.array(RUN_LENGTH_EDGES_S) - 1e-6
_RUN_COLUMNS = [f"runs_{length}" for length in RUN_LENGTHS]


class Ledger(Stateful):
    """Turns each pending round into its row of rounds.csv."""

    SAVED = ("audit", "position_of", "external_positions")

    def __init__(self, lockout_s: float, round_s: float, kind_labels: Sequence[str] = KIND_LABELS) -> None:
        self._round_s, self._kind_columns = round_s, [power_column(label) for label in kind_labels]
        self.audit = Audit(lockout_s, round_s)
        self.position_of: Ints = np.zeros(0, dtype=np.int64)
        """Each emulated load's place in the roster, by its number. -1 until it is admitted."""
        self.external_positions: Ints = np.zeros(0, dtype=np.int64)
        """The places of the first external devices, which are recorded one by one."""

    def admit(self, first_position: int, numbers: Ints, known_off: bool) -> None:
        """`numbers` are the new loads' numbers in the emulated fleet, or -1 for a device without a rig."""
        emulated = numbers >= 0
        self.position_of = padded(self.position_of, int(numbers.max(initial=-1)) + 1, -1)
        self.position_of[numbers[emulated]] = first_position + np.flatnonzero(emulated)
        external = np.concatenate([self.external_positions, first_position + np.flatnonzero(~emulated)])
        self.external_positions = external[:MOST_EXTERNAL_RECORDED]
        self.audit.admit(~emulated, known_off)

    def settle(self, pending: PendingRound, info: Parameters, counterfactual_kw: float = 0.0) -> RoundRecord:
        """Work out a round's row. Call it once for each round, in order.

        The ratings in `info` only weigh the rounding in `relaxed_kw`. Every other power is metered.
        """
        assert pending.closing is not None
        now, state, loads = pending.conditions, pending.state, len(pending.state)
        power_kw = relaxed_kw = sum(pending.power_nw) / NW_PER_KW
        if pending.relaxed is not None:
            rounding = (pending.relaxed - pending.on) * (state == int(State.AVAILABLE))
            rounding *= ~info.takes_offset[:loads]
            relaxed_kw += (info.rated_kw[:loads] * rounding).sum()
        running = pending.on > 0
        self.audit.forget_runs(pending.restarted)
        found = self.audit.check(
            now.round, running, state != np.uint8(State.UNMETERED), info, pending.switches
        )
        lengths = _RUN_EDGES_S.searchsorted(found.run_lengths_s)
        counts_by_length = np.bincount(lengths, minlength=len(RUN_LENGTHS)).tolist()
        counts = dict(zip(_STATE_NAMES, np.bincount(state, minlength=len(State)).tolist(), strict=True))
        metered_micro = max(loads - counts["unmetered"], 1) * 1e6
        by_kind_kw: dict[str, Any] = {
            column: _tidy(power_nw / NW_PER_KW)
            for column, power_nw in zip(self._kind_columns, chain(pending.power_nw, repeat(0)), strict=False)
        }
        own_kinds_kw = {column: by_kind_kw.pop(column) for column in self._kind_columns[len(KIND_LABELS) :]}
        row = RoundRow(
            round=now.round,
            time_s=_tidy((now.round - 1) * self._round_s),
            setpoint_kw=_tidy(now.setpoint_kw),
            power_kw=_tidy(power_kw),
            uncontrolled_kw=_tidy(pending.uncontrolled_nw / NW_PER_KW),
            relaxed_kw=_tidy(relaxed_kw),
            believed_kw=_tidy(pending.closing.believed_kw),
            ambient_c=_tidy(now.ambient_c),
            reports=pending.closing.loads_heard,
            baseline_kw=_tidy(pending.baseline_kw),
            loads=loads,
            written_off=pending.closing.loads_written_off,
            running=int(np.count_nonzero(running)),
            starts=found.starts,
            lockout_violations=found.lockout_violations,
            above_band=pending.above_band,
            below_band=pending.below_band,
            mean_offset_c=_tidy(pending.offset_micro_c / metered_micro),
            mean_abs_offset_c=_tidy(pending.abs_offset_micro_c / metered_micro),
            min_on_violations=found.min_on_violations,
            mean_discomfort_c=_tidy(pending.discomfort_micro_c / metered_micro),
            run_time_s=_tidy(found.run_lengths_s.sum()),
            target_kw=_tidy(now.target_kw),
            battery_up_kw=now.battery.up_kw,
            battery_down_kw=now.battery.down_kw,
            battery_kwh=now.battery.stored_kwh,
            battery_capacity_kwh=_tidy(now.battery.capacity_kwh + now.battery.tolerance_kwh),
            battery_leak_kw=_tidy(now.battery.leak_kw),
            event_phase=now.event_phase,
            counterfactual_kw=_tidy(counterfactual_kw),
            released=int(now.released),
            opted_out=pending.opted_out,
            quiet=pending.closing.loads_quiet,
            **counts,
            **dict(zip(_RUN_COLUMNS, counts_by_length, strict=True)),
            **by_kind_kw,
        )
        return RoundRecord(row, pending.traffic, state, pending.on, own_kinds_kw=own_kinds_kw)

    def external_rows(self, pending: PendingRound, ids: NDArray[np.object_]) -> list[ExternalRow]:
        if not len(self.external_positions):
            return []
        number, positions, reports = (
            pending.conditions.round,
            self.external_positions,
            pending.external_reports,
        )
        rows = {
            at: ExternalRow(number, ids[at], _STATE_NAMES[pending.state[at]])
            for at in positions[positions < len(pending.state)].tolist()
        }
        power_kw = metered_kw(reports)
        for row in np.flatnonzero(np.isin(reports.load, positions)):
            at = reports.load[row]
            rows[at] = rows[at]._replace(
                power_kw=_tidy(power_kw[row]),
                measured=int(not np.isnan(reports.mean_kw[row])),
                on=int(reports.on[row]),
                temp_c=_tidy(reports.temp_c[row]),
            )
        return list(rows.values())

    def trace_columns(self, pending: PendingRound, ids: NDArray[np.object_]) -> dict[str, Sequence[object]]:
        """The round's part of traces.csv."""
        if not (numbers := sorted(pending.traced_temp_c)):
            return {"load": []}
        at = self.position_of[numbers]
        return {
            "round": [pending.conditions.round] * len(numbers),
            "load": ids[at].tolist(),
            "temp_c": [pending.traced_temp_c[number] for number in numbers],
            "on": (pending.on[at] > 0).astype(int).tolist(),
            "state": [_STATE_NAMES[state] for state in pending.state[at].tolist()],
            # A round from a release's checkpoint has none, and its traces.csv has no such column.
            "power_kw": list(map(pending.traced_power_kw.get, numbers)),
            "desired_c": list(map(pending.traced_desired_c.get, numbers)) if pending.traced_desired_c else [],
        }


def _tidy(value: float) -> float:
    """Rounded for the file, and never -0.0."""
    return round(float(value), _DECIMALS) + 0.0 if value else 0.0
