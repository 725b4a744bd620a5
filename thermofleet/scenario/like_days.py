"""The earlier days from which a settlement takes its baseline, and whether the run has enough of them."""

import numpy as np

from aggregator.dispatch.events import PeakEvent
from fleet_core.errors import BadInputError
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.programme import SettlementSettings
from thermofleet.scenario.run_calendar import DAY_S, RunCalendar, midnight_wall_s, moment_of, moment_text


def check_settlement(scenario: Scenario) -> None:
    """Refuse, before the run, a rule that it would not have the rounds for."""
    if (rule := scenario.settlement) is None:
        return
    calendar = scenario.weather.calendar()
    if rule.days is not None and calendar is None:
        raise BadInputError(
            "settlement.days needs a calendar, to tell weekdays from weekends: give the run's first day, "
            "as in --set weather.date=2025-07-07, or a weather file with dates"
        )
    if rule.adjustment != "none" and rule.adjustment_from_s - rule.adjustment_until_s < scenario.run.round_s:
        raise BadInputError(
            "the adjustment's hours are shorter than a round: raise settlement.adjustment_from_s"
        )
    for event in settled_events(scenario):
        when = f"{event.start_s:g} s" if calendar is None else moment_text(calendar.moment(event.start_s))
        if event.start_s < _lead_s(rule):
            raise BadInputError(
                f"the adjustment's hours for the event at {when} begin before the run does: "
                "start the run earlier, or lower settlement.adjustment_from_s"
            )
        if calendar and rule.days and len(found := like_days(event, scenario, rule, calendar)) < rule.days:
            is_off = _is_day_off(wall_span_s(event, calendar)[0] // DAY_S, rule)
            raise BadInputError(
                f"settlement.days asks for {rule.days} earlier {'days off' if is_off else 'weekdays'} "
                f"without an event, but the run has {len(found)} before the event on {when}: start the "
                "run earlier, lower settlement.days, or give settlement.control_share in its place"
            )


def settled_events(scenario: Scenario) -> list[PeakEvent]:
    length_s = scenario.run.rounds * scenario.run.round_s
    return [event for event in scenario.signal.events if event.start_s < min(event.over_s, length_s)]


def _lead_s(rule: SettlementSettings) -> float:
    return 0.0 if rule.adjustment == "none" else rule.adjustment_from_s


def wall_span_s(event: PeakEvent, calendar: RunCalendar) -> tuple[float, float]:
    start_s, end_s = calendar.wall_s(np.array([event.start_s, event.over_s])).tolist()
    return start_s, end_s


def _is_day_off(day: float, rule: SettlementSettings) -> bool:
    """`day` counts from 1970."""
    holidays = (midnight_wall_s(holiday) // DAY_S for holiday in rule.holidays)
    return moment_of(day * DAY_S).weekday() >= 5 or day in holidays


def like_days(
    event: PeakEvent, scenario: Scenario, rule: SettlementSettings, calendar: RunCalendar
) -> list[int]:
    """How many days before the event each like day is, nearest first.

    Weekdays are like weekdays, and weekends and holidays like each other. The hours that the rule looks at
    must lie within the run, on a clock that shows them, and on no day with an event.
    """
    start_s, end_s = wall_span_s(event, calendar)
    spans_s = [wall_span_s(one, calendar) for one in settled_events(scenario)]
    taken = {day for span_s in spans_s for day in _days_touched(*span_s)}
    is_off, found = _is_day_off(start_s // DAY_S, rule), list[int]()
    for back in range(1, int((start_s - _lead_s(rule) - calendar.start_wall_s) // DAY_S) + 1):
        from_s, until_s = start_s - back * DAY_S, end_s - back * DAY_S
        is_like = _is_day_off(from_s // DAY_S, rule) == is_off and calendar.elapsed_s(from_s)
        if is_like and taken.isdisjoint(_days_touched(from_s, until_s)):
            found.append(back)
        if len(found) == rule.days:
            break
    return found


def _days_touched(start_s: float, end_s: float) -> range:
    return range(int(start_s // DAY_S), int((end_s - 1e-3) // DAY_S) + 1)
