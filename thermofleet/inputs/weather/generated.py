"""Summer days without a file: a daily cycle of temperature, sun by day, and a heat wave."""

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.draws import keys_of, uniform
from fleet_core.errors import BadInputError
from thermofleet.inputs.dates import DateError, wall_time_s
from thermofleet.inputs.tables.stamps import DAY_S
from thermofleet.inputs.weather.reader import WeatherSeries
from thermofleet.scenario.run_calendar import RunCalendar
from thermofleet.scenario.weather import SummerDays

_STEP_S = 1800.0
# The hours are our choice, for a summer at middle latitudes on summer time.
_COOLEST_H, _HOTTEST_H = 6.0, 16.0
_SUNRISE_H, _SUNSET_H = 6.0, 20.0
_HOURS_TO_FULL_SUN = 2.0
"""The mean sun on walls is nearly level through the day, since a high sun only grazes them."""


def summer_days(
    days: SummerDays, solar_w_per_m2: float, calendar: RunCalendar, span_s: float, run_up_s: float
) -> WeatherSeries:
    """From `run_up_s` before the start. A date has the same weather in every run, whatever the seed."""
    steps = np.arange(-np.ceil(run_up_s / _STEP_S), np.ceil(span_s / _STEP_S) + 2)
    times_s = steps * _STEP_S + 0.0
    # The sun takes no notice of a change of the clocks.
    day, hour = np.divmod((calendar.start_wall_s + times_s) / 3600, 24)
    dates = np.arange(day[0] - 1, day[-1] + 2)
    warmer_c = _warmer_c(days, dates, calendar)
    turns_h = (24 * dates[:, None] + [_COOLEST_H, _HOTTEST_H]).ravel()
    turns_c = (warmer_c[:, None] + [days.low_c, days.high_c]).ravel()
    # Half a cosine joins each low to the next high, and each high to the next low.
    turn, share = np.divmod(np.interp(24 * day + hour, turns_h, np.arange(len(turns_h))), 1)
    temp_c = np.interp(turn + (1 - np.cos(np.pi * share)) / 2, np.arange(len(turns_c)), turns_c).round(3)
    daylight = np.clip(np.minimum(hour - _SUNRISE_H, _SUNSET_H - hour) / _HOURS_TO_FULL_SUN, 0, 1)
    met_c = temp_c[times_s >= 0]
    account = f"Weather: generated days from {calendar.first_day}, {met_c.min():.1f} to {met_c.max():.1f} °C"
    columns = {"temp_c": temp_c, "solar_w_per_m2": (solar_w_per_m2 * daylight).round(3)}
    return WeatherSeries(times_s, columns, {}, account)


def _warmer_c(days: SummerDays, dates: Floats, calendar: RunCalendar) -> Floats:
    """How far each day lies above the usual one. `dates` count days from 1970."""
    keys = keys_of(str(int(date)) for date in dates)
    warmer_c: Floats = days.day_to_day_c * (2 * uniform(0, keys, 0, "weather/day") - 1)
    if days.heat_wave is None:
        return warmer_c
    bounds = []
    for text in days.heat_wave:
        try:
            bounds.append(wall_time_s(text, calendar) // DAY_S)
        except DateError as error:
            raise BadInputError(f"weather.days.heat_wave: {text!r} {error}") from None
    first, last = bounds
    if last < first:
        raise BadInputError("weather.days.heat_wave ends before it begins: give its first day, then its last")
    # The day before and the day after get half of it.
    return warmer_c + days.heat_wave_c * np.interp(dates, [first - 2, first, last, last + 2], [0, 1, 1, 0])
