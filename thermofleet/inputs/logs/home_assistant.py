"""Home Assistant's history: a row for each change of each entity, in UTC and with no units."""

import re
from collections import defaultdict

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.logs.clock import read_clock
from thermofleet.inputs.logs.plain import in_kw
from thermofleet.inputs.logs.readings import (
    INDOOR_LIMITS_C,
    OUTDOOR_LIMITS_C,
    Quantity,
    Readings,
    Samples,
    UnusableLogError,
    in_celsius,
    indoor_unit,
)
from thermofleet.inputs.logs.settings import LogSettings, Role
from thermofleet.inputs.logs.states import activity, permissions
from thermofleet.inputs.tables.cells import is_missing, words
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table, shortened

_SENSORS: dict[Role, str] = {
    "outdoor": r"^sensor (?!.*(dew|feel|apparent|coil))(?=.*\b(outdoors?|outside|external)\b).*\btemp",
    "power": r"^sensor .*\b(hvac|ac|air conditioner|heat ?pump|compressor)\b.* power$",
}


def is_home_assistant(table: Table) -> bool:
    return {"entity id", "state", "last changed"} <= set(_by_heading(table))


def read_home_assistant(table: Table, settings: LogSettings) -> list[Readings]:
    """One for each climate entity. They share the outdoor sensor."""
    columns, rows_of = _by_heading(table), defaultdict(list)
    for row, entity in enumerate(table.cells(columns["entity id"])):
        rows_of[entity].append(row)
    thermostats = [entity for entity in rows_of if entity.startswith("climate.")]
    if not thermostats or not {"current temperature", "hvac action"} <= set(columns):
        reason = (
            "it is Home Assistant's history, but has no climate entity with current_temperature and "
            "hvac_action: download it again with the thermostat among the entities"
        )
        raise UnusableLogError(reason, table.title)
    clock_s, notes = read_clock(table, settings)

    def sensor(role: Role) -> tuple[Floats, Floats] | None:
        if (entity := _entity(table, list(rows_of), role, settings)) is None:
            return None
        rows = rows_of[entity]
        return clock_s[rows], table.only(rows).numbers(columns["state"], gaps_allowed=True)

    outdoor, power, found = sensor("outdoor"), sensor("power") if len(thermostats) == 1 else None, []
    for entity in thermostats:
        own = table.only(rows_of[entity])
        unit = settings.unit or indoor_unit(own.numbers(columns["current temperature"], gaps_allowed=True))
        values = _thermostat(own, columns, unit)
        quantities = {name: Samples(clock_s[rows_of[entity]], one, None) for name, one in values.items()}
        if outdoor is not None:
            quantities["outdoor_c"] = Samples(
                outdoor[0], in_celsius(outdoor[1], unit, OUTDOOR_LIMITS_C), None
            )
        if power is not None:
            quantities["power_kw"] = Samples(power[0], in_kw(power[1], "", None), None)
        found.append(Readings(entity, quantities, notes))
    return found


def _by_heading(table: Table) -> dict[str, Column]:
    return {words(column.heading): column for column in table.columns}


def _entity(table: Table, entities: list[str], role: Role, settings: LogSettings) -> str | None:
    if (wanted := settings.columns.get(role)) is not None:
        if wanted.lower() != NO_COLUMN and wanted not in entities:
            reason = f"it lacks the entity that --log-column {role} names"
            raise UnusableLogError(reason, table.title, f". It has {shortened(entities)}")
        return wanted if wanted in entities else None
    likely = [entity for entity in entities if re.search(_SENSORS[role], words(entity))]
    if len(likely) > 1:
        reason = f"more than one entity may be '{role}': choose with --log-column {role}=ENTITY"
        raise UnusableLogError(reason, table.title, f", among {shortened(likely)}")
    return likely[0] if likely else None


def _thermostat(table: Table, columns: dict[str, Column], unit: str) -> dict[Quantity, Floats]:
    def temp_c(heading: str) -> Floats:
        if heading not in columns:
            return np.full(len(table.rows), np.nan)
        return in_celsius(table.numbers(columns[heading], gaps_allowed=True), unit, INDOOR_LIMITS_C)

    modes, setpoint_c = table.cells(columns["state"]), temp_c("temperature")
    # Some thermostats give no action while they are off.
    actions = list(zip(table.cells(columns["hvac action"]), modes, strict=True))
    values = activity([mode if mode == "off" else action for action, mode in actions]) | permissions(modes)
    # In heat_cool, a pair of setpoints replaces the one.
    values["cool_setpoint_c"] = np.where(np.isnan(setpoint_c), temp_c("target temp high"), setpoint_c)
    values["heat_setpoint_c"] = np.where(np.isnan(setpoint_c), temp_c("target temp low"), setpoint_c)
    values["indoor_c"] = temp_c("current temperature")
    is_away = np.array([is_missing(mode) and is_missing(action) for action, mode in actions])
    return {name: np.where(is_away, np.nan, one) for name, one in values.items()}
