"""Events with dates, from the scenario or from a table, as seconds into the run."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from aggregator.dispatch.events import MAX_EVENTS, PeakEvent
from fleet_core.errors import BadInputError
from fleet_core.settings import parse_duration_s
from fleet_core.table_format import TableFormat
from thermofleet.inputs.dates import DateError, calendar_for, time_into_run_s, wall_time_s
from thermofleet.inputs.tables.cells import is_missing, kind_of, split_stamp, words
from thermofleet.inputs.tables.formats import read_table
from thermofleet.inputs.tables.stamps import DateOrder, UnreadableTimeError, parse_stamps
from thermofleet.inputs.tables.table import Column, Table, cell_at, listed
from thermofleet.scenario.explain import explain
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.programme import EventTableSettings
from thermofleet.scenario.run_calendar import RunCalendar, moment_text

_WHEN = r"( ?(date|time|at|local))*"
_HEADINGS = {
    "start": rf"(event )?(start|begin|from)s?{_WHEN}",
    "end": rf"(event )?(end|stop|finish|until|to)s?{_WHEN}",
    "date": r"(event )?(date|day)",
    "name": r"(event )?(name|id)|event",
    "reduction_kw": r"(reduction|shed|target) kw",
    "reduction_share": r"(reduction|shed|target) (share|%|percent|pct)",
    "notice_s": r"notice( (s|min|h))?",
}
_NOTICE_UNITS_S = {"min": 60.0, "h": 3600.0}


def with_dated_events(scenario: Scenario) -> tuple[Scenario, tuple[str, ...]]:
    """The scenario with every event in seconds, and a line on the table if one was read."""
    accounts: tuple[str, ...] = ()
    if scenario.events.file is not None:
        events, account = _read_events(Path(scenario.events.file), scenario)
        accounts = (account,)
    elif any(event.start is not None for event in scenario.signal.events):
        events = tuple(_in_seconds(place, scenario) for place in range(len(scenario.signal.events)))
    else:
        return scenario, accounts
    signal = scenario.signal.model_copy(update={"events": events})
    return scenario.model_copy(update={"signal": signal, "events": EventTableSettings()}), accounts


def _in_seconds(place: int, scenario: Scenario) -> PeakEvent:
    event, key = scenario.signal.events[place], f"signal.events.{place}"
    if event.start is None or event.end is None:
        return event
    calendar = calendar_for(f"{key}.start", scenario)
    try:
        start_s, end_s = _span_s(event.start, event.end, calendar)
    except DateError as error:
        raise BadInputError(f"{key}: {error}") from None
    if start_s < 0:
        raise BadInputError(
            f"{key} starts at {event.start}, before the run does on {moment_text(calendar.moment(0))}: "
            "move the event, or start the run earlier"
        )
    return event.model_copy(update={"start": None, "end": None, "start_s": start_s, "end_s": end_s})


def _span_s(
    start: str, end: str, calendar: RunCalendar, order: DateOrder | None = None
) -> tuple[float, float]:
    times_s: list[float] = []
    wall_s = None
    for name, text in (("start", start), ("end", end)):
        try:
            wall_s = wall_time_s(text, calendar, order, after_s=wall_s)
            times_s.append(time_into_run_s(wall_s, calendar))
        except DateError as error:
            raise DateError(f"its {name}, {text[:60]!r}, {error}") from None
    if times_s[1] <= times_s[0]:
        raise DateError(f"its end, {end!r}, is not after its start, {start!r}: correct one")
    return times_s[0], times_s[1]


def _read_events(path: Path, scenario: Scenario) -> tuple[tuple[PeakEvent, ...], str]:
    """What a row lacks, it takes from the scenario's first event."""
    settings, calendar = scenario.events, calendar_for("a table of events", scenario)
    lack = "no events: it needs the headings start and end, and a row for each event below them"
    table = read_table(
        Table(path, "events", settings.format or TableFormat()), settings.sheet, _find, 1, lack
    )
    table.check_commas()
    columns = {name: _headed(table, name) for name in _HEADINGS}
    starts, ends = _texts(table, columns["start"], columns["date"]), _texts(table, columns["end"], [])
    order = settings.dates or _date_order(table, [*starts, *ends])
    usual = {}
    if scenario.signal.events:
        kept = {"reduction_kw", "reduction_share", "notice_s", "ahead_share", "recovery_share"}
        usual = scenario.signal.events[0].model_dump(include=kept)
    events, unpromised, length_s = [], 0, scenario.run.rounds * scenario.run.round_s
    for row, own in enumerate(_values(table, columns)):
        try:
            start_s, end_s = _span_s(starts[row], ends[row], calendar, order)
            if {"reduction_kw", "reduction_share"} & own.keys():
                own = {"reduction_kw": None, "reduction_share": None} | own
            if 0 <= start_s < length_s:
                events.append(PeakEvent.model_validate(usual | own | {"start_s": start_s, "end_s": end_s}))
                unpromised += "reduction_kw" not in own
        except DateError as error:
            raise table.refusal(str(error), row) from None
        except ValidationError as error:
            raise table.refusal(explain(error, PeakEvent), row) from None
    span = f"from {moment_text(calendar.moment(0))} to {moment_text(calendar.moment(length_s))}"
    if not events:
        raise table.refusal(f"none of its events starts within the run, {span}: move or lengthen the run")
    read = [column for found in columns.values() for column in found]
    account = (
        f"Events: {table.title}, columns {listed(read)}: {len(events):,} of {len(table.rows):,} lie {span}"
    )
    if unpromised:
        account += f". The scenario's first event gives the reduction for {unpromised:,} of them"
    if unread := [one for one in table.columns if one.heading and one not in read]:
        account += f". Not read: {listed(unread)}"
    return tuple(sorted(events, key=lambda event: event.start_s)), account


