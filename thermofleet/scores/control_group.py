"""A control group: more homes like the fleet's, which take no part in its events."""

from dataclasses import replace

import numpy as np

from fleet_core.draws import keys_of, uniform
from load_agent.fleet_table import FleetTable
from load_agent.population import kinds_of
from thermofleet.inputs.plan import Plan
from thermofleet.scores.counterfactual import Counterfactual


class ControlGroup:
    """Its homes are drawn afresh from the fleet's stock, or at random from the rows of its file."""

    def __init__(self, plan: Plan, share: float) -> None:
        """`share` is its part of all the homes, the fleet's included."""
        fleet, table = plan.scenario.fleet, plan.fleet_table
        self._homes = max(round(fleet.agents * share / (1 - share)), 1)
        ids = [f"control-{number}" for number in range(self._homes)]
        own = FleetTable(ids)
        if table is not None:
            chances = uniform(plan.scenario.run.seed, keys_of(ids), 0, "control/home")
            numbers = (chances * fleet.agents).astype(np.int64)
            rows, labels = table.rows_of(numbers), fleet.kind_labels()
            own = FleetTable(
                ids,
                {name: column[rows] for name, column in table.columns.items()},
                [labels[code] for code in kinds_of(fleet, numbers, table).tolist()],
                None if table.schedules is None else [table.schedules[row] for row in rows.tolist()],
            )
        group = fleet.model_copy(update={"agents": self._homes, "single_agents": 0})
        scenario = plan.scenario.model_copy(update={"fleet": group})
        self._unsteered = Counterfactual(replace(plan, scenario=scenario, fleet_table=own))

    def kw_per_home(self, round_number: int) -> float:
        return self._unsteered.power_kw(round_number, ()) / self._homes
