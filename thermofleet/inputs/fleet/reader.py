"""Read a user's own loads, a row each."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from fleet_core.loads.house import HARMONICS
from fleet_core.loads.house_stock import THERMAL_LIMITS
from fleet_core.loads.parameters import FIRST_ORDER_FIELDS
from fleet_core.settings import ID_PATTERN
from fleet_core.table_format import TableFormat
from fleet_wire.protocol.messages import MIN_TEMP_C
from load_agent.fleet_table import COPY_MARK, FleetTable
from load_agent.population import kinds_of, populate
from load_agent.settings import FleetSettings
from thermofleet.inputs.fleet.headings import ID, field_columns, is_known, not_given
from thermofleet.inputs.fleet.kinds import KIND, KindNames, checked_kinds, find_kind_column, kind_by_size
from thermofleet.inputs.fleet.schedules import read_schedules
from thermofleet.inputs.fleet.units import units_for
from thermofleet.inputs.fleet.values import (
    RowKinds,
    check_row_of_units,
    fields_of,
    fitted_to_kinds,
    read_values,
    unit_labels_in,
)
from thermofleet.inputs.tables.cells import kind_of, words
from thermofleet.inputs.tables.formats import read_table
from thermofleet.inputs.tables.table import (
    NO_COLUMN,
    Column,
    Row,
    Table,
    cell_at,
    first_where,
    shortened,
)
from thermofleet.scenario.model import Scenario

MAX_FLEET_ROWS = 500_000

_ALTERNATIVES = ("cooling_kw", "capacity_kw", "element_kw", "min_c", "max_c", *THERMAL_LIMITS, *HARMONICS)
"""In the line on what was read, rated_kw, deadband_c, floor_area_m2 and internal_gain_kw stand for these."""
_SUMMARY_ROWS = {"total", "totals", "grand total", "sum", "average", "mean"}
# A room must stay this far above the lowest temperature that a report may carry, to leave room for noise.
_NOISE_MARGIN_C = 23.0


@dataclass(frozen=True)
class FleetFile:
    """The loads that a file gives, and its table, by which a later check names a line."""

    loads: FleetTable
    table: Table
    account: str
    """One line on what was read."""
    agents: int
    """The size of the fleet, with any copies of the file's loads."""


def read_fleet(path: Path, settings: FleetSettings) -> FleetFile:
    """Where the scenario sets `agents`, only that many rows are kept, or copies make up the number."""
    chosen = {name: str(heading) for name, heading in (settings.columns or {}).items()}
    names = KindNames(settings.kinds())
    asked_kinds = [names.kinds[code] for code in settings.shares()]
    lack = (
        f"no header with id or any of {', '.join(fields_of(asked_kinds))}: "
        "add one. `thermofleet init --fleet fleet.csv` writes an example"
    )
    blank, sheet_name = Table(path, "fleet", settings.format or TableFormat()), settings.sheet
    head = read_table(
        blank,
        None if sheet_name is None else str(sheet_name),
        partial(_find, chosen, fields_of(names.kinds)),
        0,
        lack,
    )
    kind_column = find_kind_column(head, chosen, names)
    sized = None if kind_column else kind_by_size(head, chosen, names, asked_kinds)
    named_kinds = names.in_column(head, kind_column) if kind_column else {sized.kind} if sized else set()
    _check_not_a_runs_loads(head, kind_column, names)
    # A first-order model's columns are always looked for, so that a house's R is refused and not ignored.
    first_order_kinds = [kind for kind in names.kinds if kind.has_exact_model]
    fields = fields_of({*first_order_kinds, *asked_kinds, *named_kinds})
    found = field_columns(head, fields, {name: one for name, one in chosen.items() if name != KIND})
    ignored = [column.label for column in head.columns if column not in (*found.values(), kind_column)]
    id_column = found.pop(ID, None)
    if not (found or chosen or kind_column) and len(head.columns) > 1:
        raise head.refusal(
            f"no column is a load's field: head them with any of {', '.join(fields)}. "
            "If this line is not the header, fleet.format.header_line says which is",
            0,
        )
    places = _load_places(head, list(found.values()), id_column, kind_column, names)
    for above in range(1, places[0] if places else 0):
        check_row_of_units(head, found, above)
    agents = settings.agents if "agents" in settings.model_fields_set else len(places)
    table = _first_loads(head, places, agents, may_copy=settings.copy_spread is not None)
    count = len(table.rows)
    ids = _checked_ids(table, id_column) if id_column and any(table.cells(id_column)) else None
    if ids and agents > count:
        _check_no_copy_ids(table, ids)
    labels = checked_kinds(table, kind_column, names) if kind_column else None
    if sized:
        labels = [sized.kind.label * bool(cell) for cell in table.cells(sized.column)]
    loads = FleetTable(ids, kinds=labels)
    codes = kinds_of(settings.model_copy(update={"agents": count}), np.arange(count), loads)
    kinds = RowKinds(names.kinds, codes)
    found = fitted_to_kinds(found, kinds)
    loads = replace(
        loads, columns=read_values(table, found, kinds), schedules=read_schedules(table, found, kinds)
    )
    unnamed = codes if labels is None else codes[[not label for label in labels]]
    kind_heading = [KIND + f" as {one.label}" * (one.heading != KIND) for one in [kind_column] if one]
    parts: dict[str, list[str]] = {
        "given": kind_heading + [_as_given(table, name, column) for name, column in found.items()],
        "kind by the scenario": [names.kinds[code].label for code in np.unique(unnamed).tolist()],
        "drawn where not given": _drawn(loads, kinds),
        "columns ignored": ignored,
    }
    account = f"Fleet: {head.title}: " + f"the first {count:,} of " * (count < len(places))
    account += f"{len(places):,} load" + "s" * (len(places) > 1)
    if agents > count:
        account += f", and {agents - count:,} copies with a spread of {settings.copy_spread:g}"
    details = "".join(f"; {label}: {shortened(part)}" for label, part in parts.items() if part)
    return FleetFile(loads, table, account + details, agents)


