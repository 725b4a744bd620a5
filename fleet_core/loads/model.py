"""The interface behind which each kind of load keeps its physics."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from numpy.typing import NDArray

from fleet_core.arrays import Floats


class Weather(NamedTuple):
    """The outdoors and the time of day, at the start of a round."""

    ambient_c: float
    solar_w_per_m2: float = 0.0
    """The mean on eight vertical faces."""
    humidity: float = 0.4
    """Relative, as a share."""
    clock_s: float = 0.0
    """Local time, from the midnight before the run."""


class LoadModel(ABC):
    """The physics of an array of loads of one kind. It knows nothing of commands or timers.

    Call `set_step` once, then `begin_round` and one `advance` for each step of the round.
    """

    temp_c: Floats
    """What each thermostat senses."""
    running_kw: Floats
    """What each load draws while it runs, as of the last step."""
    overshoot_c: Floats | float = 0.0
    """How far below the top of its band a load must stop, if a step is never to take it past."""

    @property
    def comfort_c(self) -> Floats:
        """What the occupants feel."""
        return self.temp_c

    @abstractmethod
    def set_step(self, step_s: float) -> None:
        """Take steps of this length from now on."""

    @abstractmethod
    def begin_round(self, round_number: int, weather: Weather) -> None:
        """Take the weather, which holds through the round."""

    @abstractmethod
    def advance(self, on: NDArray[Any], min_c: Floats) -> None:
        """Take a step, with each load on, off, or at a share of its power.

        `min_c` is the lower edge of the band now in force, by which a heat pump calls for its strips.
        """

    def place(self, temp_c: Floats, weather: Weather) -> None:
        """Start from this sensed temperature, with the rest of the load in keeping with it."""
        self.temp_c = temp_c
