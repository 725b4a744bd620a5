"""An air-source heat pump with strip heat in a two-node house, with GridLAB-D's curves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Floats
from fleet_core.loads.house import HouseDesign, Houses
from fleet_core.loads.house_stock import HouseKind
from fleet_core.loads.kind import Stock, UnfitWeather
from fleet_core.loads.model import LoadModel, Weather

_MAX_HEATING_AMBIENT_C = 26.7
# Above this, a house's own gains keep it warm.
_NO_HEATING_C = 18.0


class HeatedHouses(Houses):
    """Houses with a heat pump. From one band's width below the band, strips replace it until the run ends."""

    def __init__(self, design: HouseDesign, band_c: Floats, min_on_s: Floats) -> None:
        super().__init__(design, HeatPump.curves)
        self._min_on_s = min_on_s
        self._strips_below_c = np.where(design.strip_kw > 0, band_c, np.inf)
        self._ran_s: Floats = np.zeros(len(design))
        self.on_strips: Bools = np.zeros(len(design), dtype=bool)

    def advance(self, on: NDArray[Any], min_c: Floats) -> None:
        running = on.astype(bool, copy=False)
        # The strips stop the compressor, so they wait for the end of its minimum on-time.
        may_change = (self._ran_s == 0) | (self._ran_s >= self._min_on_s)
        called = may_change & (self.temp_c < min_c - self._strips_below_c)
        self.on_strips = running & (self.on_strips | called)
        self._ran_s = (self._ran_s + self._step_s) * running
        self.heat_kw, self.running_kw = self._compressor_kw
        if self.on_strips.any():
            strip_kw = self.design.strip_kw + self.design.fan_kw
            self.heat_kw, self.running_kw = (
                np.where(self.on_strips, strip_kw, kw) for kw in self._compressor_kw
            )
        super().advance(on, min_c)


class HeatPump(HouseKind):
    label = "heat-pump"
    name = "heat pump"
    other_names = ("hp", "ashp", "airsourceheatpump")
    colour = "#E69F00"
    heats = has_strips = True
    desired_c, default_cop = (19.0, 23.0), 2.5
    info_weather = Weather(0.0)

    @staticmethod
    def curves(weather: Weather) -> tuple[float, float, float]:
        # The capacity curve turns upward again below -40 °C, and has no meaning in a heat wave.
        cold_c = min(max(weather.ambient_c, -40.0), _MAX_HEATING_AMBIENT_C)
        cop_share = 1.0 / (1.1896 - 0.02900 * cold_c + 0.0008466 * cold_c**2 - 0.00001184 * cold_c**3)
        return 0.7381 + 0.02852 * cold_c + 0.0003495 * cold_c**2, cop_share, 1.0

    def model(self, stock: Stock, seed: int) -> LoadModel:
        loads = stock.parameters
        return HeatedHouses(stock.design, loads.max_c - loads.min_c, loads.min_on_s)

    def unfit_weather(self, ambient_c: Floats) -> UnfitWeather | None:
        if (coldest_c := ambient_c.min()) <= _NO_HEATING_C:
            return None
        return UnfitWeather(f"it is never below {coldest_c:.1f} °C outdoors")


HEAT_PUMP = HeatPump()
