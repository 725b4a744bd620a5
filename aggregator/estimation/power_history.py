"""A fleet's past power on its thermostats, with the weather that drove it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fleet_core.arrays import Floats

INTERVAL_S = 900.0
"""The forecast learns from the mean power over intervals of this length, as utilities' meters record it."""
DAY_S = 86400.0
MOST_HISTORY_S = 28 * DAY_S
"""Older intervals are dropped, so that the forecast follows the seasons."""
# Air follows the weather within the hour, and walls and floors over several.
_HALF_LIVES_S = np.array([[600.0], [3600.0], [4 * 3600.0]])
# The fixed columns of `PowerHistory.rows`. The drivers follow them.
_TIME, _CLOCK, _POWER, _DRIVERS = range(4)


def drivers_through(times_s: Floats, outdoors: Floats) -> Floats:
    """The drivers at each time. `outdoors` has a row of temperature, sun and humidity for each.

    Drivers have a row for the weather now, and one for its moving mean at each half-life.
    """
    drivers = [np.tile(outdoors[0], (1 + len(_HALF_LIVES_S), 1))]
    for now, elapsed_s in zip(outdoors[1:], np.diff(times_s), strict=True):
        drivers.append(drivers_after(drivers[-1], now, elapsed_s))
    return np.array(drivers)


def drivers_after(drivers: Floats, outdoors: Floats, elapsed_s: float) -> Floats:
    """The drivers once the weather has moved in a straight line to `outdoors`."""
    mean = (drivers[0] + outdoors) / 2
    return np.vstack([outdoors, mean + (drivers[1:] - mean) * 0.5 ** (elapsed_s / _HALF_LIVES_S)])


@dataclass(frozen=True)
class PowerHistory:
    """A row for each interval, oldest first. There may be gaps between them."""

    rows: Floats

    @classmethod
    def of(cls, times_s: Floats, clocks_s: Floats, power_kw: Floats, outdoors: Floats) -> Self:
        """`outdoors` has a row of temperature, sun and humidity for the middle of each interval."""
        drivers = drivers_through(times_s, outdoors).reshape(len(times_s), -1)
        return cls(np.column_stack([times_s, clocks_s, power_kw, drivers]))

    @staticmethod
    def row(time_s: float, clock_s: float, power_kw: float, drivers: Floats) -> Floats:
        return np.append((time_s, clock_s, power_kw), drivers)

    @property
    def times_s(self) -> Floats:
        """The middle of each interval, counted from the start of the run."""
        return self.rows[:, _TIME]

    @property
    def clocks_s(self) -> Floats:
        """The local time, counted from any midnight."""
        return self.rows[:, _CLOCK]

    @property
    def power_kw(self) -> Floats:
        return self.rows[:, _POWER]

    @property
    def drivers(self) -> Floats:
        return self.rows[:, _DRIVERS:].reshape(len(self.rows), 1 + len(_HALF_LIVES_S), -1)

    def since(self, time_s: float) -> Self:
        return type(self)(self.rows[self.times_s >= time_s])