def _find(sheet: Table) -> Table | None:
    """The rows below the first that names a start and an end, without notes and repeated headings."""
    for place, header in enumerate(sheet.rows[:100]):
        columns = [Column(at, heading.lstrip("# "), "text") for at, heading in enumerate(header)]
        table = replace(sheet, header=header, columns=columns)
        if not (_headed(table, "start") and _headed(table, "end")):
            continue
        times = [one.index for name in ("start", "end") for one in _headed(table, name)]
        rows = [
            at
            for at, row in enumerate(sheet.rows)
            if at > place
            and not row[0].startswith("# ")
            and any(re.search(r"\d", cell_at(row, index)) for index in times)
            and (sum(map(bool, row)) > 1 or kind_of("".join(row)) == "stamp")
        ]
        if len(rows) > MAX_EVENTS:
            raise sheet.refusal(f"it lists over {MAX_EVENTS:,} events: split them over several runs")
        return table.only(rows) if rows else None
    return None


def _headed(table: Table, name: str) -> list[Column]:
    return [one for one in table.columns if re.fullmatch(_HEADINGS[name], words(one.heading))]


def _texts(table: Table, columns: list[Column], date_columns: list[Column]) -> list[str]:
    """Each row's date and time, which may be in two columns."""
    texts = []
    for place, row in enumerate(table.rows):
        cells = [cell_at(row, one.index) for one in columns]
        if not any((split_stamp(cell) or ("",))[0] for cell in cells):
            cells = [*(cell_at(row, one.index) for one in date_columns[:1]), *cells]
        # A workbook's dates come with a midnight of their own.
        text = " ".join([*(cell.removesuffix(" 00:00:00") for cell in cells[:-1]), cells[-1]]).strip()
        if (stamp := split_stamp(text)) is not None and stamp[1] is None:
            raise table.refusal(f"{text!r} has no time of day: write it like 2025-07-22 16:00", place)
        texts.append(text)
    return texts


def _date_order(table: Table, texts: list[str]) -> DateOrder | None:
    """One date such as 22/07/2025 settles the order of all."""
    dated = [text.upper() for text in texts if (split_stamp(text) or ("",))[0]]
    try:
        readings = parse_stamps(dated) if dated else []
    except UnreadableTimeError:
        return None  # The row's own refusal names the line.
    if len(readings) > 1:
        problem = f"{dated[0]!r} may have its day or its month first"
        raise table.refusal(f"{problem}: say which with --set events.dates=dmy or mdy", 0)
    try:
        parse_stamps(dated or ["0:00"], "mdy")
    except UnreadableTimeError:
        return "dmy"
    return "mdy"


def _values(table: Table, columns: dict[str, list[Column]]) -> Iterator[dict[str, object]]:
    """Each row's keys of an event, but for its times. Empty cells are left out."""
    values: dict[str, list[object]] = {}
    for column in columns["name"][:1]:
        values["name"] = [cell or None for cell in table.cells(column)]
    for name in ("reduction_kw", "reduction_share"):
        for column in columns[name][:1]:
            is_percent = name == "reduction_share" and not words(column.heading).endswith("share")
            numbers = table.numbers(column) / (
                100 if is_percent and not table.has_percent_signs(column) else 1
            )
            values[name] = [None if np.isnan(one) else round(one, 9) for one in numbers.tolist()]
    for column in columns["notice_s"][:1]:
        values["notice_s"] = list(_notices_s(table, column))
    for row in range(len(table.rows)):
        yield {name: cells[row] for name, cells in values.items() if cells[row] is not None}


def _notices_s(table: Table, column: Column) -> Iterator[float | None]:
    unit = words(column.heading).removeprefix("notice").strip()
    for row, cell in enumerate(table.cells(column)):
        try:
            if is_missing(cell):
                yield None
            elif re.search("[A-Za-z]", cell) or not (unit or cell.strip("0")):
                yield parse_duration_s(cell)
            elif unit:
                yield table.only([row]).numbers(column).item() * _NOTICE_UNITS_S.get(unit, 1.0)
            else:
                raise ValueError
        except ValueError:
            raise table.refusal(f"the notice {cell[:40]!r} should be a duration such as 2h", row) from None
