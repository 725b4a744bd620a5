"""Where the aggregator gets its baseline: the power that the fleet would draw on its thermostats alone."""

from abc import ABC, abstractmethod

from aggregator.estimation.battery import Battery
from fleet_core.loads.parameters import Parameters
from fleet_core.stateful import Stateful


class BaselineSource(Stateful, ABC):
    """The run's one estimate of the natural draw. Setpoints, events and the governor all start from it."""

    is_oracle = False
    """Whether it knows what no real aggregator could, such as the true houses or their future."""
    is_forecast = False

    @abstractmethod
    def natural_kw(self, round_number: int, ambient_c: float, loads: Parameters) -> float:
        """`loads` holds each load's `info` as it joined. A round asks at most once, and may not ask."""

    def error_kw(self, round_number: int, loads: Parameters) -> float:
        """How far off `natural_kw` is known to be, typically, at this time of day."""
        return 0.0

    def learn(self, round_number: int, battery: Battery, is_steered: bool, loads: Parameters) -> None:
        """Called as each round closes. `battery` is what the aggregator knew of the fleet as it opened."""


class InfoBaseline(BaselineSource):
    """Adds up each load's steady draw in the present weather, by the first-order model in its `info`."""

    def natural_kw(self, round_number: int, ambient_c: float, loads: Parameters) -> float:
        return loads.natural_kw(ambient_c)
