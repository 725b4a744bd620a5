"""A central air conditioner in a two-node house, with GridLAB-D's curves."""

import math

from fleet_core.arrays import Floats
from fleet_core.loads.house import Houses
from fleet_core.loads.house_stock import HouseKind
from fleet_core.loads.kind import Stock, UnfitWeather
from fleet_core.loads.model import LoadModel, Weather

MIN_COOLING_AMBIENT_C = 4.4
"""The cooling curves end here, at 40 °F."""


class AirConditioner(HouseKind):
    label = "air-conditioner"
    name = "air conditioner"
    other_names = ("ac", "aircon", "airconditioning", "centralac", "centralairconditioner")
    colour = "#56B4E9"
    limits = {name: limits for name, limits in HouseKind.limits.items() if name != "strip_kw"}  # noqa: RUF012
    desired_c, default_cop = (22.0, 26.0), 3.5
    info_weather = Weather(35.0, 200.0)

    @staticmethod
    def curves(weather: Weather) -> tuple[float, float, float]:
        latent = 0.1 + 0.3 / (1.0 + math.exp(4.0 - 10.0 * weather.humidity))
        cop_share = 1.0 / (0.3278 + 0.019206 * max(weather.ambient_c, MIN_COOLING_AMBIENT_C))
        return 1.3244 - 0.009270 * weather.ambient_c, cop_share, -1.0 / (1.0 + latent)

    def model(self, stock: Stock, seed: int) -> LoadModel:
        return Houses(stock.design, self.curves)

    def unfit_weather(self, ambient_c: Floats) -> UnfitWeather | None:
        if (warmest_c := ambient_c.max()) >= MIN_COOLING_AMBIENT_C:
            return None
        cause = f"it is never above {warmest_c:.1f} °C outdoors, too cold for air conditioners"
        return UnfitWeather(cause, other_kind="heat-pump")


AIR_CONDITIONER = AirConditioner()
