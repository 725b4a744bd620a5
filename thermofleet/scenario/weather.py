"""The `[weather]` section of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fleet_core.settings import Number, Seconds, Settings, Share
from thermofleet.scenario.file_keys import (
    ANY_CASE,
    SERIES_KEYS,
    Day,
    Label,
    SeriesKeys,
    check_keys_have_a_file,
)
from thermofleet.scenario.run_calendar import RunCalendar

MIN_AMBIENT_C, MAX_AMBIENT_C = -90.0, 70.0
MAX_SOLAR_W_PER_M2 = 1500.0
_QUANTITIES = ("humidity", "ghi", "dni", "dhi", "bhi", "solar_w_per_m2")
WEATHER_FILE_KEYS = (
    *SERIES_KEYS,
    "start",
    "unit",
    "dates",
    "utc_offset_h",
    "file_utc_offset_h",
    "columns",
    "latitude_deg",
    "longitude_deg",
)
_ClockChange = Annotated[Number, Field(ge=-2 * 86400, le=2 * 86400)]


class SummerDays(Settings):
    """The `[weather.days]` section: generated days, each warmest in the afternoon."""

    low_c: Number = Field(22.0, ge=-50, le=45)
    high_c: Number = Field(33.0, ge=-50, le=50)
    day_to_day_c: Number = Field(1.5, ge=0, le=10)
    """The most by which chance makes a day warmer or cooler."""
    heat_wave: tuple[Label, Label] | None = None
    """Its first day and its last."""
    heat_wave_c: Number = Field(4.0, ge=-10, le=10)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high_c < self.low_c:
            raise ValueError("high_c must be at least low_c")
        return self


class WeatherSettings(SeriesKeys):
    """The weather outdoors: a file, or else generated days, or else a sine around a mean."""

    start: Label | None = Field(None, min_length=1, max_length=60)
    unit: Annotated[Literal["c", "f", "k", "tenths"], ANY_CASE] | None = None
    dates: Annotated[Literal["dmy", "mdy"], ANY_CASE] | None = None
    utc_offset_h: Number | None = Field(None, ge=-12, le=14)
    """The site's clock."""
    file_utc_offset_h: Number | None = Field(None, ge=-12, le=14)
    """The zone in which the file's times are written."""
    columns: dict[str, Label] | None = None
    latitude_deg: Number | None = Field(None, ge=-90, le=90)
    longitude_deg: Number | None = Field(None, ge=-180, le=360)
    run_up_s: Seconds = Field(86400.0, le=31 * 86400)
    """How much of the file before the start a steady fleet runs through."""
    mean_c: Number = Field(34.0, ge=MIN_AMBIENT_C, le=MAX_AMBIENT_C)
    swing_c: Number = Field(0.25, ge=0, le=50)
    half_period_s: Seconds = Field(21600.0, ge=1)
    solar_w_per_m2: Number = Field(0.0, ge=0, le=MAX_SOLAR_W_PER_M2)
    humidity: Share = 0.4
    time_of_day_s: Seconds = Field(43200.0, le=86400)
    clock_changes_s: tuple[tuple[Seconds, _ClockChange], ...] | None = None
    """Pairs of a time into the run, and how far the clocks then go forward."""

    date: Day | None = None
    """The day on which the run starts. With it, the run has a calendar."""
    days: SummerDays | None = None

    def calendar(self) -> RunCalendar | None:
        if self.date is None:
            return None
        return RunCalendar(self.date, self.time_of_day_s, self.clock_changes_s or ())

    def start_wall_s(self) -> float | None:
        """By the site's clock, from 1970. None for a run without a date."""
        return None if (calendar := self.calendar()) is None else calendar.start_wall_s

    def clock_s(self, elapsed_s: float) -> float:
        """What the site's clock shows this far into the run, counted from the midnight before its start."""
        if not self.clock_changes_s:
            return self.time_of_day_s + elapsed_s
        changes_s = sum(by_s for at_s, by_s in self.clock_changes_s if at_s <= elapsed_s + 1e-6)
        return self.time_of_day_s + elapsed_s + changes_s

    @model_validator(mode="after")
    def _check_keys_apply(self) -> Self:
        if self.days is not None and self.file is None and (self.date is None or self.start is not None):
            raise ValueError(
                "generated days start on weather.date, such as 2025-07-07, at weather.time_of_day_s"
            )
        check_keys_have_a_file(self, "weather", WEATHER_FILE_KEYS)
        if unknown := sorted(set(self.columns or ()) - set(_QUANTITIES)):
            raise ValueError(f"columns has no key {unknown[0]}: its keys are {', '.join(_QUANTITIES)}")
        return self
