"""What every reader of logs returns, and the conversions that they share.

All times are seconds since 1970 by the home's own clock, because people and their thermostats follow it.
"""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.errors import BadInputError

Quantity = Literal[
    "indoor_c", "outdoor_c", "cooling", "heating", "running", "backup",
    "cool_setpoint_c", "heat_setpoint_c", "may_cool", "may_heat", "power_kw",
]  # fmt: skip
"""`cooling`, `heating`, `backup` and `running` are shares of the time. The last is of a unit that the log
does not call a cooler or a heater. `may_cool` and `may_heat` are 0 while the system is set not to."""

INDOOR_LIMITS_C, OUTDOOR_LIMITS_C = (2.0, 45.0), (-60.0, 60.0)
"""A value outside these marks a missing reading, as 0 and -999 do in many logs."""
IN_UTC = "Its times are in UTC, which is taken as the home's clock: give --time-zone if it is not."


class UnusableLogError(BadInputError):
    """`reason` quotes nothing from the log, so it may be shared. The whole message is for the user alone."""

    def __init__(self, reason: str, file: str = "", detail: str = "") -> None:
        super().__init__(f"{file}{': ' * bool(file)}{reason}{detail}")
        self.reason = reason


@dataclass(frozen=True)
class Samples:
    """One quantity in time. NaN is a missing value."""

    clock_s: Floats
    values: Floats
    step_s: float | None
    """None in a log of changes, where each value holds until the next."""


@dataclass(frozen=True)
class Readings:
    """What one file says of one thermostat or meter."""

    device: str | None
    """A serial number or a name. It only tells homes apart, and is never written or shown."""
    quantities: dict[Quantity, Samples]
    notes: list[str] = field(default_factory=list)
    """What was assumed. They quote nothing from the log."""


def even_step_s(clock_s: Floats) -> float | None:
    """The usual time between rows, or None if they keep to no rhythm."""
    intervals_s = np.diff(np.unique(clock_s))
    if not len(intervals_s):
        return None
    usual_s = float(np.quantile(intervals_s, 0.5, method="lower"))
    keeping = np.abs(intervals_s - usual_s) <= 0.1 * usual_s
    return float(np.round(intervals_s[keeping].mean(), 0)) or None if keeping.mean() >= 0.7 else None


def local_clock_s(unix_s: Floats, time_zone: str) -> Floats:
    import pandas as pd

    local = pd.to_datetime(np.round(unix_s), unit="s", utc=True).tz_convert(time_zone).tz_localize(None)
    return local.to_numpy().astype("datetime64[s]").astype(np.float64)


def indoor_unit(values: Floats) -> str:
    """No home is kept at 45 °C, and few below 45 °F."""
    known = values[values > 0]
    return "f" if len(known) and np.median(known) > INDOOR_LIMITS_C[1] else "c"


def in_celsius(values: Floats, unit: str, limits_c: tuple[float, float]) -> Floats:
    temp_c = (values - 32) / 1.8 if unit == "f" else values
    return np.where((temp_c >= limits_c[0]) & (temp_c <= limits_c[1]), temp_c, np.nan)


def matching(cells: list[str], pattern: str, known: str) -> Floats:
    """1 for a cell that matches `pattern`, 0 for any other that matches `known`, and NaN for the rest."""
    meaning = {
        cell: 1.0 if re.search(pattern, cell) else 0.0 if re.search(known, cell) else np.nan
        for cell in set(cells)
    }
    return np.array([meaning[cell] for cell in cells])
