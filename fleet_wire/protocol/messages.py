"""The public messages of protocol version 1. Unknown fields are ignored; nothing is coerced."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from fleet_core.loads.parameters import Accepts
from fleet_core.settings import MAX_LOADS, Id

ONLINE = b"online"
OFFLINE = b"offline"

MAX_AGENT_PAYLOAD_BYTES = 4096
MAX_HUB_PAYLOAD_BYTES = 1_500_000
MAX_HUB_SIZE = 5000
MAX_ROUND = 10**9
NO_ROUND = 0
"""The round of a report that names none, because nobody asked for it."""
MAX_POWER_KW = 1000.0
MAX_TIMER_S = 2e9
MAX_OFFSET_C = 100.0
MAX_REPORT_EVERY_S = 86_400.0
MAX_REPORT_REPEATS = 5
MIN_TEMP_C, MAX_TEMP_C = -273.0, 1000.0

HubEncoding = Literal["json", "binary"]
Round = Annotated[int, Field(ge=1, le=MAX_ROUND)]
CommandRound = Annotated[int, Field(ge=0, le=MAX_ROUND)]
Power = Annotated[float, Field(ge=0, le=MAX_POWER_KW)]
Temp = Annotated[float, Field(ge=MIN_TEMP_C, le=MAX_TEMP_C)]
Positive = Annotated[float, Field(ge=1e-4, le=1000)]
Lockout = Annotated[float, Field(ge=0, le=MAX_TIMER_S)]
Offset = Annotated[float, Field(ge=-MAX_OFFSET_C, le=MAX_OFFSET_C)]
Tolerance = Annotated[float, Field(ge=0, le=100)]
Silence = Annotated[float, Field(ge=0, le=MAX_REPORT_EVERY_S)]
Repeats = Annotated[int, Field(ge=0, le=MAX_REPORT_REPEATS)]
MassFactor = Annotated[float, Field(ge=0, le=1000)]
KindLabel = Annotated[str, Field(pattern=r"^[a-z0-9-]{1,64}$")]
Position = Annotated[int, Field(ge=0, lt=MAX_HUB_SIZE)]
RigNumber = Annotated[int, Field(ge=0, lt=MAX_LOADS)]
# The paper writes u and x̂ as 0 and 1, so devices may too.
Flag = Annotated[bool, Field(strict=False)]


class Message(BaseModel):
    """A JSON payload, checked strictly."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class Info(Message):
    """What a load is. Without `lockout_s`, it has the scenario's."""

    resistance_c_per_kw: Positive
    capacitance_kwh_per_c: Positive
    rated_kw: Positive
    cop: Positive
    desired_c: Temp
    min_c: Temp
    max_c: Temp
    kind: KindLabel = "paper"
    lockout_s: Lockout | None = None
    min_on_s: Lockout = 0.0
    tolerance_c: Tolerance = 0.0
    hold_s: Lockout = 0.0
    backup_kw: Power = 0.0
    mass_factor: MassFactor = 0.0
    heating: Flag = False
    """This and `room_c` count only for a kind that is not built in."""
    room_c: Temp | None = None
    temp_step_c: Tolerance = 0.0
    temp_noise_c: Tolerance = 0.0
    report_every_s: Silence = 0.0
    report_on_change: Flag = False
    report_repeats: Repeats = 0
    report_on_command: Flag = False
    nameplate: Flag = False
    accepts: Accepts = "on-off"
    rig_number: RigNumber | None = None

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if not self.min_c <= self.desired_c <= self.max_c:
            raise ValueError("desired_c lies outside min_c to max_c")
        return self


class Command(Message):
    """Whether a load should run in a round. One that accepts offsets reads `offset_c` instead."""

    round: Round
    on: Flag
    offset_c: Offset = 0.0


class Report(Message):
    """What a load did in a round. The fields are in the order of the columns of `Reports`."""

    round: Round = NO_ROUND
    controllable_kw: Power
    override_kw: Power
    override: Flag
    temp_c: Temp
    on: Flag
    lockout_s: Lockout
    command_round: CommandRound = 0
    power_kw: Power | None = None
    min_on_s: Lockout = 0.0
    desired_c: Temp | None = None
    """The setpoint in force. The band of its `info` has moved with it."""
    offset_c: Offset = 0.0
    opted_out: Flag = False


def check_lengths(fields: Iterable[object]) -> None:
    if len({len(column) for column in fields if isinstance(column, list)}) != 1:
        raise ValueError("columns differ in length")


class HubMessage(Message):
    """A message for many loads, with a list for each field."""

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        check_lengths(vars(self).values())
        return self


class HubInfo(HubMessage):
    """The `Info` of each load behind a hub."""

    ids: list[Id] = Field(min_length=1, max_length=MAX_HUB_SIZE)
    resistance_c_per_kw: list[Positive]
    capacitance_kwh_per_c: list[Positive]
    rated_kw: list[Positive]
    cop: list[Positive]
    desired_c: list[Temp]
    min_c: list[Temp]
    max_c: list[Temp]
    kind: list[KindLabel] | None = None
    lockout_s: list[Lockout] | None = None
    min_on_s: list[Lockout] | None = None
    tolerance_c: list[Tolerance] | None = None
    hold_s: list[Lockout] | None = None
    backup_kw: list[Power] | None = None
    mass_factor: list[MassFactor] | None = None
    heating: list[Flag] | None = None
    room_c: list[Temp | None] | None = None
    temp_step_c: list[Tolerance] | None = None
    temp_noise_c: list[Tolerance] | None = None
    report_every_s: list[Silence] | None = None
    report_on_change: list[Flag] | None = None
    report_repeats: list[Repeats] | None = None
    report_on_command: list[Flag] | None = None
    nameplate: list[Flag] | None = None
    accepts: list[Accepts] | None = None
    rig_number: RigNumber | None = None

    @model_validator(mode="after")
    def _check_loads(self) -> Self:
        if len(set(self.ids)) != len(self.ids):
            raise ValueError("ids repeat")
        bands = zip(self.min_c, self.desired_c, self.max_c, strict=True)
        if not all(low <= desired <= high for low, desired, high in bands):
            raise ValueError("desired_c lies outside min_c to max_c")
        return self


class HubCommand(HubMessage):
    """`loads` gives each row's position in the hub's `ids`. Without it, there is a row for each."""

    round: Round
    loads: list[Position] | None = None
    on: list[Flag]
    offset_c: list[Offset] | None = None


class HubReport(HubMessage):
    """The `Report` of each load behind a hub, or of those in `loads`."""

    round: Round = NO_ROUND
    loads: list[Position] | None = None
    controllable_kw: list[Power]
    override_kw: list[Power]
    override: list[Flag]
    temp_c: list[Temp]
    on: list[Flag]
    lockout_s: list[Lockout]
    command_round: list[CommandRound] | None = None
    power_kw: list[Power] | None = None
    min_on_s: list[Lockout] | None = None
    desired_c: list[Temp] | None = None
    offset_c: list[Offset] | None = None
    opted_out: list[Flag] | None = None


ModelT = TypeVar("ModelT", bound=BaseModel)


def decode(model: type[ModelT], payload: bytes, most_bytes: int = MAX_AGENT_PAYLOAD_BYTES) -> ModelT | None:
    """The message, or None for anything else: garbage is an expected outcome on a shared broker."""
    if len(payload) > most_bytes:
        return None
    try:
        return model.model_validate_json(payload)
    except ValidationError:
        return None
