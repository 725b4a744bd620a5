"""Which column of a fleet file gives which of a load's values."""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches

from fleet_core.loads.house_stock import THERMAL_LIMITS
from thermofleet.inputs.fleet.units import (
    COOLING_UNITS,
    UNITS,
    has_other_unit,
    split_unit,
    unit_labels,
    units_for,
)
from thermofleet.inputs.tables.cells import words
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table

ID = "id"
_ID_HEADINGS = ("id", "loadid", "agentid", "houseid", "homeid", "load", "agent", "name", "house", "home")
_TEMP = "(t|temp|temperature|θ|theta)?"
# For each field: the literature's names for it, and words by which another heading shows that it means it.
_NAMES = {
    "resistance_c_per_kw": (r"(r|rth|(thermal)?resistance)([ck]kw)?", r"resistance|^(r|rth|ua)\b(?! ?value)"),
    "capacitance_kwh_per_c": (
        r"(c|cth|(thermal)?capacitance|(heat|thermal)capacity|thermalmass)(kwh[ck])?",
        r"capacitance|thermal mass|heat capacity|^(c|cth)\b",
    ),
    "rated_kw": (
        r"(rated|(rated|nominal)?electric(al)?power|(rated|nominal)power|prated|pel|pe)(kw)?",
        r"\b(rated|rating|capacity|tons?|tonnage|btuh?)\b|^(p|pm|pel|q|kw|power)\b"
        r"|\b(electric(al)?|nominal|thermal|cooling|ac|hvac|unit|compressor|input) (power|kw|w)\b",
    ),
    "cooling_kw": (r"(cooling(power|capacity)?|thermalpower)kw|(cooling|thermal)power", ""),
    "cop": (r"η|eta|coefficientofperformance", r"\b(s?cop|s?eer2?|hspf2?|efficiency)\b"),
    "desired_c": (
        rf"{_TEMP}(desired|set|setpoint|thermostat|target){_TEMP}[cf]?",
        r"set ?point|desired|^t ?set",
    ),
    "deadband_c": (
        rf"{_TEMP}(deadband|hysteresis|δ)(width)?[cfk]?",
        r"dead ?band|hysteresis|^(band|db|delta)\b",
    ),
    "min_c": (rf"{_TEMP}min(imum)?{_TEMP}[cf]?", r"^(lower|low) (limit|bound|temp)"),
    "max_c": (rf"{_TEMP}max(imum)?{_TEMP}[cf]?", r"^(upper|high) (limit|bound|temp)"),
    "floor_area_m2": (r"(floor)?aream2", r"\barea\b|\bsq ?ft\b"),
    "schedule": (
        r"(setpoint|thermostat|temperature)schedule[cf]?",
        r"set ?points? schedule|schedule.*set ?point",
    ),
    "volume_l": (r"(tank)?volume(l|litres|liters)", r"\b(volume|gal|gallons|litres|liters)\b"),
}
THERMAL_RATINGS = ("cooling_kw", "capacity_kw")
"""The thermal rating of a paper load, and that of a house. One column may give both."""
_COOLING_SIZE = "(ac|hvac|unit|system|cooling|rated|nominal){0,3}(capacity|size)?"
# What a heading may say beside a unit of the field, other than the start of the field's own name.
_BESIDE_A_UNIT = {
    "floor_area_m2": "(conditioned|living|house|home)?(floor)?(area|size)?",
    "volume_l": "(tank)?(volume|size|capacity)?",
    "rated_kw": "(rated|nominal|electric(al)?){1,2}power",
    "cop": "(rating)?",
}
# A field is not drawn once all those of one of its sets are given.
_RATINGS = ("rated_kw", "cooling_kw", "capacity_kw", "element_kw")
_IMPLIED_BY = {field: [{name} for name in _RATINGS] for field in _RATINGS} | {
    **{name: [set(THERMAL_LIMITS)] for name in ("floor_area_m2", "spread")},
    "cop": [{"rated_kw", "cooling_kw"}],
    "desired_c": [{"min_c", "max_c"}],
    "deadband_c": [{"min_c", "max_c"}],
}


def is_known(heading: str, fields: Collection[str]) -> bool:
    return _spelling(heading) in _ID_HEADINGS or any(_gives(heading, name) for name in fields)


def not_given(fields: Collection[str], given: Collection[str]) -> list[str]:
    """The fields that are neither given nor implied by those that are."""
    return [
        name for name in fields if not any(one <= set(given) for one in [{name}, *_IMPLIED_BY.get(name, [])])
    ]


