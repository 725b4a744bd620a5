"""What stands in for the quantities that a weather file does not give, each with the words that say so."""

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.tables.stamps import DAY_S
from thermofleet.inputs.tables.table import Table
from thermofleet.inputs.weather.air import Site
from thermofleet.inputs.weather.calendar import WeatherTimeline
from thermofleet.inputs.weather.sun import sine_of_height
from thermofleet.inputs.weather.zones import Zones
from thermofleet.scenario.weather import WeatherSettings

_FULL_DAYLIGHT = np.sin(np.radians(15))
"""The sine of the height at which the sun has its full strength on walls, about an hour after it rises."""
_STEP_S = 900.0


def humidity_assumption(settings: WeatherSettings) -> str:
    return f"a humidity of {settings.humidity:.0%} (weather.humidity)"


def stand_in_sun(
    table: Table,
    times_s: Floats,
    columns: dict[str, Floats],
    timeline: WeatherTimeline | None,
    site: Site,
    settings: WeatherSettings,
) -> tuple[Floats, dict[str, Floats], str]:
    """The times and columns with the scenario's sun added by day, and the words for that.

    `timeline` is None for a file that tells no time of day. The scenario's constant then holds.
    """
    if not settings.solar_w_per_m2:
        return times_s, columns, "no sun (weather.solar_w_per_m2 is 0)"
    sun = f"{settings.solar_w_per_m2:g} W/m² of sun (weather.solar_w_per_m2)"
    knots_s = np.union1d(times_s, np.arange(times_s[0], times_s[-1], _STEP_S).round(3))
    if timeline is None:
        if (_height_by_the_clock(settings.time_of_day_s + knots_s) < -_FULL_DAYLIGHT).any():
            table.warn(
                f"it tells no time of day, so {sun} shines through the night: "
                "give it times such as 13:00, or a column solar_w_per_m2"
            )
        return times_s, columns, f"{sun} throughout"
    if site.lacking:
        height = _height_by_the_clock(timeline.time_of_day_s + knots_s)
        hours = "from 06:00 to 18:00"
    else:
        height = sine_of_height(timeline.start_unix_s + knots_s, site.latitude_deg, site.longitude_deg)
        hours = "from sunrise to sunset"
    columns = {name: np.interp(knots_s, times_s, values) for name, values in columns.items()}
    columns["solar_w_per_m2"] = settings.solar_w_per_m2 * np.clip(height / _FULL_DAYLIGHT, 0, 1).round(6)
    return knots_s, columns, f"{sun} {hours}, and none at night"


def clock_assumptions(has_clock: bool, zones: Zones, settings: WeatherSettings) -> list[str]:
    """Hot water is drawn by the site's clock, and so is the sun placed where the site is not known."""
    if not has_clock:
        hours, minutes = divmod(round(settings.time_of_day_s / 60), 60)
        return [f"a start at {hours:02}:{minutes:02} (weather.time_of_day_s)"]
    if settings.utc_offset_h is None and zones.site_s is not None and not zones.site_s.any():
        return ["that the site's clock is UTC (weather.utc_offset_h)"]
    return []


def _height_by_the_clock(clock_s: Floats) -> Floats:
    """The sine of the sun's height on the equator at an equinox, when it rises at 06:00."""
    height: Floats = -np.cos(2 * np.pi * clock_s / DAY_S)
    return height
