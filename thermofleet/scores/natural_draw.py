"""The natural baseline of houses and tanks: what they would draw on their thermostats alone.

A first-order `info` cannot give that through a day's sun and showers. So the laboratory runs a private
copy of the fleet, which it builds from the scenario as a host does, and smooths the copy's power.
"""

from typing import Self

import numpy as np

from fleet_core.draws import keys_of
from load_agent.loads import LoadGroup
from load_agent.population import FleetTable, kinds_of, stocks_of
from thermofleet.inputs.plan import Plan

MOST_LOADS_A_KIND = 20_000
"""Of a larger fleet, an even sample stands for the rest."""
_MINUTE_S = 60.0
# Longer steps shift the tanks' cycles, which shows in the quiet hours of the night.
_STEPS_A_MINUTE = 4
_BLOCK_MINUTES = 15
_BLOCK_S = _BLOCK_MINUTES * _MINUTE_S


class NaturalDraw:
    """The smoothed power of a plan's loads, but for the paper's. It keeps each quarter hour's energy."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._kinds = kinds_of(plan.scenario.fleet, np.arange(plan.scenario.fleet.agents), plan.fleet_table)
        # An exact `info` gives the natural draw by itself.
        self._codes = [
            code for code, kind in enumerate(plan.scenario.fleet.kinds()) if not kind.has_exact_model
        ]
        self.loads = int(np.isin(self._kinds, self._codes).sum())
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
        for minute in range(block * _BLOCK_MINUTES, (block + 1) * _BLOCK_MINUTES):
            midway = int((minute + 0.5) * _MINUTE_S / run.round_s) + 1
            weather = plan.weather_at(midway)._replace(
                clock_s=plan.scenario.weather.clock_s(minute * _MINUTE_S)
            )
            for group, weight in self._groups:
                total_kw += (
                    weight * group.step(minute + 1, weather, group.control.on, None, None).power_kw.sum()
                )
        return float(total_kw) / _BLOCK_MINUTES

    def _build(self) -> list[tuple[LoadGroup, float]]:
        fleet, seed = self._plan.scenario.fleet, self._plan.scenario.run.seed
        table, groups = self._plan.fleet_table or FleetTable(), []
        for code in self._codes:
            numbers = np.flatnonzero(self._kinds == code)
            count = min(len(numbers), MOST_LOADS_A_KIND)
            sample = numbers[np.arange(count) * len(numbers) // max(count, 1)]
            for stock in stocks_of(fleet, seed, sample, keys_of(table.ids_of(sample.tolist())), table):
                group = LoadGroup(fleet, stock, seed, _MINUTE_S, _STEPS_A_MINUTE)
                group.begin(1, self._plan.weather_at(1), fleet.start == "steady", self._plan.history())
                groups.append((group, len(numbers) / count))
        return groups
