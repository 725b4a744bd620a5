"""The fleet's past, emulated: what its meters would have recorded in the days before the run.

A copy of the fleet runs on its thermostats, in the weather of those days, and stops where the run begins.
Only its total power in each quarter hour reaches the aggregator.
"""

import pickle
from hashlib import sha256

import numpy as np

from aggregator.estimation.power_history import INTERVAL_S, PowerHistory
from fleet_core.arrays import Floats
from fleet_core.loads.model import Weather
from load_agent.loads import LoadGroup
from load_agent.sample import sampled_stocks
from thermofleet.inputs.history.span import WARM_UP_S
from thermofleet.inputs.plan import Plan

_MOST_LOADS_A_KIND = 5000
_ROUND_S, _STEP_S = 300.0, 60.0
# A study runs the same fleet and seed many times, so the newest pasts are kept, by all that decides them.
_known: dict[bytes, PowerHistory] = {}
_MOST_KNOWN = 32


def emulated_history(plan: Plan) -> PowerHistory:
    times_s = (np.arange(-int((plan.emulated_history_s + WARM_UP_S) / INTERVAL_S), 0) + 0.5) * INTERVAL_S
    weather = plan.past_weather(times_s)
    causes = (plan.scenario.fleet, plan.scenario.run.seed, plan.fleet_table, weather)
    if (key := sha256(pickle.dumps(causes)).digest()) not in _known:
        if len(_known) >= _MOST_KNOWN:
            del _known[next(iter(_known))]
        history = PowerHistory.of(times_s, weather[:, 3], _power_kw(plan, len(times_s)), weather[:, :3])
        _known[key] = history.since(times_s[0] + WARM_UP_S)
    return _known[key]


def _power_kw(plan: Plan, intervals: int) -> Floats:
    """Rounds before the run have negative numbers, so their random draws are not those of the run."""
    fleet, seed = plan.scenario.fleet, plan.scenario.run.seed
    total_kw = np.zeros(intervals)
    for stock, weight in sampled_stocks(fleet, seed, plan.fleet_table, _MOST_LOADS_A_KIND):
        round_s = _STEP_S if stock.kind.switches_by_round else _ROUND_S
        rounds = np.arange(-round(intervals * INTERVAL_S / round_s), 0)
        midway = plan.past_weather((rounds + 0.5) * round_s)
        midway[:, 3] -= round_s / 2
        weathers = [Weather(*row) for row in midway.tolist()]
        group = LoadGroup(fleet, stock, seed, round_s, round(round_s / _STEP_S))
        group.begin(1, weathers[0], steady=False)
        power_kw = [
            group.unsteered_kw(number, weather).sum()
            for number, weather in zip(rounds.tolist(), weathers, strict=True)
        ]
        total_kw += weight * np.reshape(power_kw, (intervals, -1)).mean(axis=1)
    return total_kw
