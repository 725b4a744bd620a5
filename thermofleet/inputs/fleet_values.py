"""The values that a fleet file may give for each kind of load, in their units and within their limits."""

from collections.abc import Iterable, Mapping

import numpy as np

from fleet_core.arrays import Codes, Floats
from fleet_core.loads.kinds import Kind
from fleet_wire.protocol.messages import MAX_POWER_KW
from load_agent.settings import HOUSE_LIMITS, MAX_TANK_C, TANK_LIMITS, Bounds
from load_agent.stock import DECIMALS
from thermofleet.inputs.fleet_headings import temperature_unit
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table, first_where

_TEMPERATURES = ("desired_c", "min_c", "max_c", "deadband_c")
_SIZES = ("resistance_c_per_kw", "capacitance_kwh_per_c", "rated_kw", "cooling_kw", "cop")
_HOUSE = HOUSE_LIMITS | {"rated_kw": (0.2, 50.0), "min_c": (0.0, 40.0), "max_c": (0.0, 40.0)}
LIMITS: dict[Kind, dict[str, Bounds]] = {
    # Those of `Info`, but for temperatures, which must be a room's: that also catches °F.
    Kind.PAPER: dict.fromkeys(_SIZES, (0.0001, MAX_POWER_KW))
    | dict.fromkeys(_TEMPERATURES, (-40.0, 60.0))
    | {"deadband_c": (0.01, 40.0)},
    Kind.AIR_CONDITIONER: {name: limits for name, limits in _HOUSE.items() if name != "strip_kw"},
    Kind.HEAT_PUMP: _HOUSE,
    Kind.WATER_HEATER: TANK_LIMITS
    | {"rated_kw": TANK_LIMITS["element_kw"], "min_c": (20.0, MAX_TANK_C), "max_c": (20.0, MAX_TANK_C)},
}


def fields_of(kinds: Iterable[Kind]) -> list[str]:
    return list(dict.fromkeys(name for kind in sorted(kinds) for name in LIMITS[kind]))


def read_values(table: Table, found: Mapping[str, Column], kinds: Codes) -> dict[str, Floats]:
    """Each field's values in its own unit, with NaN where one is to be drawn."""
    columns = {name: _values(table, name, found, kinds) for name in found}
    if {"rated_kw", "cooling_kw"} <= columns.keys():
        implied = (columns["cooling_kw"] / columns["rated_kw"]).clip(0.0001, MAX_POWER_KW).round(DECIMALS)
        columns["cop"] = np.where(np.isnan(cop := columns.get("cop", implied)), implied, cop)
    return columns


def _values(table: Table, name: str, found: Mapping[str, Column], kinds: Codes) -> Floats:
    column, remedy = found[name], "correct it, or empty the cell to have it drawn"
    values = table.numbers(column)
    if name in _TEMPERATURES:
        unit = temperature_unit(table.described(column))
        if unit == "f":
            values = ((values - 32 * (name != "deadband_c")) / 1.8).round(DECIMALS)
        elif unit is None:
            remedy = f"if it is in °F, head it {name[:-1]}f. Else {remedy}"
            if any(temperature_unit(table.described(one)) == "f" for one in found.values()):
                problem = f"column {column.label} states no unit, while another is in °F"
                raise table.refusal(f"{problem}: head it {name} or {name[:-1]}f", 0)
    low, high = np.array([LIMITS[kind].get(name, (np.inf, np.inf)) for kind in Kind])[kinds].T
    if (row := first_where((values < low) | (values > high))) is None:
        return values
    kind, has_kinds = Kind(kinds[row]), "kind" in map(str.lower, table.header)
    if name not in LIMITS[kind]:
        is_first_order = name in _SIZES and set(kinds.tolist()) == {Kind.AIR_CONDITIONER} and has_kinds
        raise table.refusal(
            f"a load of the kind {kind.label} has no {name}, only {', '.join(LIMITS[kind])}: empty the cell, "
            f"or add --set fleet.columns.{name}={NO_COLUMN}"
            + f". To read all rows as paper loads, add --set fleet.columns.kind={NO_COLUMN}"
            * is_first_order,
            row,
        )
    limits = f"{low[row]:g} to {high[row]:g}{' °C' * (name in _TEMPERATURES)}"
    limits += f" for the kind {kind.label}" * (kind != Kind.PAPER)
    raise table.refusal(f"{name} is {values[row]:g}, but should be from {limits}: {remedy}", row)
