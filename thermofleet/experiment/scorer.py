"""The scoring side of a run: it turns the meters' readings into rows, and never informs the aggregator."""

from dataclasses import replace

import numpy as np

from aggregator.dispatch.events import round_start_s
from aggregator.pending_round import PendingRound
from fleet_core.arrays import Ints
from fleet_core.loads.parameters import Parameters
from fleet_wire.protocol.packing import info_columns
from fleet_wire.protocol.tables import Roster
from fleet_wire.rig.metering import traced_numbers
from thermofleet.inputs.plan import Plan
from thermofleet.results.ledger import Ledger
from thermofleet.results.records import RoundRecord, RoundRow
from thermofleet.results.tables import TableWriter
from thermofleet.results.traces import traced_count
from thermofleet.scenario.model import Scenario
from thermofleet.scores.control_group import ControlGroup
from thermofleet.scores.counterfactual import Counterfactual
from thermofleet.scores.energy_cost import PRICE_COLUMN
from thermofleet.scores.settlement import CONTROL_COLUMN
from thermofleet.scores.true_info import true_info, true_roster_info


class Scorer:
    """Writes each round's true result. All that it must remember across `--resume` is in its `ledger`."""

    def __init__(self, plan: Plan, recorder: TableWriter) -> None:
        fleet = plan.scenario.fleet
        self._fleet, self._round_s, self._recorder = fleet, plan.scenario.run.round_s, recorder
        self._plan, self._true_info = plan, Parameters.from_rows([])
        self._counterfactual = Counterfactual(plan)
        self._calendar, self._prices = plan.scenario.weather.calendar(), plan.prices
        share = plan.scenario.settlement.control_share if plan.scenario.settlement else None
        self._control_group = None if share is None else ControlGroup(plan, share)
        self.ledger = Ledger(fleet.lockout_s, self._round_s, fleet.kind_labels())
        self.traced = traced_numbers(traced_count(plan.scenario), plan.scenario.fleet.agents)

    def admit(
        self, roster: Roster, parameters: Parameters, numbers: Ints, first_position: int, next_round: int
    ) -> None:
        """The new loads take their places in the run's roster from `first_position` on."""
        self.ledger.admit(first_position, numbers, known_off=next_round == 1 and self._fleet.start == "off")
        traced = np.isin(numbers, self.traced)
        rows = np.arange(np.count_nonzero(traced))
        true = true_info(self._plan, parameters.take(traced), rows, numbers[traced])
        columns = info_columns(true, self._fleet.kind_labels())
        self._recorder.save_loads({"load": roster.ids[traced].tolist(), **columns})

    def score(
        self, pending: PendingRound, scenario: Scenario, roster: Roster, info: Parameters
    ) -> RoundRecord:
        """`scenario` has the faults and events as they now stand, and `info` each load's as it joined."""
        if pending.relaxed is not None:
            # Only `relaxed_kw` is worked out from the ratings, and a nameplate's are rounded.
            if len(self._true_info) != len(info):
                self._true_info = true_roster_info(self._plan, info, self.ledger.position_of)
            info = self._true_info
        record = self.ledger.settle(pending, info, self._counterfactual_kw(pending, scenario, info))
        if external := self.ledger.external_rows(pending, roster.ids):
            record = replace(record, external=external)
        if optional := self._optional_cells(record.row):
            record = replace(record, optional=optional)
        self._recorder.save_round(record, self.ledger.trace_columns(pending, roster.ids))
        return record

    def _optional_cells(self, row: RoundRow) -> dict[str, float | str]:
        cells: dict[str, float | str] = {}
        if self._control_group is not None:
            cells[CONTROL_COLUMN] = round(self._control_group.kw_per_home(row.round) * row.loads, 6)
        if self._prices is not None:
            cells[PRICE_COLUMN] = round(self._prices.mean_per_kwh(row.time_s, row.time_s + self._round_s), 9)
        if self._calendar is not None:
            cells["timestamp"] = self._calendar.timestamp(row.time_s, with_fraction=self._round_s % 1 > 0)
        return cells

    def _counterfactual_kw(self, pending: PendingRound, scenario: Scenario, info: Parameters) -> float:
        """0 until the first event is announced, unless a forecast, a settlement or a cost is set against it.

        External devices have no twin, and count by their `info`.
        """
        now, events, loads = pending.conditions, scenario.signal.events, len(pending.state)
        is_always = bool(scenario.signal.is_forecast or scenario.settlement or self._prices)
        if not events and scenario.signal.openadr is None and not is_always:
            return 0.0
        positions, total_kw = self.ledger.position_of, 0.0
        emulated = positions[(positions >= 0) & (positions < loads)]
        if len(emulated):
            # From the first round on, or a paced run would stall when the twin caught up.
            twin_kw = self._counterfactual.power_kw(now.round, scenario.faults)
            total_kw += twin_kw * (len(emulated) / scenario.fleet.agents)
        if len(emulated) < loads:
            total_kw += info.take(np.delete(np.arange(loads), emulated)).natural_kw(now.ambient_c)
        time_s = round_start_s(now.round, self._round_s)
        return total_kw if is_always or any(event.announced_s <= time_s for event in events) else 0.0
