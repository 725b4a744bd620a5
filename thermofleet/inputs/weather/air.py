"""Sun and humidity, from those columns of a weather file that plainly give them."""

import re
import shlex
from dataclasses import dataclass

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.series import headed
from thermofleet.inputs.tables.cells import words
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table, listed
from thermofleet.inputs.weather.calendar import WeatherTimeline
from thermofleet.inputs.weather.formats import IRRADIANCE_OFFSET
from thermofleet.inputs.weather.sun import sine_of_height, wall_sun_w_per_m2
from thermofleet.scenario.weather import MAX_SOLAR_W_PER_M2, WeatherSettings

_IN_WATTS = r"( irradiance| radiation)?( instant)?( k?wh? (per )?m ?2)?$"
_HEADINGS = {
    "humidity": r"^(out(door|side) )?(rh|rhum|relh|(rel |relative ?)?humidity)( ?2 ?m)?( %| pct| percent)?$",
    "solar_w_per_m2": r"^solar w per m2$",
    "ghi": rf"^(ghi|g h|global( horizontal)?|shortwave radiation|solar ?(radiation|irradiance)){_IN_WATTS}",
    "dni": rf"^(dni|gb n|beam|direct normal){_IN_WATTS}",
    "dhi": rf"^(dhi|gd h|diffuse( horizontal)?){_IN_WATTS}",
    "bhi": rf"^(bhi|dirhi|(beam|direct) horizontal){_IN_WATTS}",
}
# Headings that leave a doubt. Such a column is named to the user, with its likeliest key, and is not read.
_LOOKS_LIKE = {
    "humidity": r"hum|feucht|\b(rh|rf|relh)",
    "dni": r"dni|\bgb n\b|normal",
    "dhi": r"dhi|dif|\bgd\b|^d( w m2)?$",
    "bhi": r"bhi|dirhi|dire[ck]t(?!ion)|beam|\bgb\b|^b( w m2)?$",
    "ghi": r"ghi|glo|sol(ar|rad)|\bsun\b|rad(\b|ia)|insol|strahl|pyrano"
    r"|short ?wave|\bsw|ssrd|rsds|^g\b|w m ?2",
}
_MEANINGS = {
    "humidity": "the relative humidity outdoors",
    "ghi": "the global horizontal irradiance",
    "dni": "the direct normal irradiance",
    "dhi": "the diffuse horizontal irradiance",
    "bhi": "the direct horizontal irradiance",
}
_NO_MEASURED_SUN = (
    r"flag|source|uncert|illum|clear|clrsky|zenith|azimuth|elevation|angle"
    r"|long ?wave|\b(lw|ir|etrn?)\b"
)
_JOULES_PER_M2 = {"mj m": 1e6, "kj m": 1e3, "j cm": 1e4, "j m": 1.0}
# EPW, TMY3 and Open-Meteo give the mean over the interval that ends at a row's time.
_MEAN_SO_FAR = r"^time hh mm$|^(shortwave radiation|direct normal irradiance|diffuse radiation)(?! instant)"
_DUSK = -0.05
"""The sine of the sun's height, 3° below the horizon."""


@dataclass(frozen=True)
class Quantity:
    """A value for each row of a table, with NaN where it is missing."""

    values: Floats
    columns: list[Column]
    lag_s: float = 0.0
    """How long before its row's time a value holds."""


@dataclass(frozen=True)
class Site:
    """Where the weather was, and what is still lacking to work out the sun's position there."""

    latitude_deg: float
    longitude_deg: float
    lacking: list[str]


def find_site(table: Table, timeline: WeatherTimeline, settings: WeatherSettings) -> Site:
    degrees, lacking = [], []
    for name, limit_deg in (("latitude", 90), ("longitude", 360)):
        given = getattr(settings, f"{name}_deg")
        stated = (
            table.stated(f"({name}|{name[:3]})( (decimal )?deg(rees)?| °)?") if given is None else [given]
        )
        degrees.append(np.nan if stated is None else float(stated[0]))
        lacking += [f"weather.{name}_deg"] * (not abs(degrees[-1]) <= limit_deg)
    lacking += ["weather.utc_offset_h"] * (timeline.stamps.utc_offset_s is None)
    return Site(degrees[0], degrees[1], ["dates in the file"] if timeline.stamps.days is None else lacking)


