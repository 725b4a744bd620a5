"""The `[weather]` section of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fleet_core.settings import Number, Seconds, Share
from thermofleet.scenario.file_keys import ANY_CASE, SERIES_KEYS, Label, SeriesKeys, check_keys_have_a_file

MIN_AMBIENT_C, MAX_AMBIENT_C = -90.0, 70.0
MAX_SOLAR_W_PER_M2 = 1500.0
_QUANTITIES = ("humidity", "ghi", "dni", "dhi", "solar_w_per_m2")
WEATHER_FILE_KEYS = (
    *SERIES_KEYS,
    "start",
    "unit",
    "dates",
    "utc_offset_h",
    "columns",
    "latitude_deg",
    "longitude_deg",
)


class WeatherSettings(SeriesKeys):
    """The weather outdoors: a file, or a sine around a mean."""

    start: Label | None = Field(None, min_length=1, max_length=60)
    unit: Annotated[Literal["c", "f", "k", "tenths"], ANY_CASE] | None = None
    dates: Annotated[Literal["dmy", "mdy"], ANY_CASE] | None = None
    utc_offset_h: Number | None = Field(None, ge=-12, le=14)
    columns: dict[str, Label] | None = None
    latitude_deg: Number | None = Field(None, ge=-90, le=90)
    longitude_deg: Number | None = Field(None, ge=-180, le=360)
    mean_c: Number = Field(34.0, ge=MIN_AMBIENT_C, le=MAX_AMBIENT_C)
    swing_c: Number = Field(0.25, ge=0, le=50)
    half_period_s: Seconds = Field(21600.0, ge=1)
    solar_w_per_m2: Number = Field(0.0, ge=0, le=MAX_SOLAR_W_PER_M2)
    humidity: Share = 0.4
    time_of_day_s: Seconds = Field(43200.0, le=86400)

    @model_validator(mode="after")
    def _check_keys_apply(self) -> Self:
        check_keys_have_a_file(self, "weather", WEATHER_FILE_KEYS)
        if unknown := sorted(set(self.columns or ()) - set(_QUANTITIES)):
            raise ValueError(f"columns has no key {unknown[0]}: its keys are {', '.join(_QUANTITIES)}")
        return self
