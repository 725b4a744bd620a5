"""An electric water heater as two nodes: the top third of the tank, and the rest.

    ρc·V₁·dT₁/dt = P₁ − UA₁(T₁ − Troom) − (ρc·q + k)(T₁ − T₂)
    ρc·V₂·dT₂/dt = P₂ − UA₂(T₂ − Troom) − ρc·q(T₂ − Tmains) + k(T₁ − T₂)

q is the draw. The nodes mix when the lower is the warmer. One element runs at a time, the upper first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Columns, Floats
from fleet_core.loads.model import LoadModel, Weather

WATER_KJ_PER_L_C = 4.183
TOP_SHARE = 1 / 3
_CONDUCTION_KW_PER_C = 0.00015


@dataclass
class TankDesign(Columns):
    """The true build and use of each water heater. No controller sees it."""

    volume_l: Floats
    element_kw: Floats
    loss_kw_per_c: Floats
    room_c: Floats
    mains_c: Floats
    min_c: Floats
    max_c: Floats
    draw_l_per_day: Floats
    schedule_shift_h: Floats


class Tanks(LoadModel):
    """Water heaters. The lower thermostat switches a tank on and off; the upper one chooses the element.

    `flow_l_per_s` gives the hot water that is being drawn from each tank at a time of `Weather.clock_s`.
    """

    def __init__(self, design: TankDesign, flow_l_per_s: Callable[[float], Floats]) -> None:
        self.design, self.flow_l_per_s = design, flow_l_per_s
        self.running_kw = design.element_kw
        self.on_upper: Bools = np.zeros(len(design), dtype=bool)

    @property
    def comfort_c(self) -> Floats:
        return self.top_c

    def set_step(self, step_s: float) -> None:
        design, self._step_s = self.design, step_s
        c_per_kw = step_s / (WATER_KJ_PER_L_C * design.volume_l)
        self._top_rise_c = design.element_kw * c_per_kw / TOP_SHARE
        self.overshoot_c = design.element_kw * c_per_kw / (1 - TOP_SHARE)
        self._upper_stops_c = design.max_c - self._top_rise_c
        # The jacket's loss is shared by volume, so both nodes cool at one rate.
        self._lost_share = design.loss_kw_per_c * c_per_kw
        self._conducted_share = _CONDUCTION_KW_PER_C * c_per_kw
        self._tanks_per_l_per_s = step_s / design.volume_l

    def place(self, temp_c: Floats, weather: Weather) -> None:
        self.temp_c, self.top_c = temp_c, (temp_c + np.maximum(self.design.max_c, temp_c)) / 2

    def begin_round(self, round_number: int, weather: Weather) -> None:
        self._clock_s = weather.clock_s

    def advance(self, on: NDArray[Any], min_c: Floats) -> None:
        design, top_c, low_c = self.design, self.top_c, self.temp_c
        self.on_upper = (self.on_upper | (top_c < design.min_c)) & (top_c < self._upper_stops_c)
        drawn_share = self.flow_l_per_s(self._clock_s + self._step_s / 2) * self._tanks_per_l_per_s
        self._clock_s += self._step_s
        # Each is a heat flow as a change in the whole tank's mean temperature.
        sinking_c, rising_c = self._conducted_share * (top_c - low_c), drawn_share * (top_c - low_c)
        entering_c = drawn_share * (low_c - design.mains_c)
        top_c = top_c - (sinking_c + rising_c) / TOP_SHARE - self._lost_share * (top_c - design.room_c)
        low_c = (
            low_c + (sinking_c - entering_c) / (1 - TOP_SHARE) - self._lost_share * (low_c - design.room_c)
        )
        top_c += self._top_rise_c * (on * self.on_upper)
        low_c += self.overshoot_c * (on * ~self.on_upper)
        mixed_c = low_c + TOP_SHARE * (top_c - low_c)
        self.top_c, self.temp_c = np.maximum(top_c, mixed_c), np.minimum(low_c, mixed_c)
