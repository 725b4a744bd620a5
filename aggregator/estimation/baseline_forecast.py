"""A baseline that a real aggregator could have: a model of the fleet's past power, in the present weather.

While the fleet is left alone, its reported power corrects the model for the coming hours, and joins the
history to which the model is fitted again each day. Power that the aggregator steered is never learnt from.
"""

from collections.abc import Callable

import numpy as np

from aggregator.estimation.baseline import BaselineSource
from aggregator.estimation.baseline_model import BaselineModel
from aggregator.estimation.battery import Battery
from aggregator.estimation.power_history import (
    DAY_S,
    INTERVAL_S,
    MOST_HISTORY_S,
    PowerHistory,
    drivers_after,
)
from fleet_core.arrays import Floats
from fleet_core.loads.model import Weather
from fleet_core.loads.parameters import Parameters

# The values below are design choices, with no published source.
SETTLING_S = 3 * 3600.0
"""For this long after it was last steered, a fleet still draws what the steering caused."""
# The correction is a moving mean of the model's recent misses. It fades while nothing is learnt.
_MISS_HALF_LIFE_S, _FADING_HALF_LIFE_S = 3600.0, 6 * 3600.0
# With less of the fleet heard than this, the rest cannot be inferred.
_LEAST_HEARD_SHARE = 0.9
_MOST_INTERVALS = round(MOST_HISTORY_S / INTERVAL_S)


class ForecastBaseline(BaselineSource):
    """Forecasts each round's natural draw from the fleet's history, the time of day and the weather so far.

    If the history is that of `history_loads` loads, the forecast is scaled to the number that have joined.
    With None it is the whole fleet's. `drivers` are those as the run starts, and `weather_at` is asked only
    for rounds that have begun.
    """

    is_forecast = True
    SAVED = (
        "_learnt",
        "_model",
        "_fitted_s",
        "_drivers",
        "_drivers_s",
        "_miss_kw",
        "_miss_s",
        "_settled_s",
        "_interval_sum",
        "_interval_rounds",
    )

    def __init__(
        self,
        history: PowerHistory,
        history_loads: int | None,
        drivers: Floats,
        weather_at: Callable[[int], Weather],
        round_s: float,
    ) -> None:
        self._history, self._history_loads = history, history_loads
        self._weather_at, self._round_s = weather_at, round_s
        self._learnt: Floats = history.rows[:0]
        # What the history says nothing of, such as the sun in a file of meter readings, is ignored.
        self._is_recorded = history.drivers[:, 0].any(axis=0)
        self._drivers, self._drivers_s = drivers * self._is_recorded, 0.0
        self._miss_kw = self._miss_s = self._settled_s = 0.0
        self._interval_sum, self._interval_rounds = np.zeros(history.rows.shape[1]), 0
        self._fit()

    def natural_kw(self, round_number: int, ambient_c: float, loads: Parameters) -> float:
        time_s, clock_s = self._advance(round_number)
        modelled_kw = self._model.power_kw(np.array([clock_s]), self._drivers[np.newaxis]).item()
        return max(modelled_kw + self._correction_kw(time_s), 0.0) * self._scale(loads)

    def error_kw(self, round_number: int, loads: Parameters) -> float:
        return self._model.error_kw(self._weather_at(round_number).clock_s) * self._scale(loads)

    def learn(self, round_number: int, battery: Battery, is_steered: bool, loads: Parameters) -> None:
        time_s, clock_s = self._advance(round_number)
        if is_steered:
            self._settled_s = time_s + self._round_s + SETTLING_S
        if time_s < self._settled_s or battery.heard_share < _LEAST_HEARD_SHARE:
            self._interval_rounds = 0
            return
        power_kw = battery.power_kw / battery.heard_share / self._scale(loads)
        row = PowerHistory.row(time_s, clock_s, power_kw, self._drivers)
        self._interval_sum = self._interval_sum + row if self._interval_rounds else row
        self._interval_rounds += 1
        if self._interval_rounds * self._round_s >= INTERVAL_S:
            self._take(self._interval_sum / self._interval_rounds)
            self._interval_rounds = 0

    def _advance(self, round_number: int) -> tuple[float, float]:
        """Bring the drivers up to the round's start, and return that as a time in the run and of the day."""
        time_s, weather = (round_number - 1) * self._round_s, self._weather_at(round_number)
        if time_s > self._drivers_s:
            outdoors = (
                np.array([weather.ambient_c, weather.solar_w_per_m2, weather.humidity]) * self._is_recorded
            )
            self._drivers = drivers_after(self._drivers, outdoors, time_s - self._drivers_s)
            self._drivers_s = time_s
        return time_s, weather.clock_s

    def _take(self, row: Floats) -> None:
        self._learnt = np.vstack([self._learnt, row])[-_MOST_INTERVALS:]
        newest = PowerHistory(row[np.newaxis])
        if newest.times_s.item() >= self._fitted_s + DAY_S:
            self._fit()
        else:
            self._correct(newest)

    def _fit(self) -> None:
        history = PowerHistory(np.vstack([self._history.rows, self._learnt])[-_MOST_INTERVALS:])
        self._model, self._fitted_s = BaselineModel.fit(history), max(float(history.times_s[-1]), 0.0)
        last_day = history.since(history.times_s[-1] - DAY_S)
        self._miss_kw, self._miss_s = 0.0, float(last_day.times_s[0]) - INTERVAL_S
        self._correct(last_day)

    def _correct(self, intervals: PowerHistory) -> None:
        misses_kw = intervals.power_kw - self._model.power_kw(intervals.clocks_s, intervals.drivers)
        for time_s, miss_kw in zip(intervals.times_s.tolist(), misses_kw.tolist(), strict=True):
            kept = 0.5 ** (min(time_s - self._miss_s, 3600.0) / _MISS_HALF_LIFE_S)
            self._miss_kw = kept * self._correction_kw(time_s) + (1 - kept) * miss_kw
            self._miss_s = time_s

    def _correction_kw(self, time_s: float) -> float:
        # The next interval's miss is known only half an interval after its middle.
        unlearnt_s = max(time_s - self._miss_s - 1.5 * max(INTERVAL_S, self._round_s), 0.0)
        return float(self._miss_kw * 0.5 ** (unlearnt_s / _FADING_HALF_LIFE_S))

    def _scale(self, loads: Parameters) -> float:
        return 1.0 if self._history_loads is None else len(loads) / self._history_loads
