"""The `[weather]` section of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fleet_core.settings import Number, Seconds, Settings, Share
from thermofleet.scenario.file_keys import ANY_CASE, Label, check_keys_have_a_file

MIN_AMBIENT_C, MAX_AMBIENT_C = -90.0, 70.0
MAX_SOLAR_W_PER_M2 = 1500.0
WEATHER_FILE_KEYS = ("start", "sheet", "column", "unit", "dates", "max_gap_s")


class WeatherSettings(Settings):
    file: str | None = None
    start: Label | None = Field(None, min_length=1, max_length=60)
    sheet: Label | None = None
    column: Label | None = None
    unit: Annotated[Literal["c", "f", "k"], ANY_CASE] | None = None
    dates: Annotated[Literal["dmy", "mdy"], ANY_CASE] | None = None
    max_gap_s: Seconds | None = None
    mean_c: Number = Field(34.0, ge=MIN_AMBIENT_C, le=MAX_AMBIENT_C)
    swing_c: Number = Field(0.25, ge=0, le=50)
    half_period_s: Seconds = Field(21600.0, ge=1)
    solar_w_per_m2: Number = Field(0.0, ge=0, le=MAX_SOLAR_W_PER_M2)
    humidity: Share = 0.4

    @model_validator(mode="after")
    def _check_keys_apply(self) -> Self:
        check_keys_have_a_file(self, "weather", WEATHER_FILE_KEYS)
        return self
