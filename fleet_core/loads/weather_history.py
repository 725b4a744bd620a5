"""The weather at any time around a run's start, by which loads can be run before their first round."""

from collections.abc import Sequence

import numpy as np

from fleet_core.loads.model import Weather

TimedWeather = tuple[float, Weather]
"""A time from the start of round 1, negative before it, and the weather then."""


class WeatherHistory:
    """The weather at some ascending times. It follows straight lines between them, and holds outside them."""

    def __init__(self, known: Sequence[TimedWeather]) -> None:
        self._times_s = np.array([time_s for time_s, _ in known])
        self._columns = [np.array(column) for column in zip(*(one for _, one in known), strict=True)]
        self.first_s = known[0][0]

    def at(self, time_s: float) -> Weather:
        weather = Weather(*(float(np.interp(time_s, self._times_s, column)) for column in self._columns))
        # Before the first known time the weather is held constant, but the time of day must still move.
        return weather._replace(clock_s=weather.clock_s + min(time_s - self.first_s, 0.0))