def sun_and_humidity(
    table: Table, timeline: WeatherTimeline, site: Site, settings: WeatherSettings
) -> dict[str, Quantity]:
    """By the names of the scenario keys that stand in where the file has none."""
    read, chosen = {}, settings.columns or {}
    for name, heading in _HEADINGS.items():
        flag, likely = f"--set weather.columns.{name}=", headed(table.numeric, heading)
        # A column that the user gave to one quantity is not another's too.
        likely = [one for one in likely if one.heading not in chosen.values()]
        if column := table.choose(f"the {name}", flag, chosen.get(name), likely):
            values = table.numbers(column, gaps_allowed=settings.max_gap_s is not None)
            if name != "humidity":
                values = values * _w_per_m2_in_one_unit(column, timeline.step_s)
            # Pyranometers read a little below 0 at night. Anything further out marks a missing value.
            is_sound = (values >= -50) & (values <= (110 if name == "humidity" else MAX_SOLAR_W_PER_M2))
            if is_sound.any():
                read[name] = Quantity(np.where(is_sound, np.maximum(values, 0), np.nan), [column])
            else:
                table.warn(f"column {column.label} is not used, as it has no value that may be the {name}")
    taken = [one.columns[0] for one in read.values()]
    found = {}
    if humidity := read.pop("humidity", None):
        found["humidity"] = _as_a_share(table, humidity)
    elif "humidity" not in chosen:
        _name_what_was_passed_over(table, ["humidity"], taken, chosen)
    if on_walls := read.get("solar_w_per_m2"):
        found["solar_w_per_m2"] = on_walls
    elif "ghi" not in read and not ("dhi" in read and len(read) > 1):
        if read:
            columns = listed([one.columns[0] for one in read.values()])
            keys = "weather.columns.ghi, dni or bhi" if "dhi" in read else "weather.columns.ghi or dhi"
            table.warn(f"column {columns} is not used, as it is only a part of the sun: also give {keys}")
        _name_what_was_passed_over(table, ["dni", "dhi", "bhi", "ghi"], taken, chosen)
    elif site.lacking:
        columns = listed([one.columns[0] for one in read.values()])
        table.warn(f"its sun, in column {columns}, is not used, for want of {', '.join(site.lacking)}")
    else:
        found["solar_w_per_m2"] = _wall_sun(table, timeline, site, read)
    return found


def _w_per_m2_in_one_unit(column: Column, step_s: float) -> float:
    """An energy is that of one row's interval."""
    if joules := _joules_per_m2(column):
        return joules / (step_s or np.nan)
    heading = words(column.heading)
    per_hour = 3600 / (step_s or np.nan) if re.search(r"\bk?wh\b", heading) else 1.0
    return per_hour * (1000 if re.search(r"\bkwh?\b", heading) else 1)


def _joules_per_m2(column: Column) -> float | None:
    heading = words(column.heading).replace(" per ", " ")
    return next((size for unit, size in _JOULES_PER_M2.items() if re.search(rf"\b{unit}", heading)), None)


def _as_a_share(table: Table, humidity: Quantity) -> Quantity:
    (column,), share = humidity.columns, humidity.values
    is_percent = re.search("%|pct|percent", table.described(column)) or (share > 1.1).any()
    if is_percent and not table.has_percent_signs(column):
        share = share / 100
    return Quantity(np.minimum(share, 1), [column])


def _name_what_was_passed_over(
    table: Table, names: list[str], taken: list[Column], chosen: dict[str, str]
) -> None:
    others = [one for one in table.numeric if one not in taken and not headed([one], _NO_MEASURED_SUN)]
    for name in names:
        alike = headed(others, _LOOKS_LIKE[name])
        others = [one for one in others if one not in alike]
        alike = [one for one in alike if not headed([one], _HEADINGS[name])]
        if alike and chosen.get(name, "").lower() != NO_COLUMN:
            unit = " (in W/m², unless its heading has another unit)" * (name != "humidity")
            flag = shlex.quote(f"weather.columns.{name}={alike[0].heading[:60]}")
            subject = "it" if len(alike) == 1 else alike[0].label
            remedy = f"If {subject} is {_MEANINGS[name]}{unit}, add --set {flag}"
            table.warn(f"column {listed(alike)} is not read. {remedy}")


def _wall_sun(table: Table, timeline: WeatherTimeline, site: Site, read: dict[str, Quantity]) -> Quantity:
    columns = [one.columns[0] for one in read.values()]
    irradiance = {name: one.values for name, one in read.items()}
    if (beam := irradiance.pop("bhi", None)) is not None:
        if "ghi" not in irradiance:
            irradiance["ghi"] = beam + irradiance["dhi"]
        irradiance.setdefault("dhi", np.maximum(irradiance["ghi"] - beam, 0))
    if (offset_h := table.stated(IRRADIANCE_OFFSET)) is not None and abs(offset_h[0]) <= 1:
        lag_s = -3600 * float(offset_h[0])
    else:
        is_mean = headed(table.columns, _MEAN_SO_FAR) or any(map(_joules_per_m2, columns))
        lag_s = timeline.step_s / 2 * bool(is_mean)
    unix_s, place = timeline.stamps.steady_s() - lag_s, (site.latitude_deg, site.longitude_deg)
    _warn_of_an_unlikely_sun(
        table, columns, sum(irradiance.values(), np.zeros(1)), sine_of_height(unix_s, *place)
    )
    return Quantity(wall_sun_w_per_m2(unix_s, *place, irradiance), columns, lag_s)


def _warn_of_an_unlikely_sun(table: Table, columns: list[Column], w_per_m2: Floats, height: Floats) -> None:
    """A wrong zone, site or unit gives numbers that are each possible, but not at their times."""
    w_per_m2, by_day = np.nan_to_num(w_per_m2), height > 0.3
    # A pyranometer may read a few W/m² in the dark.
    if w_per_m2[(height < _DUSK) & (w_per_m2 > 20)].sum() > 0.02 * w_per_m2.sum():
        table.warn(
            f"column {listed(columns)} has sun while it is night at the site: check weather.longitude_deg "
            "(east is positive) and weather.file_utc_offset_h, the zone in which the times are written"
        )
    elif by_day.any() and 0 < w_per_m2[by_day].max() < 10:
        table.warn(
            f"column {listed(columns)} stays under 10 W/m² by day: if it is in another unit, add that to its "
            "heading, as (kW/m2), (MJ/m2) or (J/cm2)"
        )
