"""The `[signal]` section of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from aggregator.dispatch.events import MAX_EVENTS, PeakEvent
from aggregator.dispatch.live.settings import OpenAdrSettings, Topic
from aggregator.service.live_inputs import chosen_inputs
from fleet_core.settings import Count, Number, Seconds, Settings
from thermofleet.scenario.file_keys import (
    ANY_CASE,
    SERIES_KEYS,
    Label,
    SeriesKeys,
    TableKeys,
    check_keys_have_a_file,
)

MAX_KW = 1e10
SIGNAL_FILE_KEYS = (*SERIES_KEYS, "step_s", "unit", "droop_hz", "nominal_hz")
_Power = Annotated[Number, Field(gt=0, le=MAX_KW)]


class SetpointChange(Settings):
    """From `start_s` until the next change, the setpoint lies `offset_kw` above the signal's."""

    start_s: Seconds
    offset_kw: Number = Field(ge=-1e9, le=1e9)


class MeterKeys(TableKeys):
    """`[signal.history]`: what the reader of `signal.history_file` cannot infer. `column` is the power's."""

    unit: Annotated[Literal["kw", "mw", "w", "kwh", "mwh", "wh"], ANY_CASE] | None = None
    temp_column: Label | None = None
    temp_unit: Annotated[Literal["c", "f", "k", "tenths"], ANY_CASE] | None = None
    dates: Annotated[Literal["dmy", "mdy"], ANY_CASE] | None = None
    utc_offset_h: Number | None = Field(None, ge=-12, le=14)


class SignalSettings(SeriesKeys):
    """What the fleet is asked to draw: a built-in signal or a file, and its scale."""

    kind: Annotated[Literal["paper", "synthetic-regd", "none"], ANY_CASE] = "paper"
    step_s: Seconds | None = Field(None, ge=0.001)
    unit: Annotated[Literal["regulation", "percent", "kw", "mw", "hz", "mhz", "pu"], ANY_CASE] | None = None
    droop_hz: Number | None = Field(None, ge=0.001, le=5)
    nominal_hz: Number | None = Field(None, ge=10, le=1000)
    known: Annotated[Literal["after", "before"], ANY_CASE] = "after"
    baseline_kw: _Power | Annotated[Literal["natural", "forecast"], ANY_CASE] | None = None
    history_file: str | None = None
    history: MeterKeys | None = None
    capacity_kw: _Power | None = None
    mean_kw_per_load: Number = Field(2.4, gt=0, le=1000)
    std_kw_per_load: Number = Field(0.3, ge=0, le=1000)
    hold_rounds: Count = Field(5, ge=1, le=10**9)
    topic: Topic | None = None
    max_age_s: Seconds = Field(300.0, gt=0)
    openadr: OpenAdrSettings | None = None
    recording: str | None = None
    changes: tuple[SetpointChange, ...] = ()
    events: tuple[PeakEvent, ...] = ()

    @property
    def asks_nothing(self) -> bool:
        """Outside its events and changes, the loads are left to their thermostats."""
        return self.is_live or (self.file is None and self.kind == "none")

    @property
    def is_forecast(self) -> bool:
        return self.baseline_kw == "forecast"

    @property
    def is_live(self) -> bool:
        """Whether its requests come from outside, or came from there and are replayed."""
        return bool(chosen_inputs(self))

    @property
    def listens(self) -> bool:
        return self.is_live and self.recording is None

    @property
    def is_the_papers(self) -> bool:
        return self.file is None and not self.is_live and self.kind == "paper"

    @field_validator("baseline_kw", mode="wrap")
    @classmethod
    def _name_all_forms(cls, value: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(value)
        except ValueError:
            raise ValueError(
                f'should be a power above 0 and up to {MAX_KW:g} kW, "forecast" or "natural"'
            ) from None

    @model_validator(mode="after")
    def _check_keys_apply(self) -> Self:
        check_keys_have_a_file(self, "signal", SIGNAL_FILE_KEYS)
        if self.history is not None and self.history_file is None:
            raise ValueError("history describes a file, but none is named: add signal.history_file")
        if self.history_file is not None and not self.is_forecast:
            raise ValueError("history_file is what a forecast learns from: add --baseline-kw forecast")
        if len(live := chosen_inputs(self)) > 1:
            raise ValueError(f"{live[0].key} and {live[1].key} both give the request: keep one")
        # A live or endless run keeps its finished events, however many, to score and replay them.
        if len(self.events) > MAX_EVENTS and not self.is_live and self.recording is None:
            raise ValueError(f"events should list at most {MAX_EVENTS:,}: split them over several runs")
        if self.is_live and self.file is not None:
            raise ValueError("a live request and a file both give the setpoint: keep one")
        if (self.is_the_papers or self.asks_nothing) and self.capacity_kw is not None:
            raise ValueError(
                "capacity_kw scales a regulation signal: add --signal FILE, or use the regulation scenario"
            )
        return self
