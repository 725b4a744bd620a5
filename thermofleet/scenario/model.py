"""A scenario: all that decides a run's numbers. The defaults are the paper's experiment."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from aggregator.settings import ControllerSettings
from fleet_core.settings import MAX_LOADS, Count, Seconds, Settings
from fleet_wire.faults.model import Fault
from load_agent.settings import FleetSettings
from thermofleet.scenario.programme import EventTableSettings, PriceSettings, SettlementSettings
from thermofleet.scenario.signal import SignalSettings
from thermofleet.scenario.weather import WeatherSettings

MAX_ROUNDS = 5_000_000
MAX_FAULTS = 1000
LEAST_HISTORY_S = 2 * 86400.0
"""A forecast is tested on each day by a fit to the others, so it needs two."""
ENDLESS_ROUNDS = 900_000_000
"""Within the protocol's limit on a round's number, and 57 years of 2 s rounds."""


class RunSettings(Settings):
    """The `[run]` section: how long a run and its rounds are, and its seed."""

    rounds: Count = Field(360, ge=1, le=MAX_ROUNDS)
    duration_s: Seconds | None = Field(None, gt=0)
    endless: bool = False
    round_s: Seconds = Field(60.0, ge=0.1, le=3600)
    history_s: Seconds | None = Field(None, ge=LEAST_HISTORY_S, le=28 * 86400)
    seed: Count = Field(1, ge=0, lt=2**63)
    traced_loads: Annotated[Count, Field(ge=0, le=MAX_LOADS)] | Literal["all"] | None = None

    @field_validator("traced_loads", mode="wrap")
    @classmethod
    def _check_traced_loads(cls, value: object, validate: ValidatorFunctionWrapHandler) -> object:
        """One message, where pydantic would give one for each form."""
        try:
            return validate(value.lower() if isinstance(value, str) else value)
        except ValidationError:
            raise ValueError(f'should be a whole number from 0 to {MAX_LOADS:,}, or "all"') from None

    @model_validator(mode="after")
    def _check_one_length(self) -> Self:
        if self.duration_s is not None and "rounds" in self.model_fields_set:
            raise ValueError("rounds and duration_s both give the run's length: keep one")
        if self.endless and {"rounds", "duration_s"} & self.model_fields_set:
            raise ValueError("an endless run has no length: leave out rounds and duration_s")
        return self


class Scenario(Settings):
    """Everything that decides a run's numbers, as a scenario file holds it."""

    format: Literal[1] = 1
    name: str = Field("paper", min_length=1, max_length=200)
    run: RunSettings = Field(default_factory=RunSettings)
    fleet: FleetSettings = Field(default_factory=FleetSettings)
    signal: SignalSettings = Field(default_factory=SignalSettings)
    weather: WeatherSettings = Field(default_factory=WeatherSettings)
    controller: ControllerSettings = Field(default_factory=ControllerSettings)
    events: EventTableSettings = Field(default_factory=EventTableSettings)
    settlement: SettlementSettings | None = None
    prices: PriceSettings = Field(default_factory=PriceSettings)
    faults: tuple[Fault, ...] = Field((), max_length=MAX_FAULTS)
