"""The true description of loads that announce only a nameplate. It is for scoring, never for control."""

import copy

import numpy as np

from fleet_core.arrays import Ints
from fleet_core.draws import keys_of
from fleet_core.loads.parameters import Parameters
from load_agent.population import FleetTable, stocks_of
from thermofleet.inputs.plan import Plan


def true_info(plan: Plan, announced: Parameters, positions: Ints, numbers: Ints) -> Parameters:
    """`announced`, with the exact `info` of the emulated loads of these `numbers` at these `positions`."""
    fleet, table = plan.scenario.fleet, plan.fleet_table or FleetTable()
    if fleet.telemetry.info == "exact":
        return announced
    true, keys = copy.deepcopy(announced), keys_of(table.ids_of(numbers.tolist()))
    for stock in stocks_of(fleet, plan.scenario.run.seed, numbers, keys, table):
        true.put(positions[stock.rows], stock.parameters)
    return true


def true_roster_info(plan: Plan, announced: Parameters, position_of: Ints) -> Parameters:
    """The same for a whole roster. `position_of` is each emulated load's place in it, or -1."""
    numbers = np.flatnonzero((position_of >= 0) & (position_of < len(announced)))
    return true_info(plan, announced, position_of[numbers], numbers)
