"""The `[signal]` section of a scenario."""

from typing import Literal

from pydantic import Field

from fleet_wire.settings import Count, Number, Seconds, Settings


class SetpointChange(Settings):
    """From `start_s` until the next change, the setpoint lies `offset_kw` above the signal's."""

    start_s: Seconds
    offset_kw: Number = Field(ge=-1e9, le=1e9)


class SignalSettings(Settings):
    known: Literal["after", "before"] = "after"
    baseline_kw: Number | None = Field(None, gt=0, le=1e10)
    mean_kw_per_load: Number = Field(2.4, gt=0, le=1000)
    std_kw_per_load: Number = Field(0.3, ge=0, le=1000)
    hold_rounds: Count = Field(5, ge=1, le=10**9)
    changes: tuple[SetpointChange, ...] = ()
