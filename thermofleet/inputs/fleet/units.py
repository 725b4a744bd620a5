"""The units in which a fleet file may give each value, in a heading or after a number."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.loads.house import HARMONICS
from fleet_core.loads.schedule import SCHEDULE
from thermofleet.inputs.tables.cells import words

_KW_PER_BTU_H = 0.00029307107
_L_PER_US_GALLON, _L_PER_IMPERIAL_GALLON = 3.785411784, 4.54609
_MAX_SEER = 28.0
"""The top of the parabola that estimates an EER from a SEER."""


class UnitOfMeasure(NamedTuple):
    """`pattern` matches its spellings as `words` gives them. A field's own unit needs no `convert`."""

    label: str
    pattern: str
    convert: Callable[[Floats], Floats] | None = None


def _times(factor: float) -> Callable[[Floats], Floats]:
    return lambda values: values * factor


def _cop_of_seer(seer: Floats) -> Floats:
    """By the EER that NREL's Building America House Simulation Protocols estimate from a SEER."""
    seer = np.minimum(seer, _MAX_SEER)
    return (1.12 * seer - 0.02 * seer**2) * 1000 * _KW_PER_BTU_H


_DEGREES = "(° |deg ?|degrees )?"
_PER_DEGREE = f" (per )?{_DEGREES}[ck]"
_CELSIUS, _FAHRENHEIT = f"{_DEGREES}c(elsius)?$", f"{_DEGREES}f(ahrenheit)?$"
_LITRES, _GALLONS, _PER_DAY = "(l|litres?|liters?)", "(us )?gal(s|lons?)?", " (per |a )?(d|day)"
_ELECTRIC = (UnitOfMeasure("kW", "kw|kilowatts?"), UnitOfMeasure("W", "w|watts?", _times(0.001)))
COOLING_UNITS = (
    UnitOfMeasure("tons", "tons?|tonnage", _times(12_000 * _KW_PER_BTU_H)),
    UnitOfMeasure("Btu/h", "btu( ?(per )?(h|hr|hour))?", _times(_KW_PER_BTU_H)),
    UnitOfMeasure("kBtu/h", "kbtu( ?(per )?(h|hr|hour))?", _times(1000 * _KW_PER_BTU_H)),
)
SEER = UnitOfMeasure("SEER", "seer", _cop_of_seer)
EER = UnitOfMeasure("EER", "eer", _times(1000 * _KW_PER_BTU_H))
_TEMPERATURE = (
    UnitOfMeasure("°C", _CELSIUS),
    UnitOfMeasure("°F", _FAHRENHEIT, lambda values: (values - 32) / 1.8),
    UnitOfMeasure("K", "(k|kelvin)$", lambda values: values - 273.15),
)
_AREA = (
    UnitOfMeasure("m²", "m ?2|sq ?m|square met(re|er)s"),
    UnitOfMeasure("sq ft", "ft ?2|sq ?(ft|feet)|sf|square (feet|foot|footage|ft)", _times(0.3048**2)),
)
_CONDUCTANCE = (
    UnitOfMeasure("kW/°C", f"kw{_PER_DEGREE}"),
    UnitOfMeasure("W/°C", f"w{_PER_DEGREE}", _times(0.001)),
)
_HEAT_CAPACITY = (UnitOfMeasure("kWh/°C", f"kwh{_PER_DEGREE}"),)
UNITS: dict[str, tuple[UnitOfMeasure, ...]] = {
    **dict.fromkeys(
        ("rated_kw", "element_kw", "fan_kw", "strip_kw", "internal_gain_kw", *HARMONICS), _ELECTRIC
    ),
    **dict.fromkeys(("cooling_kw", "capacity_kw"), _ELECTRIC + COOLING_UNITS),
    **dict.fromkeys(("desired_c", "min_c", "max_c", "mains_c", "room_c"), _TEMPERATURE),
    "deadband_c": (
        UnitOfMeasure("°C", f"{_CELSIUS}|(k|kelvin)$"),
        UnitOfMeasure("°F", _FAHRENHEIT, lambda values: values / 1.8),
    ),
    SCHEDULE: _TEMPERATURE[:2],
    **dict.fromkeys(("floor_area_m2", "aperture_m2"), _AREA),
    **dict.fromkeys(("envelope_kw_per_c", "coupling_kw_per_c"), _CONDUCTANCE),
    **dict.fromkeys(("capacitance_kwh_per_c", "air_kwh_per_c", "mass_kwh_per_c"), _HEAT_CAPACITY),
    "volume_l": (
        UnitOfMeasure("L", _LITRES),
        UnitOfMeasure("US gal", _GALLONS, _times(_L_PER_US_GALLON)),
        UnitOfMeasure("imperial gal", f"(imp|imperial|uk) {_GALLONS}", _times(_L_PER_IMPERIAL_GALLON)),
    ),
    "draw_l_per_day": (
        UnitOfMeasure("L/day", _LITRES + _PER_DAY),
        UnitOfMeasure("US gal/day", f"{_GALLONS}{_PER_DAY}|gpd", _times(_L_PER_US_GALLON)),
    ),
    "cop": (UnitOfMeasure("COP", "cop"), EER, SEER),
    "resistance_c_per_kw": (UnitOfMeasure("°C/kW", f"{_DEGREES}[ck] (per )?kw"),),
    "loss_w_per_c": (UnitOfMeasure("W/°C", f"w{_PER_DEGREE}"),),
    "schedule_shift_h": (UnitOfMeasure("h", "h|hours?"),),
    "spread": (UnitOfMeasure("shares of 1", "share"), UnitOfMeasure("%", "%", _times(0.01))),
}
"""Each field's units. The first is the one that the field is stored in."""
_OWN_UNIT = UnitOfMeasure("the unit of its name", "(?!)")
_ANY_UNIT = re.compile(
    r"%|\b([km]?wh?|[km]?j|k?va|hp|amps?|[km]*btuh?|tons?|tonnage|(sq)?ft[23]?|feet|m[23]|gal(s|lons?)?"
    r"|imp(erial)?|lit(re|er)s|minutes|day|s?eer2?|hspf2?|scop|ua)\b"
)


def units_for(field: str) -> tuple[UnitOfMeasure, ...]:
    """A field of a user's own kind is read as it stands, since only its name says what its unit is."""
    return UNITS.get(field, (_OWN_UNIT,))


def split_unit(text: str, field: str) -> tuple[str, UnitOfMeasure | None]:
    """The words of a text without the unit of `field` that it states, and that unit."""
    spelt = words(text)
    matches = [
        (match, unit)
        for unit in units_for(field)
        if (match := re.search(rf"(?<!\S)({unit.pattern})(?!\S)", spelt))
    ]
    if not matches:
        return spelt, None
    match, unit = max(matches, key=lambda one: len(one[0][0]))
    return f"{spelt[: match.start()]} {spelt[match.end() :]}".strip(), unit


def has_other_unit(heading: str, field: str) -> bool:
    """Whether a heading states a unit that cannot be converted to that of `field`."""
    if field not in UNITS and words(heading) == words(field):
        return False
    return bool(_ANY_UNIT.search(split_unit(heading, field)[0]))


def unit_labels(field: str) -> str:
    return " or ".join(unit.label for unit in units_for(field))
