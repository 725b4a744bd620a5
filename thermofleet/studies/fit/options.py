"""What the user says of all the homes in a fit."""

from typing import Annotated, Literal

from pydantic import Field

from fleet_core.loads.house_stock import HouseKind
from fleet_core.settings import Number, Settings
from thermofleet.inputs.logs.settings import LogSettings
from thermofleet.scenario.file_keys import ANY_CASE
from thermofleet.scenario.weather import WeatherSettings

SeasonName = Literal["cooling", "heating"]
_LEAST_KW, _MOST_KW = HouseKind.limits["rated_kw"]


class FitOptions(Settings):
    """The flags of `thermofleet fit`, by their keys."""

    rated_kw: Number | None = Field(None, ge=_LEAST_KW, le=_MOST_KW)
    season: Annotated[SeasonName, ANY_CASE] | None = None
    log: LogSettings = Field(default_factory=LogSettings)
    weather: WeatherSettings = Field(default_factory=WeatherSettings)