def _as_given(table: Table, name: str, column: Column) -> str:
    converted = [label for label in unit_labels_in(table, name, column) if label != units_for(name)[0].label]
    heading = f" as {column.label}" * (column.heading != name)
    return name + heading + f" (converted from {' and '.join(converted)})" * bool(converted)


def _drawn(loads: FleetTable, kinds: RowKinds) -> list[str]:
    drawn = []
    for code, kind in kinds.present().items():
        whole = [
            name for name, values in loads.columns.items() if not np.isnan(values[kinds.codes == code]).any()
        ]
        drawn += not_given(kind.limits, whole + ["schedule_shift_h"] * kind.has_schedule)
    return [name for name in dict.fromkeys(drawn) if name not in _ALTERNATIVES]


def check_loads(fleet: FleetFile, scenario: Scenario, coldest_c: float) -> None:
    """Check each load as it will be, with its drawn values, so that all of its messages are valid."""
    settings, table = scenario.fleet, fleet.table
    loads = populate(settings, scenario.run.seed, range(settings.agents), fleet.loads).parameters
    is_exact = loads.has_exact_model()
    low, high = RowKinds(settings.kinds(), loads.kind).each(lambda kind: kind.limits["min_c"]).T
    is_outside = ~is_exact & ((loads.min_c < low) | (loads.max_c > high))
    is_disordered = (loads.min_c > loads.desired_c) | (loads.desired_c > loads.max_c)
    if (row := first_where(is_disordered | is_outside)) is not None:
        band = ", ".join(f"{one[row]:g}" for one in (loads.min_c, loads.desired_c, loads.max_c))
        rule = f"from {low[row]:g} to {high[row]:g} °C" if is_outside[row] else "in order"
        raise table.refusal(
            f"min_c, desired_c and max_c are {band}, but must be {rule}: correct them", row % len(table.rows)
        )
    # Its rules stop a compressor a round after the room is too cold, but manual overrides can run on.
    kept_share = 0.0 if settings.overrides_per_load_hour else loads.retention(scenario.run.round_s)
    floor_c = np.minimum(loads.min_c, coldest_c) - (1 - kept_share) * loads.cooling_c()
    if (row := first_where(is_exact & (floor_c < MIN_TEMP_C + _NOISE_MARGIN_C))) is not None:
        raise table.refusal(
            f"this unit could cool its room to {floor_c[row]:,.0f} °C: check the units of "
            "resistance_c_per_kw, capacitance_kwh_per_c, rated_kw (electric) and cop",
            row % len(table.rows),
        )


def _first_loads(head: Table, places: list[int], count: int, may_copy: bool) -> Table:
    if not places:
        raise head.refusal("it has no rows under its header: add one for each load", 0)
    if len(places) > MAX_FLEET_ROWS:
        raise head.refusal(f"it is past the limit of {MAX_FLEET_ROWS:,} loads: shorten it")
    if count > len(places) and not may_copy:
        raise head.refusal(
            f"it has {len(places):,} loads, too few for {count:,} agents: "
            f"add rows, or give --agents {len(places)} or fewer. "
            "To fill the fleet with copies that vary by up to a tenth, add --set fleet.copy_spread=0.1"
        )
    table = head.only(places[:count])
    table.check_commas()
    return table


