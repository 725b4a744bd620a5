"""A log with a row for each time and a column for each quantity: ecobee's download, or any such table."""

import re
from collections import defaultdict

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.logs.clock import read_clock
from thermofleet.inputs.logs.headings import find_columns, lacks, second_stage
from thermofleet.inputs.logs.readings import (
    INDOOR_LIMITS_C,
    OUTDOOR_LIMITS_C,
    Quantity,
    Readings,
    Samples,
    UnusableLogError,
    even_step_s,
    in_celsius,
    indoor_unit,
)
from thermofleet.inputs.logs.settings import LogSettings, Role
from thermofleet.inputs.logs.states import activity, permissions
from thermofleet.inputs.tables.cells import kind_of, words
from thermofleet.inputs.tables.table import Column, Table, first_where

_Columns = dict[Role, Column]

_TEMPERATURES: tuple[tuple[Role, Quantity, tuple[float, float]], ...] = (
    ("indoor", "indoor_c", INDOOR_LIMITS_C),
    ("outdoor", "outdoor_c", OUTDOOR_LIMITS_C),
    ("setpoint", "cool_setpoint_c", INDOOR_LIMITS_C),
    ("setpoint", "heat_setpoint_c", INDOOR_LIMITS_C),
    ("cool_setpoint", "cool_setpoint_c", INDOOR_LIMITS_C),
    ("heat_setpoint", "heat_setpoint_c", INDOOR_LIMITS_C),
)
_RUN_TIMES: tuple[tuple[Role, Quantity], ...] = (
    ("cooling", "cooling"),
    ("heating", "heating"),
    ("backup", "backup"),
    ("running", "running"),
)
_NO_RUN_TIME = "run time, or of a state such as cooling and idle (the system's mode is not enough)"


def read_plain(table: Table, settings: LogSettings) -> list[Readings]:
    """One for each home that the table tells apart. A table of power alone is a meter's."""
    columns = find_columns(table, settings)
    if "indoor" not in columns and "power" not in columns:
        raise lacks(table, "indoor temperatures", "indoor")
    if "home" not in columns:
        return [_readings(table, columns, _ecobee_serial(table), settings)]
    rows_of = defaultdict(list)
    for row, home in enumerate(table.cells(columns["home"])):
        rows_of[home].append(row)
    homes = [home for home in rows_of if home] or [""]
    return [_readings(table.only(rows_of[home]), columns, home or None, settings) for home in homes]


def _readings(table: Table, columns: _Columns, device: str | None, settings: LogSettings) -> Readings:
    clock_s, notes = read_clock(table, settings)
    step_s, values = even_step_s(clock_s), dict[Quantity, Floats]()
    if "indoor" in columns:
        values = _temperatures(table, columns, settings.unit) | _activity(table, columns, step_s, notes)
    if "mode" in columns:
        values |= permissions(table.cells(columns["mode"]))
    if "power" in columns:
        power = columns["power"]
        values["power_kw"] = in_kw(table.numbers(power, gaps_allowed=True), table.described(power), step_s)
    return Readings(device, {name: Samples(clock_s, one, step_s) for name, one in values.items()}, notes)


def _ecobee_serial(table: Table) -> str | None:
    """Unless a spreadsheet has rounded it to 3.15696E+11."""
    stated = (re.search(r"thermostat identifier (\d+)$", words(" ".join(row))) for row in table.preamble)
    return next((found[1] for found in stated if found), None)


def _temperatures(table: Table, columns: _Columns, given_unit: str | None) -> dict[Quantity, Floats]:
    """A column that states no unit has that of the indoor temperature."""

    def stated(column: Column) -> str | None:
        unit = re.search(r"(?:\b|deg)(c|f|celsius|fahrenheit)$", table.described(column))
        return unit[1][0] if unit else None

    indoor = columns["indoor"]
    usual_unit = stated(indoor) or indoor_unit(table.numbers(indoor, gaps_allowed=True))
    temperatures = {}
    for role, quantity, limits_c in _TEMPERATURES:
        if column := columns.get(role):
            written, unit = (
                table.numbers(column, gaps_allowed=True),
                given_unit or stated(column) or usual_unit,
            )
            temperatures[quantity] = temp_c = in_celsius(written, unit, limits_c)
            if role in ("indoor", "outdoor") and np.isfinite(temp_c).sum() < (written > 0).sum() / 2:
                reason = (
                    f"its {role} temperatures are not possible in °{unit.upper()}: "
                    "end the heading with (C) or (F), or give --log-unit"
                )
                raise UnusableLogError(reason, table.title)
    return temperatures


