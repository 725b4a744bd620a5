"""A column of outdoor temperatures, and its unit: by its heading, or else by its values."""

import re
from collections.abc import Sequence

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.series import headed
from thermofleet.inputs.tables.stamps import Days, date_parts
from thermofleet.inputs.tables.table import Column, Table

TEMPERATURE = (
    r"temp([cfs]|air|out|amb)?(?![a-z])|temperat|dry ?bulb|° [cf]\b"
    r"|\b(t|ta|t2m|tair|tamb|tout|tdry|tmp[cf]?|oat|tdb|dbt|tt tu)\b"
    r"|^(ambient|outdoors?|outside)( air)?( [cf])?$"
)
_OUTDOOR_AIR = r"dry ?bulb|(?<!\d)2 ?m\b|\b(t|temp)?(air|out|outdoors?|outside|ambient)(\b|temp)"
_SOMETHING_ELSE = (
    r"dew|wet|apparent|feel|chill|index|soil|ground|surface|sea\b|water|indoor|inside|room|module|cell"
    r"|source|uncert|flag|quality|units|min\b|max\b|minimum|maximum"
)
_MISSING_MARKS = (-999, -999.9, -9900, -9999, -9999.9, 999, 999.9, 9999, 9999.9)
# For each unit: its name, how headings spell it, its reading at 0 °C, its steps in a kelvin, and the marks
# for a missing value that are no real temperature in it. The unit that values suggest is the first that fits.
_LETTER = r"(° ?|deg ?|degrees |temp|tmp|temperature|bulb){0}\b"
_UNITS = {
    "c": ("°C", _LETTER.format("c") + "|celsius", 0, 1, (-99, -99.9, 99, 99.9)),
    "f": ("°F", _LETTER.format("f") + "|fah?renheit", 32, 1.8, (-99, -99.9)),
    "k": ("K", _LETTER.format("k") + "|kelvin", 273.15, 1, (-99, -99.9)),
    "tenths": ("tenths of °C", r"tenths?\b|\b0 1 ?(°|deg|c\b)|\b1 10\b", 0, 10, ()),
}


def outdoor_temperatures(columns: Sequence[Column]) -> list[Column]:
    """The columns whose headings suggest the outdoor temperature most."""
    named = [one for one in headed(columns, TEMPERATURE) if not headed([one], _SOMETHING_ELSE)]
    return headed(named, _OUTDOOR_AIR) or named


def celsius(
    table: Table, column: Column, values: Floats, unit: str | None, days: Days | None, key: str = "unit"
) -> tuple[Floats, str]:
    """The temperatures, with NaN where missing, and the unit in which they were written. `key` sets that."""
    if unit := unit or _stated(table.described(column)):
        return _converted(values, unit), _UNITS[unit][0]
    unit = _judged(table, column, values, days, key)
    basis = f"judged by the values; {table.flag(key)} overrules that"
    return _converted(values, unit), f"{_UNITS[unit][0]} ({basis})"


def possible_units(values: Floats) -> list[str]:
    """The units in which nearly all of the values are temperatures that occur on Earth."""
    possible = []
    for unit in _UNITS:
        temp_c = _converted(values, unit)
        if (np.abs(temp_c + 10) > 70).sum() <= 0.05 * len(values) and (
            unit != "tenths" or not (values % 1 > 0).any()
        ):
            possible.append(unit)
    return possible


def unit_flag(table: Table, units: list[str], key: str = "unit") -> str:
    return table.flag(key, " or ".join(unit.upper() if len(unit) == 1 else unit for unit in units))


def _stated(heading: str) -> str | None:
    for unit in reversed(_UNITS):
        if re.search(_UNITS[unit][1], heading):
            return unit
    # A degree sign read in the wrong encoding becomes "Â°", which leaves an "a" before the letter.
    letters: list[str] = re.findall(r"\ba?([cf])\b", heading) or re.findall(r"\bk\b", heading)
    return letters[-1] if letters else None


def _judged(table: Table, column: Column, values: Floats, days: Days | None, key: str) -> str:
    """The first unit that fits, unless another fits too and is no less plausible."""
    unit, *others = possible_units(values) or ["c"]
    temp_c = _converted(values, unit)
    temp_c = temp_c[~np.isnan(temp_c)]
    if not others or not len(temp_c):
        return unit
    months = np.arange(1, 13) if days is None else date_parts(days)[1]
    # Where °F is used, 25 °F is ordinary from October to April, and 5 °F from November to March.
    is_cold_season = not np.isin(months, range(5, 10)).any() and np.median(temp_c) > 20
    is_winter = np.isin(months, (11, 12, 1, 2, 3)).mean() > 0.5 and unit == "c"
    is_hot = np.mean(temp_c > 45) > 0.05
    # Archives without a header store whole tenths.
    is_coded = not column.heading and len(table.numeric) > 4 and "tenths" in others
    if is_hot or is_cold_season or is_winter or is_coded or unit == "k":
        usual = np.nanmedian(np.where(np.isin(values, _MISSING_MARKS), np.nan, values), keepdims=True)
        readings = " or ".join(f"{_converted(usual, one)[0]:.3g} °C" for one in (unit, *others))
        problem = f"column {column.label} states no unit, and its {usual[0]:g} may mean {readings}"
        raise table.refusal(f"{problem}: say which with {unit_flag(table, [unit, *others], key)}", 0)
    return unit


def _converted(values: Floats, unit: str) -> Floats:
    _, _, freezing, steps, marks = _UNITS[unit]
    return np.where(np.isin(values, (*_MISSING_MARKS, *marks)), np.nan, (values - freezing) / steps)