def _find(chosen: dict[str, str], known_fields: list[str], sheet: Table) -> Table | None:
    """The header and all rows under it. By default it is the row with the most known headings."""
    fields, line = [KIND, *known_fields], sheet.format.header_line
    known = [
        sum(cell in chosen.values() or is_known(cell, fields) for cell in row[:200] if cell)
        for row in sheet.rows[: 200 if line is None else bool(line)]
    ]
    if not (any(known) or (line and known)):
        return None
    top = known.index(max(known))
    width = sum(map(bool, sheet.rows[top]))
    as_wide = [
        at for at in range(top) if sum(map(bool, sheet.rows[at])) >= width and sheet.rows[at][0][:1] != "#"
    ]
    if as_wide and max(known) == 1 and width > 1:
        # One known word inside a table, such as Idaho's ID, is a value.
        top = as_wide[0]
    elif len(as_wide) > (width == 1):
        remedy = "If the header is another line, fleet.format.header_line says which"
        sheet.warn(f"this is read as the header, and all above it is skipped. {remedy}", top)
    table = sheet.only(range(top, len(sheet.rows)))
    columns = [Column(index, heading, "number") for index, heading in enumerate(table.rows[0]) if heading]
    return replace(table, header=table.rows[0], columns=columns)


def _load_places(
    table: Table, columns: list[Column], ids: Column | None, kinds: Column | None, names: KindNames
) -> list[int]:
    """The rows that are loads, without notes, totals, rows of units and repeats of the header."""

    def is_load(row: Row) -> bool:
        if row == table.header or row[0].startswith("#") or words(row[0]) in _SUMMARY_ROWS:
            return False
        cells = [cell for column in columns if (cell := cell_at(row, column.index))]
        if any(kind_of(cell) == "number" or cell[0].isdigit() for cell in cells):
            return True
        if kinds and (kind := cell_at(row, kinds.index)) and (names.of(kind) is not None or not columns):
            return True
        if ids is None:
            return any(" " not in cell and cell[0] not in "([-" for cell in cells)
        name = cell_at(row, ids.index)
        return bool(re.fullmatch(ID_PATTERN, name) and name.strip("-")) or bool(name and not columns)

    are_loads = list(map(is_load, table.rows))
    if skipped := [at for at, row in enumerate(table.rows) if not are_loads[at] and row != table.header]:
        lines = [f"{table.lines[at]} ({next(filter(None, table.rows[at]))[:20]!r})" for at in skipped]
        table.warn(
            f"skipped as notes, units or totals: line{'s' * (len(lines) > 1)} {shortened(lines)}. "
            "If one is a load, give it a value and a plain id"
        )
    return [at for at, is_one in enumerate(are_loads) if is_one]


def _check_not_a_runs_loads(head: Table, kind_column: Column | None, names: KindNames) -> None:
    """Refuse a run's loads.csv of houses or tanks.

    Its R, C and COP only approximate each load, so reading them back would give different loads.
    """
    if not {"load", KIND, *FIRST_ORDER_FIELDS} <= set(head.header):
        return
    kinds = {kind for row in head.rows if (kind := names.of(cell_at(row, head.header.index(KIND))))}
    heats = any(kind.heats for kind in kinds)
    if heats or (kind_column and not all(kind.has_exact_model for kind in kinds)):
        as_paper = "" if heats else f". To read them as paper loads, add --set fleet.columns.kind={NO_COLUMN}"
        raise head.refusal(
            "it is a run's loads.csv, whose first-order models cannot rebuild houses or water heaters. "
            f"For the same fleet, give that run's folder as the scenario, and no --fleet{as_paper}"
        )


def _checked_ids(table: Table, column: Column) -> list[str]:
    ids, valid = table.cells(column), re.compile(ID_PATTERN)
    first_rows: dict[str, int] = {}
    for row, name in enumerate(ids):
        if name.lower() in _SUMMARY_ROWS:
            raise table.refusal(f"{name!r} looks like a summary, not a load: delete or rename the row", row)
        if not valid.fullmatch(name):
            rule = "goes into MQTT topics, so it needs 1 to 64 of A-Z, a-z, 0-9, _ and -"
            raise table.refusal(f"the id {name[:70]!r} {rule}: change it", row)
        if (first := first_rows.setdefault(name, row)) != row:
            raise table.refusal(f"the id {name!r} is also on line {table.lines[first]}: change it", row)
    return ids


def _check_no_copy_ids(table: Table, ids: list[str]) -> None:
    for row, name in enumerate(ids):
        if re.search(rf"{COPY_MARK}\d+$", name):
            raise table.refusal(f"the id {name!r} ends as those of copies do: change it", row)
