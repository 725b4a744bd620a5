"""What a user may say about their logs, where the reader cannot tell."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator

from fleet_core.settings import Settings
from fleet_core.table_format import TableFormat
from thermofleet.scenario.file_keys import ANY_CASE, Label

Role = Literal[
    "home", "indoor", "outdoor", "cooling", "heating", "running", "backup", "state",
    "mode", "setpoint", "cool_setpoint", "heat_setpoint", "power",
]  # fmt: skip
"""What a column of a log may hold."""


class LogSettings(Settings):
    """The `log.` keys of `thermofleet fit`. They apply to every log."""

    columns: dict[Role, Label] = Field(default_factory=dict)
    time: Label | None = None
    sheet: Label | None = None
    unit: Annotated[Literal["c", "f"], ANY_CASE] | None = None
    dates: Annotated[Literal["dmy", "mdy"], ANY_CASE] | None = None
    time_zone: str | None = None
    """The homes' own, for logs that are written in UTC."""
    format: TableFormat = Field(default_factory=TableFormat)

    @field_validator("time_zone")
    @classmethod
    def _check_zone(cls, name: str | None) -> str | None:
        if name is not None and not is_time_zone(name):
            raise ValueError("should be the name of a time zone, such as America/Chicago")
        return name


def is_time_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True
