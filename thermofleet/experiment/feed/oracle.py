"""The oracle: a baseline from a twin of the true fleet, which no real aggregator could have.

The twin knows each house and tank exactly, and runs at least a quarter of an hour ahead of the round.
This module is the only way by which a twin reaches the aggregator.
"""

from typing import Protocol

import numpy as np

from aggregator.estimation.baseline import BaselineSource
from fleet_core.arrays import Ints
from fleet_core.loads.parameters import Parameters
from thermofleet.inputs.plan import Plan
from thermofleet.scores.natural_draw import NaturalDraw
from thermofleet.scores.true_info import true_roster_info


class EmulatedLoads(Protocol):
    """Tells which of the loads that have joined are emulated, and so have a twin."""

    position_of: Ints
    """Each emulated load's place in the roster. -1 until it is admitted."""


class OracleBaseline(BaselineSource):
    """Emulated houses and tanks count by their true models, and all other loads by their `info`."""

    is_oracle = True

    def __init__(self, plan: Plan, emulated: EmulatedLoads) -> None:
        self._plan, self._twin, self._emulated = plan, NaturalDraw(plan), emulated
        # The number of loads that were last split, those without a twin, and the twin's share that joined.
        self._split = (0, Parameters.from_rows([]), 0.0)

    @property
    def has_twins(self) -> bool:
        """False if every emulated load's `info` is exact, which leaves the oracle nothing to add."""
        return self._twin.loads > 0 or self._plan.scenario.fleet.telemetry.info == "nameplate"

    def natural_kw(self, round_number: int, ambient_c: float, loads: Parameters) -> float:
        if self._split[0] != len(loads):
            loads = true_roster_info(self._plan, loads, self._emulated.position_of)
            has_twin = np.isin(np.arange(len(loads)), self._emulated.position_of) & ~loads.has_exact_model()
            self._split = (
                len(loads),
                loads.take(~has_twin),
                float(has_twin.sum() / max(self._twin.loads, 1)),
            )
        _, others, joined_share = self._split
        others_kw = others.natural_kw(ambient_c) if len(others) else 0.0
        return others_kw + joined_share * self._twin.in_round_kw(round_number)
