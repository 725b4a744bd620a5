"""The sections of a scenario that describe a programme: `[events]`, `[settlement]` and `[prices]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fleet_core.settings import Count, Number, Seconds, Settings
from fleet_core.table_format import TableFormat
from thermofleet.scenario.file_keys import (
    ANY_CASE,
    SERIES_KEYS,
    Day,
    Label,
    SeriesKeys,
    check_keys_have_a_file,
)

PRICE_FILE_KEYS = (*SERIES_KEYS, "unit", "dates", "utc_offset_h")
_DateOrder = Annotated[Literal["dmy", "mdy"], ANY_CASE]


class EventTableSettings(Settings):
    """The `[events]` section: a table with a row for each event, in place of `signal.events`."""

    file: str | None = None
    sheet: Label | None = None
    format: TableFormat | None = None
    dates: _DateOrder | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_a_list(cls, given: object) -> object:
        if isinstance(given, list):
            raise ValueError("names a table of events. To list them, head each with [[signal.events]]")
        return given

    @model_validator(mode="after")
    def _check_keys_apply(self) -> Self:
        check_keys_have_a_file(self, "events", ("sheet", "format", "dates"))
        return self


class PriceSettings(SeriesKeys):
    """The `[prices]` section: a file of what energy costs, by time."""

    unit: Annotated[Literal["kwh", "mwh", "cents"], ANY_CASE] | None = None
    """Money for a kWh or a MWh, or hundredths of it for a kWh."""
    dates: _DateOrder | None = None
    utc_offset_h: Number | None = Field(None, ge=-12, le=14)
    """The site's clock as the run starts, for a file whose times are in another zone."""

    @model_validator(mode="after")
    def _check_keys_apply(self) -> Self:
        check_keys_have_a_file(self, "prices", PRICE_FILE_KEYS)
        return self


class SettlementSettings(Settings):
    """The `[settlement]` section: how a payer, who cannot see the counterfactual, pays for an event."""

    days: Count | None = Field(None, ge=1, le=366)
    highest: Count | None = Field(None, ge=1)
    """How many of those days count. None is all of them."""
    holidays: tuple[Day, ...] = Field((), max_length=1000)
    control_share: Number | None = Field(None, gt=0, le=0.5)
    adjustment: Annotated[Literal["none", "ratio", "additive"], ANY_CASE] = "none"
    adjustment_from_s: Seconds = Field(14400.0, le=86400)
    adjustment_until_s: Seconds = 3600.0
    """Both count back from the event's start."""
    adjustment_cap: Number | None = Field(None, ge=0, le=10)
    pay_per_kwh: Number = Field(0.0, ge=0, le=1e9)
    pay_per_kw: Number = Field(0.0, ge=0, le=1e9)
    currency: str = Field("", max_length=12)

    @model_validator(mode="after")
    def _check_one_rule(self) -> Self:
        if (self.days is None) == (self.control_share is None):
            raise ValueError("give either days, for a baseline from earlier days, or control_share")
        if self.highest is not None and self.highest > (self.days or 0):
            raise ValueError("highest chooses among the days: give days, and at least as many")
        if self.adjustment_from_s <= self.adjustment_until_s:
            raise ValueError(
                "adjustment_from_s must exceed adjustment_until_s: both count back from the event's start"
            )
        return self
