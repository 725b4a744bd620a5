"""The run-up to a steady start: the weather that loads meet before their first round, and in what steps."""

from collections.abc import Callable

from fleet_core.loads.model import Weather
from fleet_core.loads.rules import rounds_in
from fleet_core.loads.weather_history import WeatherHistory

_LEAST_RUN_UP_S, _DAY_S = 3600.0, 86400.0
# Longer steps would overcool houses, and could draw more water than a tank's node holds.
_COARSE_STEP_S = 60.0
# Coarse steps distort the cycles. The last hours use finer steps, in which that distortion dies out.
_FINE_STEP_S, _FINE_S = 30.0, 3 * 3600.0


def run_up_weather(
    start_s: float, weather: Weather, history: WeatherHistory | None
) -> tuple[float, Callable[[float], Weather]]:
    """How long loads that start at `start_s` run up, and the weather at each negative time from then."""
    if history is None:
        return _LEAST_RUN_UP_S, lambda time_s: weather._replace(clock_s=weather.clock_s + time_s)
    # Loads that join late run up for a day, or for as long as the others did, but not through the whole run.
    run_up_s = min(start_s - history.first_s, max(-history.first_s, _DAY_S))
    return max(run_up_s, _LEAST_RUN_UP_S), lambda time_s: history.at(start_s + time_s)


def stages(run_up_s: float, round_s: float) -> list[tuple[range, int]]:
    """The run-up's rounds, which count up to −1, in two stages. Each has its number of steps per round."""
    first, first_fine = (-rounds_in(time_s, round_s) for time_s in (run_up_s, min(run_up_s, _FINE_S)))
    return [
        (range(first, first_fine), rounds_in(round_s, _COARSE_STEP_S)),
        (range(first_fine, 0), rounds_in(round_s, _FINE_STEP_S)),
    ]
