"""The `[fleet]` section of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fleet_core.settings import MAX_LOADS, Count, Number, Seconds, Settings
from fleet_wire.protocol.messages import MAX_HUB_SIZE

FLEET_FILE_KEYS = ("sheet", "columns", "decimal")
"""They say how the file is read, and nothing of the loads."""


def _as_range(value: object) -> object:
    if isinstance(value, int | float):
        return (value, value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("should be one number, or a range such as [1.5, 2.5]")
    return value


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("should have its lower end first")
    return bounds


_Positive = Annotated[Number, Field(gt=0), Field(ge=0.01, le=1000)]
_Room = Annotated[Number, Field(ge=-40, le=60)]
_Cop = Annotated[Number, Field(ge=1, le=20)]
_Width = Annotated[Number, Field(ge=0.01, le=40)]
_RANGE = (BeforeValidator(_as_range), AfterValidator(_ascending))


class FleetSettings(Settings):
    agents: Count = Field(1000, ge=1, le=MAX_LOADS)
    file: str | None = None
    sheet: str | int | None = None
    columns: dict[str, str | int] | None = None
    decimal: Literal["point", "comma"] | None = None
    hub_size: Count = Field(1, ge=1, le=MAX_HUB_SIZE)
    single_agents: Count = Field(0, ge=0)
    start: Literal["off", "steady"] = "off"
    lockout_s: Seconds = 300.0
    max_command_age_s: Seconds = 60.0
    noise_c: Number = Field(0.158, ge=0, le=2)
    overrides_per_load_hour: Number = Field(0.0, ge=0)
    override_s: Seconds = 1800.0
    resistance_c_per_kw: Annotated[tuple[_Positive, _Positive], *_RANGE] = (1.5, 2.5)
    capacitance_kwh_per_c: Annotated[tuple[_Positive, _Positive], *_RANGE] = (1.5, 2.5)
    cooling_kw: Annotated[tuple[_Positive, _Positive], *_RANGE] = (10.0, 18.0)
    cop: Annotated[tuple[_Cop, _Cop], *_RANGE] = (2.5, 2.5)
    desired_c: Annotated[tuple[_Room, _Room], *_RANGE] = (18.0, 27.0)
    deadband_c: Annotated[tuple[_Width, _Width], *_RANGE] = (0.25, 1.0)

    @model_validator(mode="after")
    def _check_single_agents(self) -> Self:
        if self.single_agents > self.agents:
            raise ValueError(f"single_agents must not exceed the {self.agents} agents of the fleet")
        return self