def column_for(table: Table, name: str, chosen: Mapping[str, str], likely: Sequence[Column]) -> Column | None:
    return table.choose(name, f"--set fleet.columns.{name}=", chosen.get(name), likely)


def field_columns(table: Table, fields: Collection[str], chosen: Mapping[str, str]) -> dict[str, Column]:
    """The column of each field that the file gives, and of the ids. `chosen` holds the user's own choices."""
    if unknown := [name for name in chosen if name not in (ID, *fields)]:
        raise table.refusal(
            f"fleet.columns names {unknown[0][:60]!r}: name one of {', '.join((ID, *fields))}"
        )
    found = {name: column for name in chosen if (column := column_for(table, name, chosen, []))}
    free = [column for column in table.columns if column not in found.values()]
    for name in fields:
        exact = [column for column in free if _spelling(column.heading) == _spelling(name)]
        if column := column_for(
            table, name, chosen, exact or [one for one in free if _gives(one.heading, name)]
        ):
            found[name] = column
    ids = [column for spelling in _ID_HEADINGS for column in free if _spelling(column.heading) == spelling]
    if ids and ID not in chosen:
        found[ID] = ids[0]
    drawn = not_given(fields, {*found, *chosen})
    for column in free:
        if column not in found.values() and not is_known(column.heading, fields):
            _check_not_meant(table, column, drawn)
    return found


def _check_not_meant(table: Table, column: Column, drawn: list[str]) -> None:
    """Refuse an unknown column that seems meant for a field, which would otherwise be drawn silently."""
    spelling, name_of = _spelling(column.heading), {_spelling(name): name for name in drawn}
    near = [
        name
        for name in drawn
        if (hint := _NAMES.get(name, ("", ""))[1]) and re.search(hint, words(column.heading))
    ]
    near += [name for one, name in name_of.items() if len(spelling) > 2 and one.startswith(spelling)]
    near += [name_of[one] for one in get_close_matches(spelling, name_of, n=1, cutoff=0.75)]
    if "rated_kw" in near:
        near += [name for name in reversed(THERMAL_RATINGS) if name in drawn]
    if near:
        raise table.refusal(f"unknown column {column.label}: {_advice(column.heading, near)}", 0)


def _advice(heading: str, near: Sequence[str]) -> str:
    """It offers to read the column only as a field whose unit the heading does not contradict."""
    readable = [name for name in near if not has_other_unit(heading, name)]
    name = (readable or near)[0]
    unit = split_unit(heading, name)[1]

    def flag(field: str) -> str:
        return f"--set {shlex.quote(f'fleet.columns.{field}={heading}')}"

    if not readable or (unit is None and re.search(r"[(\[]", heading)):
        remedy = f"Convert it to {unit_labels(name)}, and head it so"
    else:
        meaning = "the electric power " * (name == "rated_kw") + f"in {(unit or units_for(name)[0]).label}"
        remedy = f"If it is {meaning}, add {flag(name)}"
        if name == "rated_kw" and (thermal := [one for one in readable if one in THERMAL_RATINGS]):
            remedy += f" or, if thermal, {flag(thermal[0])}"
        if unit is None:
            remedy += f". In another unit, state it in the heading: {unit_labels(name)}"
    return (
        f"did you mean {name}? {remedy}. To have the value drawn, add --set fleet.columns.{name}={NO_COLUMN}"
    )


def _gives(heading: str, name: str) -> bool:
    spelling = _spelling(heading)
    if spelling == _spelling(name) or (name in _NAMES and re.fullmatch(_NAMES[name][0], spelling)):
        return True
    if name not in UNITS:
        return False
    rest, unit = split_unit(heading, name)
    if unit is None:
        return False
    beside = _COOLING_SIZE if unit in COOLING_UNITS else _BESIDE_A_UNIT.get(name)
    rest = _spelling(rest)
    return rest == _spelling(split_unit(name, name)[0]) or bool(beside and re.fullmatch(beside, rest))


def _spelling(heading: str) -> str:
    """Normalise a heading, so that `Resistance (°C/kW)` equals `resistance_c_per_kw`."""
    return re.sub(
        r"\b(per|deg|degrees)\b|\bdeg(?=[cf]\b)|(?<=\bf)ahrenheit|(?<=\bc)elsius|[ °]", "", words(heading)
    )
