"""Read a user's own loads: a row each, with the fields of the `info` message."""

import re
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.errors import BadInputError
from fleet_core.loads.parameters import Parameters
from fleet_core.settings import ID_PATTERN
from fleet_wire.protocol.messages import MAX_POWER_KW, MIN_TEMP_C
from load_agent.population import FleetTable, populate
from thermofleet.inputs.tables.cells import kind_of, words
from thermofleet.inputs.tables.formats import read_sheets
from thermofleet.inputs.tables.sheet import Row, Sheet
from thermofleet.inputs.tables.table import Column, Table, cell_at, first_where
from thermofleet.scenario.model import Scenario

MAX_FLEET_ROWS = 500_000
FIELDS = tuple(field.name for field in fields(Parameters))

# The limits of `Info`, but for temperatures, which must be a room's: that also catches °F.
_LIMITS = dict.fromkeys(FIELDS, (0.0001, MAX_POWER_KW)) | dict.fromkeys(
    ("desired_c", "min_c", "max_c"), (-40.0, 60.0)
)
_ID = "id"
_ID_HEADINGS = ("id", "loadid", "agentid", "houseid", "homeid", "load", "agent", "name", "house", "home")
_SUMMARY_ROWS = {"total", "totals", "grand total", "sum", "average", "mean"}
_NOISE_MARGIN_C = 23.0


@dataclass(frozen=True)
class FleetFile:
    loads: FleetTable
    table: Table
    account: str
    """One line on what was read."""


def read_fleet(path: Path, most_loads: int | None) -> FleetFile:
    """Only the first `most_loads` are kept."""
    sheet, place = _find_header(path)
    header = sheet.rows[place]
    found = _known_columns(sheet, place)
    id_column = found.pop(_ID, None)
    if not found and sum(map(bool, header)) > 1:
        problem = f"no column is a load's field: head them with any of {', '.join(FIELDS)}"
        raise sheet.refusal(problem, sheet.lines[place])
    places = _load_places(sheet, place, list(found.values()), id_column)
    if not places:
        raise sheet.refusal("it has no rows under its header: add one for each load", sheet.lines[place])
    if len(places) > MAX_FLEET_ROWS:
        raise sheet.refusal(f"it is past the limit of {MAX_FLEET_ROWS:,} loads: shorten it")
    if most_loads is not None and most_loads > len(places):
        raise sheet.refusal(
            f"it has {len(places):,} loads, too few for {most_loads:,} agents: "
            f"add rows, or give --agents {len(places)} or fewer"
        )
    used = places[:most_loads]
    table = Table.of(sheet, list(found.values()), used, header)
    columns = {name: _checked(table, name, found[name]) for name in FIELDS if name in found}
    ids = _checked_ids(table, id_column) if id_column and any(table.cells(id_column)) else None
    taken = {column.index for column in (*found.values(), id_column) if column}
    parts = {
        "given": list(columns),
        "drawn where not given": [name for name in FIELDS if np.isnan(columns.get(name, np.nan)).any()],
        "columns ignored": [repr(cell[:30]) for at, cell in enumerate(header) if cell and at not in taken][
            :8
        ],
    }
    count = f"{len(places):,} load" + "s" * (len(places) > 1)
    if used != places:
        count = f"the first {len(used):,} of {count}"
    details = "".join(f"; {label}: {', '.join(names)}" for label, names in parts.items() if names)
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


def _spelling(heading: str) -> str:
    """Such that `Resistance (°C/kW)` and `resistance_c_per_kw` are one."""
    return re.sub(r"\b(per|deg)\b|[ °]", "", words(heading))


_FIELD_OF = {_spelling(name): name for name in FIELDS}


def _find_header(path: Path) -> tuple[Sheet, int]:
    for sheet, _ in read_sheets(path):
        known = [
            sum(_spelling(cell) in (*_FIELD_OF, *_ID_HEADINGS) for cell in row[:200])
            for row in sheet.rows[:200]
        ]
        if any(known):
            return sheet, known.index(max(known))
    raise BadInputError(
        f"{path.name} has no header with id or any of {', '.join(FIELDS)}: "
        "add one. `thermofleet init --fleet fleet.csv` writes an example"
    )


def _known_columns(sheet: Sheet, place: int) -> dict[str, Column]:
    header, line = sheet.rows[place], sheet.lines[place]
    spellings = [_spelling(cell) for cell in header]
    found: dict[str, Column] = {}
    for index, spelling in enumerate(spellings):
        if name := _FIELD_OF.get(spelling):
            if name in found:
                raise sheet.refusal(f"two columns are {name}: keep one", line)
            found[name] = Column(index, header[index], "number")
    absent = [spelling for spelling, name in _FIELD_OF.items() if name not in found]
    for heading, spelling in zip(header, spellings, strict=True):
        # Drawing a field that the user meant to give would go unnoticed.
        near = [one for one in absent if len(spelling) > 2 and one.startswith(spelling)]
        near = near or get_close_matches(spelling, absent, n=1, cutoff=0.75)
        if near and spelling not in _FIELD_OF:
            problem = f"unknown column {heading[:60]!r}: did you mean {_FIELD_OF[near[0]]}?"
            raise sheet.refusal(f"{problem} Rename it, and mind the unit", line)
    if spelt := next((one for one in _ID_HEADINGS if one in spellings), None):
        found[_ID] = Column(spellings.index(spelt), header[spellings.index(spelt)], "text")
    return found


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


def _checked(table: Table, name: str, column: Column) -> Floats:
    values, (low, high) = table.numbers(column), _LIMITS[name]
    if (row := first_where((values < low) | (values > high))) is not None:
        unit = " °C" if low < 0 else ""
        problem = f"{name} is {values[row]:g}, but should be from {low:g} to {high:g}{unit}"
        raise table.refusal(f"{problem}: correct it, or empty the cell to have it drawn", row)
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
