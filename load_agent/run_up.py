"""The run-up to a steady start: the weather that loads meet before their first round, and in what steps."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fleet_core.loads.model import Weather
from fleet_core.loads.rules import rounds_in
from fleet_core.loads.weather_history import WeatherHistory

_LEAST_RUN_UP_S = 3600.0
_FINE_STEP_S = 30.0
# Long steps distort the cycles. In this time on fine steps, the loads forget that.
_FINE_S = 3 * 3600.0


class Stage(NamedTuple):
    """Rounds of one length. Round −1 would end as the loads' first round begins."""

    rounds: range
    round_s: float
    steps: int


def run_up_weather(
    start_s: float, weather: Weather, history: WeatherHistory | None
) -> tuple[float, Callable[[float], Weather]]:
    """How long loads that start at `start_s` run up, and the weather at each negative time from then."""
    if history is None:
        return _LEAST_RUN_UP_S, lambda time_s: weather._replace(clock_s=weather.clock_s + time_s)
    # Loads that join late run up for a day, or for as long as the others did, but not through the whole run.
    run_up_s = min(start_s - history.first_s, max(-history.first_s, 86400.0))
    return max(run_up_s, _LEAST_RUN_UP_S), lambda time_s: history.at(start_s + time_s)


def stages(run_up_s: float, fine_round_s: float, longest_step_s: float) -> Iterator[Stage]:
    """The last hours go in fine steps, and those before them in the longest that the model can take."""
    if run_up_s > _FINE_S:
        first, stop = (-math.floor(time_s / longest_step_s) for time_s in (run_up_s, _FINE_S))
        yield Stage(range(first, stop), longest_step_s, 1)
    fine_rounds = rounds_in(min(run_up_s, _FINE_S), fine_round_s)
    yield Stage(range(-fine_rounds, 0), fine_round_s, rounds_in(fine_round_s, _FINE_STEP_S))
