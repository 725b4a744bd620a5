"""The cases of a capacity study, checked before any is run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta

from fleet_core.errors import BadInputError
from thermofleet.inputs.plan import Plan
from thermofleet.inputs.tables.cells import tidy
from thermofleet.inputs.tables.stamps import NO_YEAR, UnreadableTimeError, parse_stamps
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.model import Scenario
from thermofleet.scores.pjm import MAX_SHIFT_SAMPLES, SAMPLE_S, WINDOW_SAMPLES
from thermofleet.studies.capacity.requirements import Service
from thermofleet.studies.grid import Grid, make_grid

HOUR = "hour"

_HOURS = re.compile(r"\s*(\d{1,2})(?::00)?\s*(?:(?:-|\.\.)\s*(\d{1,2})(?::00)?\s*)?")
_CLOCK = re.compile(r"(?:^|[Tt]|\s+)\d{1,2}:\d\d.*$")


def parse_hours(text: str) -> list[int]:
    hours: list[int] = []
    for entry in text.split(","):
        found = _HOURS.fullmatch(entry)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not span or span[-1] > 23:
            raise BadInputError(f"--hours {text!r} should be hours from 0 to 23, such as 6,12,18 or 0-23")
        hours += span
    return list(dict.fromkeys(hours))


def capacity_grid(source: str, lists: Mapping[str, Sequence[object]], seeds: str, hours: str | None) -> Grid:
    """As `make_grid`, with `hours` as one more swept value: that at which the signal or the shed begins."""
    if "signal.capacity_kw" in lists:
        raise BadInputError("--capacity-kw is the bid, which this command finds: leave it out")
    if hours is None:
        return make_grid(source, lists, seeds, over_mqtt=False)
    if len(lists.get("weather.start", ())) > 1:
        raise BadInputError("--hours sweeps the time of one day: give --start one date")
    scenario = load_scenario(source, {key: values[0] for key, values in lists.items()})
    if scenario.weather.file is None:
        raise BadInputError("--hours sweeps the hours of a weather file: add --weather FILE --start DATE")
    if scenario.events.file is not None or any(event.start for event in scenario.signal.events):
        raise BadInputError("--hours moves the run, but dated events stay put: give them start_s and end_s")
    hour_of = {_start_at(scenario, hour): hour for hour in parse_hours(hours)}
    grid = make_grid(source, {**lists, "weather.start": list(hour_of)}, seeds, over_mqtt=False)
    cases = []
    for case in grid.cases:
        others = {key: value for key, value in case.values.items() if key != "weather.start"}
        cases.append(replace(case, values={HOUR: hour_of[case.scenario.weather.start or ""], **others}))
    return replace(grid, cases=cases)


def _start_at(scenario: Scenario, hour: int) -> str:
    date = _CLOCK.sub("", (scenario.weather.start or "").strip())
    if date and not re.search(r"\d[-/.]\d+(?:$|[-/.])|[A-Za-z]{3}.*\d$|^\d+\W[A-Za-z]{3}(?<!min)", date):
        raise BadInputError(f"--hours needs a date to go with, not {date!r}: write --start 07-16")
    lead_s = min((event.start_s for event in scenario.signal.events), default=0.0)
    days, time_of_day_s = divmod(round(hour * 3600 - lead_s), 86400)
    if date and days:
        date = _days_earlier(date, -days)
    hours, seconds = divmod(time_of_day_s, 3600)
    clock = f"{hours:02}:{seconds // 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")
    return f"{date}T{clock}" if date else clock


def _days_earlier(date: str, days: int) -> str:
    """The date on which a run starts, if its shed is to begin `days` later on `date`."""
    try:
        readings = parse_stamps([tidy(date).upper()])
    except UnreadableTimeError:
        readings = []
    # Without a year it is month first, as the weather's reader takes it.
    if not readings or (len(readings) > 1 and len(date) > 5) or readings[0].days is None:
        raise BadInputError(f"--hours cannot read the date {date!r}: write --start 07-16 or 2025-07-16")
    asked = readings[0].days[0].item()
    earlier = asked - timedelta(days=days)
    if asked.year != NO_YEAR:
        return str(earlier.isoformat())
    if earlier <= asked.replace(month=2, day=29) < asked:
        raise BadInputError(
            f"the run for a shed on {date} starts in February, whose length depends on the year: "
            "give --start a year, as in 2025-03-01"
        )
    return f"{earlier:%m-%d}"


def service_of(plan: Plan) -> Service:
    """A shed if the scenario has events. Refuses a scenario in which no bid could be scored."""
    run, signal = plan.scenario.run, plan.scenario.signal
    if run.endless or signal.is_live:
        raise BadInputError(
            "a live request cannot be run over seeds: name a scenario with a signal or events"
        )
    length_s = run.rounds * run.round_s
    if signal.events:
        if (end_s := max(event.end_s for event in signal.events)) > length_s + 1e-6:
            raise BadInputError(
                f"the run ends before its last event does: give --duration {end_s:g}s or more"
            )
        if any(event.over_s - event.start_s < run.round_s for event in signal.events):
            raise BadInputError("an event is shorter than a round, so it has no score: lengthen or remove it")
        return "shed"
    if plan.signal.meaning != "regulation" or not plan.signal.values.any():
        raise BadInputError(
            f"scenario {plan.scenario.name} has no regulation signal and no [[signal.events]], so there is "
            "nothing to bid for: name summer, regulation or peak-event, or a --signal that runs from -1 to 1"
        )
    if run.round_s > SAMPLE_S:
        raise BadInputError(f"precision needs rounds of at most {SAMPLE_S:g} s: add --set run.round_s=2s")
    if length_s < (least_s := (WINDOW_SAMPLES + MAX_SHIFT_SAMPLES) * SAMPLE_S):
        raise BadInputError(f"precision needs {least_s / 60:g} minutes of signal: give a longer --duration")
    return "regulation"
