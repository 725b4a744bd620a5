"""Sun and humidity, from those columns of a weather file that plainly give them."""

import re
from dataclasses import dataclass

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.series import headed
from thermofleet.inputs.sun import wall_sun_w_per_m2
from thermofleet.inputs.tables.table import Column, Table
from thermofleet.inputs.weather_calendar import Timeline
from thermofleet.scenario.weather import MAX_SOLAR_W_PER_M2, WeatherSettings

_IN_WATTS = r"( irradiance| radiation)?( instant)?( wh? (per )?m ?2)?$"
_HEADINGS = {
    "humidity": r"^(out(door|side) )?(rh|rhum|relh|(rel |relative ?)?humidity)( ?2 ?m)?( %| pct| percent)?$",
    "solar_w_per_m2": r"^solar w per m2$",
    "ghi": rf"^(ghi|g h|global( horizontal)?|shortwave radiation|solar (radiation|irradiance)){_IN_WATTS}",
    "dni": rf"^(dni|gb n|beam|direct normal){_IN_WATTS}",
    "dhi": rf"^(dhi|gd h|diffuse( horizontal)?){_IN_WATTS}",
}
# EPW, TMY3 and Open-Meteo give the mean over the interval that ends at a row's time.
_MEAN_SO_FAR = r"^time hh mm$|^(shortwave radiation|direct normal irradiance|diffuse radiation)(?! instant)"


@dataclass(frozen=True)
class Quantity:
    """A value for each row of a table, with NaN where it is missing."""

    values: Floats
    columns: list[Column]
    lag_s: float = 0.0
    """How long before its row's time a value holds."""


def sun_and_humidity(table: Table, timeline: Timeline, settings: WeatherSettings) -> dict[str, Quantity]:
    """By the names of the scenario keys that stand in where the file has none."""
    columns, values = {}, {}
    for name, heading in _HEADINGS.items():
        flag, wanted = f"--set weather.columns.{name}=", (settings.columns or {}).get(name)
        if column := table.choose(f"the {name}", flag, wanted, headed(table.numeric, heading)):
            read = table.numbers(column, gaps_allowed=settings.max_gap_s is not None)
            # Pyranometers read a little below 0 at night. Anything further out marks a missing value.
            is_sound = (read >= -50) & (read <= (110 if name == "humidity" else MAX_SOLAR_W_PER_M2))
            if is_sound.any():
                columns[name], values[name] = column, np.where(is_sound, np.maximum(read, 0), np.nan)
    found = {}
    if column := columns.pop("humidity", None):
        share = values.pop("humidity")
        is_percent = re.search("%|pct|percent", table.described(column)) or (share > 1.1).any()
        if is_percent and not table.has_percent_signs(column):
            share = share / 100
        found["humidity"] = Quantity(np.minimum(share, 1), [column])
    if column := columns.get("solar_w_per_m2"):
        found["solar_w_per_m2"] = Quantity(values["solar_w_per_m2"], [column])
    elif ("ghi" in values or len(values) > 1) and (site := _site(table, timeline, settings)):
        lag_s = timeline.step_s / 2 * bool(headed(table.columns, _MEAN_SO_FAR))
        sun = wall_sun_w_per_m2(timeline.stamps.steady_s() - lag_s, *site, values)
        found["solar_w_per_m2"] = Quantity(sun, list(columns.values()), lag_s)
    return found


def _site(table: Table, timeline: Timeline, settings: WeatherSettings) -> tuple[float, float] | None:
    """The latitude and longitude, if the sun's position can be worked out."""
    site, lacking = [], []
    for name, limit_deg in (("latitude", 90), ("longitude", 360)):
        given = getattr(settings, f"{name}_deg")
        stated = (
            table.stated(f"({name}|{name[:3]})( (decimal )?deg(rees)?| °)?") if given is None else [given]
        )
        if stated is not None and abs(stated[0]) <= limit_deg:
            site.append(float(stated[0]))
        else:
            lacking.append(f"weather.{name}_deg")
    lacking += ["weather.utc_offset_h"] * (timeline.stamps.utc_offset_s is None)
    if timeline.stamps.days is None:
        lacking = ["dates in the file"]
    if lacking:
        table.warn(f"its sun is not used, for want of {', '.join(lacking)}")
    return None if lacking else (site[0], site[1])
