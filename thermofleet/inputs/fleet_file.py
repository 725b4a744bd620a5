"""Read a user's own loads, a row each."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.errors import BadInputError
from fleet_core.settings import ID_PATTERN
from fleet_wire.protocol.messages import MAX_POWER_KW, MIN_TEMP_C
from load_agent.population import FleetTable, populate
from load_agent.settings import FleetSettings
from load_agent.stock import DECIMALS
from thermofleet.inputs.fleet_headings import ID, field_columns, is_known, not_given, temperature_unit
from thermofleet.inputs.tables.cells import kind_of, words
from thermofleet.inputs.tables.formats import read_sheets
from thermofleet.inputs.tables.sheet import Row, Sheet
from thermofleet.inputs.tables.table import Column, Table, cell_at, first_where, shortened
from thermofleet.scenario.model import Scenario

_log = logging.getLogger(__name__)

MAX_FLEET_ROWS = 500_000

# The limits of `Info`, but for temperatures, which must be a room's: that also catches °F.
_TEMPERATURES = dict.fromkeys(("desired_c", "min_c", "max_c"), (-40.0, 60.0)) | {"deadband_c": (0.01, 40.0)}
_SIZES = ("resistance_c_per_kw", "capacitance_kwh_per_c", "rated_kw", "cooling_kw", "cop")
_LIMITS = dict.fromkeys(_SIZES, (0.0001, MAX_POWER_KW)) | _TEMPERATURES
_ALTERNATIVES = ("cooling_kw", "min_c", "max_c")
"""They follow from rated_kw and from deadband_c, which stand for them in what a run prints."""
_SUMMARY_ROWS = {"total", "totals", "grand total", "sum", "average", "mean"}
_NOISE_MARGIN_C = 23.0


@dataclass(frozen=True)
class FleetFile:
    """The loads that a file gives, and its table, by which a later check names a line."""

    loads: FleetTable
    table: Table
    account: str
    """One line on what was read."""


def read_fleet(path: Path, settings: FleetSettings) -> FleetFile:
    """Where the scenario sets `agents`, only that many rows are kept."""
    chosen = {name: str(heading) for name, heading in (settings.columns or {}).items()}
    head, place = _find_table(path, settings, chosen)
    sheet, found = head.sheet, field_columns(head, _LIMITS, chosen)
    ignored = [column.label for column in head.columns if column not in found.values()]
    id_column = found.pop(ID, None)
    if not found and not chosen and len(head.columns) > 1:
        raise head.refusal(f"no column is a load's field: head them with any of {', '.join(_LIMITS)}", 0)
    places = _load_places(sheet, place, list(found.values()), id_column)
    if not places:
        raise head.refusal("it has no rows under its header: add one for each load", 0)
    if len(places) > MAX_FLEET_ROWS:
        raise sheet.refusal(f"it is past the limit of {MAX_FLEET_ROWS:,} loads: shorten it")
    used = places[: settings.agents] if "agents" in settings.model_fields_set else places
    if "agents" in settings.model_fields_set and settings.agents > len(places):
        raise sheet.refusal(
            f"it has {len(places):,} loads, too few for {settings.agents:,} agents: "
            f"add rows, or give --agents {len(places)} or fewer"
        )
    table = replace(head, rows=[sheet.rows[at] for at in used], lines=[sheet.lines[at] for at in used])
    columns = {name: _values(table, name, found) for name in _LIMITS if name in found}
    if {"rated_kw", "cooling_kw"} <= columns.keys():
        implied = (columns["cooling_kw"] / columns["rated_kw"]).clip(*_LIMITS["cop"]).round(DECIMALS)
        columns["cop"] = np.where(np.isnan(cop := columns.get("cop", implied)), implied, cop)
    ids = _checked_ids(table, id_column) if id_column and any(table.cells(id_column)) else None
    whole = [name for name, values in columns.items() if not np.isnan(values).any()]
    parts = {
        "given": [name + f" as {one.label}" * (one.heading != name) for name, one in found.items()],
        "drawn where not given": [name for name in not_given(_LIMITS, whole) if name not in _ALTERNATIVES],
        "columns ignored": ignored,
    }
    count = (
        f"the first {len(used):,} of " * (used != places) + f"{len(places):,} load" + "s" * (len(places) > 1)
    )
    details = "".join(f"; {label}: {shortened(names)}" for label, names in parts.items() if names)
    return FleetFile(FleetTable(ids, columns), table, f"Fleet: {sheet.title}: {count}{details}")


def check_loads(fleet: FleetFile, scenario: Scenario, coldest_c: float) -> None:
    """Check each load as it will be, with its drawn values, so that all of its messages are valid."""
    settings, table = scenario.fleet, fleet.table
    loads = populate(settings, scenario.run.seed, range(settings.agents), fleet.loads).parameters
    if (row := first_where((loads.min_c > loads.desired_c) | (loads.desired_c > loads.max_c))) is not None:
        band = ", ".join(f"{one[row]:g}" for one in (loads.min_c, loads.desired_c, loads.max_c))
        raise table.refusal(f"min_c, desired_c and max_c are {band}, but must be in order: correct them", row)
    # Its rules stop a compressor a round after the room is too cold, but manual overrides can run on.
    kept_share = 0.0 if settings.overrides_per_load_hour else loads.retention(scenario.run.round_s)
    floor_c = np.minimum(loads.min_c, coldest_c) - (1 - kept_share) * loads.cooling_c()
    if (row := first_where(floor_c < MIN_TEMP_C + _NOISE_MARGIN_C)) is not None:
        raise table.refusal(
            f"this unit could cool its room to {floor_c[row]:,.0f} °C: check the units of "
            "resistance_c_per_kw, capacitance_kwh_per_c, rated_kw (electric) and cop",
            row,
        )


def _find_table(path: Path, settings: FleetSettings, chosen: dict[str, str]) -> tuple[Table, int]:
    """A table of the header alone, and the header's place: the row with the most headings that are known."""
    wanted = None if settings.sheet is None else str(settings.sheet)
    for sheet, later in read_sheets(path, wanted):
        known = [
            sum(cell in chosen.values() or is_known(cell, _LIMITS) for cell in row[:200] if cell)
            for row in sheet.rows[:200]
        ]
        if any(known):
            if later:
                _log.warning("%s is the one read. --fleet-sheet chooses another", sheet.title)
            place = known.index(max(known))
            header = sheet.rows[place]
            columns = [Column(index, heading, "number") for index, heading in enumerate(header) if heading]
            return Table(
                sheet, columns, [header], [sheet.lines[place]], header, "fleet", settings.decimal
            ), place
    raise BadInputError(
        f"{path.name} has no header with id or any of {', '.join(_LIMITS)}: "
        "add one. `thermofleet init --fleet fleet.csv` writes an example"
    )


