"""The natural baseline of houses and tanks: what they would draw on their thermostats alone.

A first-order `info` cannot give that through a day's sun and showers. So the laboratory runs a private
copy of the fleet, which it builds from the scenario as a host does, and smooths the copy's power.
"""

from typing import Self

import numpy as np

from fleet_core.loads.rules import rounds_in
from load_agent.loads import LoadGroup
from load_agent.population import kinds_of
from load_agent.sample import sampled_stocks
from thermofleet.inputs.plan import Plan

MOST_LOADS_A_KIND = 20_000
"""Of a larger fleet, an even sample stands for the rest."""
# Longer steps shift the tanks' cycles, which shows in the quiet hours of the night.
_LEAST_STEP_S = 15.0
# The copy takes the weather every minute, or every five where the fleet itself takes longer steps.
_ROUND_S, _COARSE_ROUND_S = 60.0, 300.0
_BLOCK_S = 900.0


class NaturalDraw:
    """The smoothed power of a plan's loads, but for the paper's. It keeps each quarter hour's energy."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._round_s = _COARSE_ROUND_S if plan.scenario.fleet.step_s > _LEAST_STEP_S else _ROUND_S
        kinds = kinds_of(plan.scenario.fleet, np.arange(plan.scenario.fleet.agents), plan.fleet_table)
        # An exact `info` gives the natural draw by itself.
        codes = [code for code, kind in enumerate(plan.scenario.fleet.kinds()) if not kind.has_exact_model]
        self.loads = int(np.isin(kinds, codes).sum())
        self._groups: list[tuple[LoadGroup, float]] = []
        self._block_kw: list[float] = []

    def __deepcopy__(self, _: object) -> Self:
        """Its answers follow from the plan alone, so the copies of a simulation can share it."""
        return self

    def in_round_kw(self, round_number: int) -> float:
        round_s = self._plan.scenario.run.round_s
        start, end = (round_number - 1) * round_s / _BLOCK_S, round_number * round_s / _BLOCK_S
        energy = sum(
            self._energy(block, min(end - block, 1.0)) - self._energy(block, max(start - block, 0.0))
            for block in range(int(start), int(end) + 1)
        )
        return max(energy / (end - start), 0.0)

    def _energy(self, block: int, share: float) -> float:
        """Up to this share of a block, under a parabola with its mean that meets its neighbours halfway."""
        while len(self._block_kw) < block + 2:
            self._block_kw.append(self._run_block(len(self._block_kw)))
        before_kw, mean_kw, after_kw = (self._block_kw[max(at, 0)] for at in (block - 1, block, block + 1))
        left_kw, right_kw = (before_kw + mean_kw) / 2, (mean_kw + after_kw) / 2
        bulge_kw = mean_kw - (left_kw + right_kw) / 2
        return left_kw * share + (right_kw - left_kw) * share**2 / 2 + bulge_kw * share**2 * (3 - 2 * share)

    def _run_block(self, block: int) -> float:
        plan, run, total_kw = self._plan, self._plan.scenario.run, 0.0
        self._groups = self._groups or self._build()
        rounds = round(_BLOCK_S / self._round_s)
        for row in range(block * rounds, (block + 1) * rounds):
            midway = plan.weather_at(int((row + 0.5) * self._round_s / run.round_s) + 1)
            weather = midway._replace(clock_s=plan.scenario.weather.clock_s(row * self._round_s))
            for group, weight in self._groups:
                total_kw += weight * group.unsteered_kw(row + 1, weather).sum()
        return float(total_kw) / rounds

    def _build(self) -> list[tuple[LoadGroup, float]]:
        plan, fleet, seed = self._plan, self._plan.scenario.fleet, self._plan.scenario.run.seed
        steps, groups = rounds_in(self._round_s, max(fleet.step_s, _LEAST_STEP_S)), []
        for stock, weight in sampled_stocks(fleet, seed, plan.fleet_table, MOST_LOADS_A_KIND):
            if not stock.kind.has_exact_model:
                group = LoadGroup(fleet, stock, seed, self._round_s, steps)
                group.begin(1, plan.weather_at(1), fleet.start == "steady", plan.history())
                groups.append((group, weight))
        return groups
