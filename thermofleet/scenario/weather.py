"""The `[weather]` section of a scenario."""

from pydantic import Field

from fleet_wire.settings import Number, Seconds, Settings


class WeatherSettings(Settings):
    mean_c: Number = Field(34.0, ge=-90, le=70)
    swing_c: Number = Field(0.25, ge=0, le=50)
    half_period_s: Seconds = Field(21600.0, ge=1)
