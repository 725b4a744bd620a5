"""Where the request to the fleet comes from: a generated signal, a file, events, or a live source."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from fleet_core.stateful import Stateful


class Request(NamedTuple):
    """What is asked of the fleet in one round."""

    setpoint_kw: float
    baseline_kw: float
    released: bool = False
    """Nothing is asked: the controller rests, and the loads run on their thermostats."""
    is_live: bool = False
    """It comes from a live source, so it takes priority over an event's charging and recovery."""


class SetpointSource(Stateful, ABC):
    """Gives each round its request. It is asked once for each round, in order."""

    known_before = False
    """Whether a controller may see a round's setpoint before it decides."""

    @abstractmethod
    def at(self, round_number: int, natural_draw_kw: Callable[[], float]) -> Request:
        """`natural_draw_kw` gives what the fleet would draw on its thermostats, in this round's weather."""
