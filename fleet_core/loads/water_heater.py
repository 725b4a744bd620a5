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
from pydantic import ValidationInfo, field_validator

from fleet_core.arrays import Bools, Columns, Floats
from fleet_core.loads.hot_water import HotWaterDraws
from fleet_core.loads.kind import EmulatedKind, InfoColumns, Stock, first_order_info
from fleet_core.loads.lottery import Bounds, Lottery, Range, within
from fleet_core.loads.model import LoadModel, Weather
from fleet_core.settings import Settings

WATER_KJ_PER_L_C = 4.183
TOP_SHARE = 1 / 3
_CONDUCTION_KW_PER_C = 0.00015  # k, between the nodes. It and TOP_SHARE follow OCHRE's two-node tank.
MAX_TANK_C = 75.0
TANK_LIMITS = {
    "volume_l": (45.0, 1000.0),
    "element_kw": (0.5, 20.0),
    "loss_w_per_c": (0.0, 20.0),
    "desired_c": (35.0, MAX_TANK_C),
    "deadband_c": (0.25, 15.0),
    "draw_l_per_day": (0.0, 800.0),
    "schedule_shift_h": (-12.0, 12.0),
    "mains_c": (0.0, 30.0),
    "room_c": (-10.0, 35.0),
}


class TankSettings(Settings):
    """`[fleet.tank]`. Each water heater draws each value from its range.

    docs/reference/loads.md gives the source of each default.
    """

    volume_l: Range = (136.0, 204.0)
    element_kw: Range = (3.5, 5.5)
    loss_w_per_c: Range = (1.06, 2.11)
    desired_c: Range = (48.9, 54.5)
    deadband_c: Range = (5.56, 5.56)
    """It lies wholly below `desired_c`."""
    draw_l_per_day: Range = (140.0, 275.0)
    schedule_shift_h: Range = (-1.5, 2.5)
    mains_c: Range = (15.6, 15.6)
    room_c: Range = (20.0, 20.0)

    @field_validator("*")
    @classmethod
    def _check(cls, bounds: Bounds, info: ValidationInfo) -> Bounds | None:
        return within(bounds, TANK_LIMITS[str(info.field_name)])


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

    # Hot water is drawn by the minute.
    longest_step_s = 60.0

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


class WaterHeater(EmulatedKind):
    label = "water-heater"
    name = "water heater"
    other_names = ("wh", "ewh", "electricwaterheater", "hotwaterheater", "tank")
    colour = "#CC79A7"
    size_column, uses_clock = "volume_l", True
    heats = True
    room_c: float = 20.0
    has_compressor = False
    holder, felt_at, sensed_at = "tank", "outlet", "lower thermostat"
    section = "tank"
    keys = ("tank",)
    limits = TANK_LIMITS | {
        "rated_kw": TANK_LIMITS["element_kw"],
        "min_c": (20.0, MAX_TANK_C),
        "max_c": (20.0, MAX_TANK_C),
    }

    def draw(self, settings: TankSettings, lottery: Lottery) -> tuple[TankDesign, InfoColumns]:
        """The `info` describes the lower node, with the day's mean draw counted as a loss."""

        def value(name: str) -> Floats:
            return lottery.value(name, getattr(settings, name))

        desired_c, min_c, max_c = band = lottery.band(
            settings.desired_c, settings.deadband_c, share_below=1.0
        )
        design = TankDesign(
            volume_l=value("volume_l"),
            element_kw=lottery.rounded_or("rated_kw", value("element_kw")),
            loss_kw_per_c=value("loss_w_per_c") / 1000,
            room_c=value("room_c"),
            mains_c=value("mains_c"),
            min_c=min_c,
            max_c=max_c,
            draw_l_per_day=value("draw_l_per_day"),
            schedule_shift_h=value("schedule_shift_h"),
        )
        mean_c = (min_c + max_c) / 2
        drawn_kw = design.draw_l_per_day / 86400 * WATER_KJ_PER_L_C * (mean_c - design.mains_c)
        mean_kw = np.maximum(design.loss_kw_per_c * (mean_c - design.room_c) + drawn_kw, 1e-6)
        capacitance = design.volume_l * (1 - TOP_SHARE) * WATER_KJ_PER_L_C / 3600
        resistance = (desired_c - self.room_c) / mean_kw
        return design, first_order_info(
            resistance, capacitance, design.element_kw, np.ones(len(design)), band
        )

    def model(self, stock: Stock, seed: int) -> LoadModel:
        design = stock.design
        return Tanks(design, HotWaterDraws(seed, stock.keys, design.draw_l_per_day, design.schedule_shift_h))


WATER_HEATER = WaterHeater()
