"""Dates and times that a user wrote, placed on a run's calendar."""

from contextlib import suppress

from fleet_core.errors import BadInputError
from thermofleet.inputs.tables.cells import tidy
from thermofleet.inputs.tables.stamps import DAY_S, NO_YEAR, DateOrder, UnreadableTimeError, parse_stamps
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.run_calendar import RunCalendar, midnight_wall_s


class DateError(ValueError):
    """Its message follows the text that was refused, as in "'31 June' is no date"."""


def calendar_for(what: str, scenario: Scenario) -> RunCalendar:
    if (calendar := scenario.weather.calendar()) is None:
        raise BadInputError(
            f"{what} needs a calendar: give the run's first day, as in --set weather.date=2025-07-07, "
            "or a weather file with dates"
        )
    return calendar


def wall_time_s(
    text: str, calendar: RunCalendar, order: DateOrder | None = None, after_s: float | None = None
) -> float:
    """The wall time that `text` names. A time of day alone is the first after the wall time `after_s`.

    Without a year, it is the first such date that is at most a month before the run. A zone is ignored.
    """
    try:
        readings = parse_stamps([tidy(text).upper()], order)
    except UnreadableTimeError:
        raise DateError("is no date and time: write it like 2025-07-22T16:00 or 07-22T16:00") from None
    stamps, seconds = readings[0], float(readings[0].seconds[0])
    if stamps.days is None:
        if after_s is None:
            raise DateError("has no date: write it like 2025-07-22T16:00 or 07-22T16:00")
        return after_s + ((seconds - after_s) % DAY_S or DAY_S)
    day = stamps.days[0].item()
    if day.year != NO_YEAR:
        if len(readings) > 1:
            raise DateError("may have its day or its month first: write it like 2025-07-22T16:00")
        return midnight_wall_s(day) + seconds
    for year in range(calendar.first_day.year - 1, calendar.first_day.year + 2):
        with suppress(ValueError):  # 29 February
            wall_s = midnight_wall_s(day.replace(year=year)) + seconds
            if wall_s >= calendar.start_wall_s - 31 * DAY_S:
                return wall_s
    raise DateError("is not a day of the run's year: choose another")


def time_into_run_s(wall_s: float, calendar: RunCalendar) -> float:
    """In an hour that the clocks repeat, it is the first of the two."""
    if not (found_s := calendar.elapsed_s(wall_s)):
        raise DateError("is skipped when the clocks go forward: choose another time")
    return round(found_s[0], 3)