def _activity(
    table: Table, columns: _Columns, step_s: float | None, notes: list[str]
) -> dict[Quantity, Floats]:
    """Run times where the log has them, because a state only samples the row."""
    shares: dict[Quantity, Floats] = {}
    for role, quantity in _RUN_TIMES:
        if column := columns.get(role):
            shares[quantity] = _share_of_row(table, column, step_s)
            if second := second_stage(table, column):
                high = _share_of_row(table, second, step_s)
                shares[quantity] = np.fmax(shares[quantity], high)
                if np.nansum(high) > 0.1 * np.nansum(shares[quantity]):
                    notes.append(f"Its {role} has two stages, which are fitted as one.")
    states = table.cells(columns["state"]) if "state" in columns else []
    if "heatStage1On" in states:
        notes.append("Its heating is a furnace or a boiler, which can only be fitted as a heat pump.")
    if set(shares) - {"backup"}:
        return shares
    if not any(states):
        raise lacks(table, _NO_RUN_TIME, "running")
    return _from_states(table, columns["state"]) | shares


def _from_states(table: Table, column: Column) -> dict[Quantity, Floats]:
    if column.kind == "number":
        return {"running": _share_of_row(table, column, None)}
    cells = table.cells(column)
    shares = activity(cells)
    unknown = np.isnan(shares["cooling"]) & np.array([kind_of(cell) != "missing" for cell in cells])
    if unknown.mean() > 0.02:
        reason = "it has states that are not known: write them as cooling, heating, aux and idle"
        raise UnusableLogError(reason, table.title, f". One is {cells[unknown.argmax()][:40]!r}")
    return shares


def _share_of_row(table: Table, column: Column, step_s: float | None) -> Floats:
    """From seconds, minutes, hours, per cent, a share, or words such as on and off."""
    values = table.numbers(column, gaps_allowed=True)
    if np.isnan(values).all():
        running: Floats = np.max(list(activity(table.cells(column)).values()), axis=0)
        return running
    values[values < 0] = np.nan
    wholes = {"share": 1.0, "%|pct": 1.0 if table.has_percent_signs(column) else 100.0}
    if step_s is not None:
        wholes |= {"s|secs?|seconds": step_s, "mins?|minutes": step_s / 60, "h|hours": step_s / 3600}
    heading = table.described(column)
    whole = next((one for unit, one in wholes.items() if re.search(rf" ({unit})$", heading)), None)
    if whole is None:
        # Somewhere in a log the unit runs for a whole row, which shows the unit of the column.
        most = np.nanmax(values, initial=0.0)
        whole = next((one for one in wholes.values() if abs(most - one) <= 0.02 * one or not most), None)
    too_long = values > 1.1 * (whole or np.inf)
    if whole is None or too_long.mean() > 0.01:
        reason = (
            "its run times are in no known unit, or are longer than its rows: "
            "give each row's own run time, under a heading that ends in (sec), (min) or (%)"
        )
        line = table.lines[first_where(too_long) or 0]
        raise UnusableLogError(reason, table.title, f". See column {column.label}, line {line}")
    return np.where(too_long, np.nan, np.minimum(values / whole, 1.0))


def in_kw(values: Floats, heading: str, step_s: float | None) -> Floats:
    """Without a unit in the heading, the size tells: no home's unit draws 100 kW, and all draw 100 W."""
    stated = re.search(r"\b(k ?)?(w|watts|wh)$", heading)
    known = values[np.isfinite(values)]
    in_watts = not stated[1] if stated else len(known) and np.quantile(known, 0.999) > 100
    is_energy = stated[2] == "wh" if stated else "energy" in heading
    return values / (1000 if in_watts else 1) * (3600 / (step_s or np.nan) if is_energy else 1)
