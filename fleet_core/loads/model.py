"""The interface behind which each kind of load keeps its physics."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import NDArray

from fleet_core.arrays import Floats


class LoadModel(ABC):
    """The physics of an array of loads of one kind. It knows nothing of commands or timers."""

    temp_c: Floats
    """What each thermostat senses."""
    running_kw: Floats
    """What each load draws while it runs."""

    @abstractmethod
    def advance(self, round_number: int, ambient_c: float, on: NDArray[Any]) -> None:
        """Take one step with each load on or off, or running for a share of the step."""
