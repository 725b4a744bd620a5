"""From a fitted house's rates to a fleet file's kilowatts, by the unit's rating or its meter."""

import numpy as np

from thermofleet.inputs.logs.readings import UnusableLogError
from thermofleet.studies.fit.fitted_home import House
from thermofleet.studies.fit.season import Season
from thermofleet.studies.fit.thermal import Thermal

_FAN_SHARE = 0.05
"""Of the rating, about as in the built-in houses."""
_LEAST_METERED_ROWS = 12
_TIME_CONSTANT_LIMITS_H = (2.0, 150.0)
_UNIT_LIMITS_C_PER_H = (0.05, 20.0)


def metered_rating_kw(season: Season) -> float | None:
    """What running adds to the meter's reading, moved to the weather at which units are rated."""
    is_metered = np.isfinite(season.power_kw) & (season.backup == 0)
    # A log of states counts a row as running even if the unit started or stopped in it.
    runs = is_metered & (
        np.minimum(season.duty, np.minimum(np.roll(season.duty, 1), np.roll(season.duty, -1))) > 0.99
    )
    if runs.sum() < _LEAST_METERED_ROWS:
        runs = is_metered & (season.duty > 0.5)
    rests = is_metered & (season.duty == 0)
    if min(runs.sum(), rests.sum()) < _LEAST_METERED_ROWS:
        return None
    weather = [season.kind.info_weather, *(season.weather[row] for row in np.flatnonzero(runs))]
    capacity_share, cop_share, _ = np.array([season.kind.curves(one) for one in weather]).T
    draw = capacity_share / cop_share
    share_of_rating = (_FAN_SHARE + (1 - _FAN_SHARE) * draw[1:] / draw[0]) * season.duty[runs]
    return float(np.median((season.power_kw[runs] - np.median(season.power_kw[rests])) / share_of_rating))


def house_columns(thermal: Thermal, season: Season, rated_kw: float) -> House:
    """The COP is the kind's usual one. Another would scale every thermal value alike, and change no power."""
    rates, gains, kind = thermal.rates, thermal.gains, season.kind
    _, cop_share, sensible_share = kind.curves(kind.info_weather)
    fan_kw = _FAN_SHARE * rated_kw
    heat_kw = abs((rated_kw - fan_kw) * kind.default_cop * cop_share * sensible_share + fan_kw)
    whole_kwh_per_c = heat_kw / rates.unit_c_per_h
    air_kwh_per_c = whole_kwh_per_c / (1 + rates.mass_ratio)
    house = {
        "rated_kw": rated_kw,
        "cop": kind.default_cop,
        "fan_kw": fan_kw,
        "envelope_kw_per_c": whole_kwh_per_c / rates.time_constant_h,
        "coupling_kw_per_c": air_kwh_per_c * rates.coupling_per_h,
        "air_kwh_per_c": air_kwh_per_c,
        "mass_kwh_per_c": whole_kwh_per_c - air_kwh_per_c,
        "aperture_m2": gains.sun * whole_kwh_per_c,
        "internal_gain_kw": gains.constant * whole_kwh_per_c,
        "gain_cos1_kw": gains.cos1 * whole_kwh_per_c,
        "gain_sin1_kw": gains.sin1 * whole_kwh_per_c,
        "gain_cos2_kw": gains.cos2 * whole_kwh_per_c,
        "gain_sin2_kw": gains.sin2 * whole_kwh_per_c,
    }
    if kind.has_strips:
        house["strip_kw"] = gains.backup * whole_kwh_per_c
    return {name: round(value, 4) + 0.0 for name, value in house.items()}


def check_physical(thermal: Thermal, house: House, season: Season) -> None:
    rates = thermal.rates
    for name, value, (low, high) in (
        ("its time constant in hours", rates.time_constant_h, _TIME_CONSTANT_LIMITS_H),
        ("its unit's effect in °C an hour", rates.unit_c_per_h, _UNIT_LIMITS_C_PER_H),
        *((name, value, season.kind.limits[name]) for name, value in house.items()),
    ):
        if not low <= value <= high:
            raise UnusableLogError(
                f"the fit is not physical: {name} is {value:.3g}, outside {low:g} to {high:g}. "
                "Check the rating and the log's columns, or give a longer log"
            )
