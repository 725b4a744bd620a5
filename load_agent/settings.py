"""The `[fleet]` section of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from fleet_core.loads.kinds import KIND_LABELS, Kind, KindLabel
from fleet_core.settings import MAX_LOADS, Count, Number, Seconds, Settings, Share
from fleet_core.table_format import TableFormat
from fleet_wire.protocol.messages import MAX_HUB_SIZE, HubEncoding

Bounds = tuple[float, float]

FLEET_FILE_KEYS = ("sheet", "columns", "format")
"""They say how the file is read, and nothing of the loads."""
MAX_TANK_C = 75.0
_COMPRESSOR_MIN_ON_S = 180.0
# Three shares of 0.333 make a whole.
_SHARES_SLACK = 0.002


def _as_range(value: object) -> object:
    if isinstance(value, int | float):
        return (value, value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("should be one number, or a range such as [1.5, 2.5]")
    return value


def _ascending(bounds: Bounds) -> Bounds:
    if bounds[0] > bounds[1]:
        raise ValueError("should have its lower end first")
    return bounds


def _within(bounds: Bounds | None, limits: Bounds) -> Bounds | None:
    if bounds is not None and (bounds[0] < limits[0] or bounds[1] > limits[1]):
        raise ValueError(f"should be from {limits[0]:g} to {limits[1]:g}")
    return bounds


def _check_mix(shares: object) -> object:
    if not isinstance(shares, dict):
        raise ValueError("should be shares by kind, such as {air-conditioner = 0.6, water-heater = 0.4}")
    for label, share in shares.items():
        if label not in KIND_LABELS:
            raise ValueError(f"{str(label)[:40]!r} is not a kind: choose from {', '.join(KIND_LABELS)}")
        if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share <= 1:
            raise ValueError(f"{label} should have a share from 0 to 1: write 60% as 0.6")
    if abs((total := sum(shares.values())) - 1) > _SHARES_SLACK:
        raise ValueError(f"the shares add up to {total:g}: make them add up to 1")
    return shares


_Positive = Annotated[Number, Field(gt=0), Field(ge=0.01, le=1000)]
_Room = Annotated[Number, Field(ge=-40, le=60)]
_Cop = Annotated[Number, Field(ge=1, le=20)]
_Width = Annotated[Number, Field(ge=0.01, le=40)]
_RANGE = (BeforeValidator(_as_range), AfterValidator(_ascending))
_Range = Annotated[tuple[Number, Number], *_RANGE]

HOUSE_LIMITS = {
    "floor_area_m2": (20.0, 1000.0),
    "spread": (0.0, 1.0),
    "capacity_kw": (0.5, 100.0),
    "cop": (1.0, 10.0),
    "fan_kw": (0.0, 3.0),
    "strip_kw": (0.0, 100.0),
    "internal_gain_kw": (0.0, 20.0),
    "desired_c": (10.0, 32.0),
    "deadband_c": (0.1, 10.0),
}
TANK_LIMITS = {
    "volume_l": (45.0, 1000.0),
    "element_kw": (0.5, 20.0),
    "loss_w_per_c": (0.0, 20.0),
    "desired_c": (35.0, MAX_TANK_C),
    "deadband_c": (0.25, 15.0),
    "draw_l_per_day": (0.0, 800.0),
    "schedule_shift_h": (-12.0, 12.0),
    "mains_c": (0.0, 30.0),
    "room_c": (-10.0, 35.0),
}


class HouseSettings(Settings):
    """`[fleet.house]`. Each house draws each value from its range. None follows from the others."""

    floor_area_m2: _Range = (77.0, 297.0)
    spread: _Range = (1.0, 1.0)
    """0 builds GridLAB-D's default house at each size, and 1 a housing stock of mixed vintages."""
    capacity_kw: _Range | None = None
    cop: _Range | None = None
    fan_kw: _Range | None = None
    strip_kw: _Range | None = None
    internal_gain_kw: _Range | None = None
    desired_c: _Range | None = None
    deadband_c: _Range = (1.0, 2.0)

    @field_validator("*")
    @classmethod
    def _check(cls, bounds: Bounds | None, info: ValidationInfo) -> Bounds | None:
        return _within(bounds, HOUSE_LIMITS[str(info.field_name)])


class TankSettings(Settings):
    """`[fleet.tank]`. Each water heater draws each value from its range."""

    volume_l: _Range = (136.0, 204.0)
    element_kw: _Range = (3.5, 5.5)
    loss_w_per_c: _Range = (1.06, 2.11)
    desired_c: _Range = (48.9, 54.5)
    deadband_c: _Range = (5.56, 5.56)
    """It lies wholly below `desired_c`."""
    draw_l_per_day: _Range = (140.0, 275.0)
    schedule_shift_h: _Range = (-1.5, 2.5)
    mains_c: _Range = (15.6, 15.6)
    room_c: _Range = (20.0, 20.0)

    @field_validator("*")
    @classmethod
    def _check(cls, bounds: Bounds, info: ValidationInfo) -> Bounds | None:
        return _within(bounds, TANK_LIMITS[str(info.field_name)])


class FleetSettings(Settings):
    """`[fleet]`. The ranges and `noise_c` are those of the paper's loads."""

    agents: Count = Field(1000, ge=1, le=MAX_LOADS)
    file: str | None = None
    sheet: str | int | None = None
    columns: dict[str, str | int] | None = None
    format: TableFormat | None = None
    hub_size: Count = Field(1, ge=1, le=MAX_HUB_SIZE)
    hub_encoding: HubEncoding = "json"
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
    kind: KindLabel = "paper"
    mix: Annotated[dict[KindLabel, Share], BeforeValidator(_check_mix)] | None = None
    min_on_s: Seconds | None = None
    tolerance_c: Number = Field(0.0, ge=0, le=10)
    hold_s: Seconds = 300.0
    house: HouseSettings = Field(default_factory=HouseSettings)
    tank: TankSettings = Field(default_factory=TankSettings)

    def shares(self) -> dict[Kind, float]:
        """Of each kind that the scenario asks for, in the order of `Kind`."""
        shares = self.mix or {self.kind: 1.0}
        return {kind: shares[kind.label] / sum(shares.values()) for kind in Kind if shares.get(kind.label)}

    def timers_s(self, kind: Kind) -> tuple[float, float]:
        """The lockout and the least run. They protect a compressor, and an element needs neither."""
        if kind == Kind.WATER_HEATER:
            return 0.0, 0.0
        usual_s = 0.0 if kind == Kind.PAPER else _COMPRESSOR_MIN_ON_S
        return self.lockout_s, usual_s if self.min_on_s is None else self.min_on_s

    @model_validator(mode="after")
    def _check_one_choice_of_kinds(self) -> Self:
        if self.mix is not None and self.kind != "paper":
            raise ValueError("kind and mix both say what the loads are: keep one")
        return self

    @model_validator(mode="after")
    def _check_single_agents(self) -> Self:
        if self.single_agents > self.agents:
            raise ValueError(f"single_agents must not exceed the {self.agents} agents of the fleet")
        return self
