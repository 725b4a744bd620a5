"""Start a forecast baseline from the fleet's past, which is emulated or comes from the user's meters."""

import numpy as np

from aggregator.estimation.baseline_forecast import ForecastBaseline
from aggregator.estimation.power_history import DAY_S, INTERVAL_S, PowerHistory, drivers_through
from thermofleet.experiment.feed.past import emulated_history
from thermofleet.inputs.history.reader import MeterSeries
from thermofleet.inputs.plan import Plan

# Where the dates do not place a history just before the run, it counts as too old to correct the forecast.
_STALE_S = 7 * DAY_S


def forecast_baseline(plan: Plan) -> ForecastBaseline:
    scenario, last_day_s = plan.scenario, np.arange(-DAY_S, 1.0, INTERVAL_S)
    drivers = drivers_through(last_day_s, plan.past_weather(last_day_s)[:, :3])[-1]
    if plan.meter_series is None:
        history, loads = emulated_history(plan), scenario.fleet.agents
    else:
        history, loads = _metered_history(plan.meter_series, scenario.weather.start_wall_s()), None
    return ForecastBaseline(history, loads, drivers, plan.weather_at, scenario.run.round_s)


def _metered_history(series: MeterSeries, start_s: float | None) -> PowerHistory:
    known = ~np.isnan(series.power_kw)
    clocks_s = series.starts_s[known] + (series.starts_s[1] - series.starts_s[0]) / 2
    if start_s is None or start_s < clocks_s[-1]:
        start_s = clocks_s[-1] + _STALE_S
    outdoors = np.column_stack([series.temp_c[known], np.zeros((len(clocks_s), 2))])
    return PowerHistory.of(clocks_s - start_s, clocks_s, series.power_kw[known], outdoors)