def _load_places(sheet: Sheet, header: int, columns: list[Column], ids: Column | None) -> list[int]:
    """The rows that are loads, without notes, totals, rows of units and repeats of the header."""

    def is_load(row: Row) -> bool:
        if row == sheet.rows[header] or row[0].startswith("#") or words(row[0]) in _SUMMARY_ROWS:
            return False
        cells = [cell for column in columns if (cell := cell_at(row, column.index))]
        if any(kind_of(cell) == "number" for cell in cells):
            return True
        if ids is None:
            return any(" " not in cell and cell[0] not in "([-" for cell in cells)
        name = cell_at(row, ids.index)
        return bool(re.fullmatch(ID_PATTERN, name) and name.strip("-")) or bool(name and not columns)

    return [at for at in range(header + 1, len(sheet.rows)) if is_load(sheet.rows[at])]


def _values(table: Table, name: str, found: dict[str, Column]) -> Floats:
    """In the field's own unit."""
    column, (low, high) = found[name], _LIMITS[name]
    values, remedy = table.numbers(column), "correct it, or empty the cell to have it drawn"
    if name in _TEMPERATURES:
        unit = temperature_unit(table.described(column))
        if unit == "f":
            values = ((values - 32 * (name != "deadband_c")) / 1.8).round(DECIMALS)
        elif unit is None:
            remedy = f"if it is in °F, head it {name[:-1]}f. Else {remedy}"
            if any(temperature_unit(table.described(one)) == "f" for one in found.values()):
                problem = f"column {column.label} states no unit, while another is in °F"
                raise table.refusal(f"{problem}: head it {name} or {name[:-1]}f", 0)
    if (row := first_where((values < low) | (values > high))) is not None:
        problem = f"{name} is {values[row]:g}, but should be from {low:g} to {high:g}"
        raise table.refusal(f"{problem}{' °C' * (name in _TEMPERATURES)}: {remedy}", row)
    return values


def _checked_ids(table: Table, column: Column) -> list[str]:
    ids, valid = table.cells(column), re.compile(ID_PATTERN)
    first_rows: dict[str, int] = {}
    for row, name in enumerate(ids):
        if name.lower() in _SUMMARY_ROWS:
            raise table.refusal(f"{name!r} looks like a summary, not a load: delete or rename the row", row)
        if not valid.fullmatch(name):
            problem = (
                f"the id {name[:70]!r} goes into MQTT topics, so it needs 1 to 64 of A-Z, a-z, 0-9, _ and -"
            )
            raise table.refusal(f"{problem}: change it", row)
        if first_rows.setdefault(name, row) != row:
            raise table.refusal(
                f"the id {name!r} is also on line {table.lines[first_rows[name]]}: change it", row
            )
    return ids
