"""Say before a run when it asks for what the fleet cannot draw, as a file in the wrong unit does."""

import logging
from collections.abc import Iterator
from itertools import islice

import numpy as np

from aggregator.dispatch.live.echo import is_far_from_natural
from fleet_core.arrays import Floats
from fleet_core.loads.parameters import Parameters
from load_agent.population import FleetTable, populate
from thermofleet.inputs.signal.setpoint import Signal, offset_kw
from thermofleet.inputs.tables.stamps import spell_duration
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.timing import lost_requests, rounded_times

_log = logging.getLogger(__name__)

# A unit draws more than its rating in extreme weather, but not this much more.
_FAR_ABOVE_RATING = 1.25
_SAMPLED_LOADS = 2000
_SAMPLED_ROUNDS = 500
_SAMPLED_WEATHERS = 9
_REMEDY = "Check the signal's unit, --baseline-kw and --capacity-kw, or the fleet's size"


def emulated_sample(scenario: Scenario, table: FleetTable | None) -> tuple[Parameters, float]:
    """Some of the fleet, and how many loads each stands for. A file may be sorted, so it is taken whole."""
    fleet = scenario.fleet
    count = fleet.agents if table is not None else min(fleet.agents, _SAMPLED_LOADS)
    return populate(fleet, scenario.run.seed, range(count), table).parameters, fleet.agents / count


def warn_of_reach(
    scenario: Scenario, signal: Signal, ambient_c: Floats, loads: Parameters, scale: float = 1.0
) -> None:
    """Log a line for each request that `scale` times these loads are far from able to meet."""
    weathers_c = np.linspace(ambient_c.min(), ambient_c.max(), _SAMPLED_WEATHERS)
    draws_kw = [scale * loads.natural_kw(temp_c) for temp_c in weathers_c]
    rounds = np.linspace(1, len(ambient_c), min(len(ambient_c), _SAMPLED_ROUNDS)).astype(np.int64)
    natural_kw = np.interp(ambient_c[rounds - 1], weathers_c, draws_kw)
    count = round(len(loads) * scale)
    fleet = "the one load" if count == 1 else f"the {count:,} loads"
    most_kw = scale * float(np.maximum(loads.rated_kw, loads.backup_kw).sum())
    lines = [*_unfit_events(scenario, max(draws_kw), fleet), *rounded_times(scenario)]
    # Only a stored run gets this far with a lost request. Any other has been refused.
    lines += islice(lost_requests(scenario), 1)
    if not scenario.signal.asks_nothing:
        asked_kw = np.array(
            [_setpoint_kw(scenario, signal, *at) for at in zip(rounds.tolist(), natural_kw, strict=True)]
        )
        lines += _far_setpoint(asked_kw, float(natural_kw.mean()), most_kw, fleet)
    for line in lines:
        _log.warning("%s", line)


def _setpoint_kw(scenario: Scenario, signal: Signal, round_number: int, natural_kw: float) -> float:
    moved_kw = offset_kw(scenario.signal.changes, (round_number - 1) * scenario.run.round_s)
    return max(signal.at(round_number, lambda: natural_kw)[0] + moved_kw, 0.0)


def _far_setpoint(asked_kw: Floats, natural_kw: float, most_kw: float, fleet: str) -> Iterator[str]:
    mean_kw = float(asked_kw.mean())
    if asked_kw.max() > _FAR_ABOVE_RATING * most_kw:
        yield (
            f"the setpoint reaches {_kw(asked_kw.max())}, but {fleet} cannot draw more than "
            f"{_kw(most_kw)}. {_REMEDY}"
        )
    elif is_far_from_natural(mean_kw, natural_kw):
        yield (
            f"the setpoint averages {_kw(mean_kw)}, but in this weather {fleet} cannot stay far from "
            f"{_kw(natural_kw)} for long. {_REMEDY}"
        )


def _unfit_events(scenario: Scenario, natural_kw: float, fleet: str) -> Iterator[str]:
    events, length_s = scenario.signal.events, scenario.run.rounds * scenario.run.round_s
    largest_kw = max((event.reduction_kw or 0.0 for event in events), default=0.0)
    if largest_kw > _FAR_ABOVE_RATING * natural_kw:
        yield (
            f"an event asks for {_kw(largest_kw)} less, but in this weather {fleet} cannot shed more than "
            f"about {_kw(natural_kw)}. Lower its reduction_kw, or give reduction_share"
        )
    last_s = max((event.over_s for event in events), default=0.0)
    if last_s > length_s + 1e-6:
        yield (
            f"an event lasts until {spell_duration(last_s)}, but the run ends after "
            f"{spell_duration(length_s)}. Give a longer --duration"
        )


def _kw(power_kw: float) -> str:
    return f"{power_kw:,.0f} kW" if power_kw >= 100 else f"{power_kw:.3g} kW"
