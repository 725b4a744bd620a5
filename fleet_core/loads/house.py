"""A two-node house with an air conditioner or a heat pump, after GridLAB-D's `house` model.

    Ca·dTa/dt = Ua(To − Ta) + Hm(Tm − Ta) + Qhvac + Qgains/2        the air
    Cm·dTm/dt = Hm(Ta − Tm) + Qgains/2                              the mass: walls, floors and furniture

Qgains is the internal gain, its daily rhythm, and the sun through the windows. Each step is the exact
solution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import ABSENT, Columns, Floats, fill_absent
from fleet_core.loads.model import LoadModel, Weather

HARMONICS = ("gain_cos1_kw", "gain_sin1_kw", "gain_cos2_kw", "gain_sin2_kw")
"""The amplitudes of the gain's waves of 24 and 12 hours. Their cosines peak at local midnight."""

Curves = Callable[[Weather], tuple[float, float, float]]
"""A unit's capacity and COP as shares of their ratings, and the share of the capacity that heats the air.

That share is negative for a unit that cools.
"""


@dataclass
class HouseDesign(Columns):
    """The true build of each house and its equipment. No controller sees it."""

    envelope_kw_per_c: Floats
    """Ua."""
    coupling_kw_per_c: Floats
    """Hm."""
    air_kwh_per_c: Floats
    mass_kwh_per_c: Floats
    aperture_m2: Floats
    internal_gain_kw: Floats
    capacity_kw: Floats
    """Thermal, at the rating point: 35 °C outdoors for cooling, and 8.3 °C for heating."""
    cop: Floats
    fan_kw: Floats
    strip_kw: Floats
    gain_cos1_kw: Floats = ABSENT
    gain_sin1_kw: Floats = ABSENT
    gain_cos2_kw: Floats = ABSENT
    gain_sin2_kw: Floats = ABSENT

    def __post_init__(self) -> None:
        fill_absent(self, **dict.fromkeys(HARMONICS, 0.0))

    def gains_kw(self, weather: Weather) -> Floats:
        """Without their daily rhythm."""
        return self.internal_gain_kw + self.aperture_m2 * (weather.solar_w_per_m2 / 1000.0)

    def daily_gains_kw(self, clock_s: float) -> Floats:
        """What the time of day adds to the gains. Its mean over a day is 0."""
        angle = 2 * math.pi * clock_s / 86400.0
        once_kw = self.gain_cos1_kw * math.cos(angle) + self.gain_sin1_kw * math.sin(angle)
        return once_kw + self.gain_cos2_kw * math.cos(2 * angle) + self.gain_sin2_kw * math.sin(2 * angle)

    def compressor_kw(self, weather: Weather, curves: Curves) -> tuple[Floats, Floats]:
        """The heat into the air while the compressor runs, and the electric power. Both count the fan."""
        capacity_share, cop_share, sensible_share = curves(weather)
        heat_kw = self.capacity_kw * (capacity_share * sensible_share) + self.fan_kw
        return heat_kw, self.capacity_kw / self.cop * (capacity_share / cop_share) + self.fan_kw

    def cycling_capacitance_kwh_per_c(self, swing_c_per_kw: Floats) -> Floats:
        """The capacitance of a one-node room that cycles as often as this house does at half duty.

        `swing_c_per_kw` is the band's width per kW of capacity. With a quarter period u it equals
        a·tanh(u/τ) + u/(Ca + Cm), where a and τ describe the air's fast response. Newton's method finds u.
        """
        whole = self.air_kwh_per_c + self.mass_kwh_per_c
        fast_c_per_kw = (self.mass_kwh_per_c / whole) ** 2 / self.coupling_kw_per_c
        fast_h = self.air_kwh_per_c * self.mass_kwh_per_c / whole / self.coupling_kw_per_c
        quarter_h = np.zeros(len(self))
        for _ in range(8):
            settled = np.tanh(quarter_h / fast_h)
            short_c_per_kw = swing_c_per_kw - fast_c_per_kw * settled - quarter_h / whole
            quarter_h += short_c_per_kw / (fast_c_per_kw * (1 - settled**2) / fast_h + 1 / whole)
        return quarter_h / swing_c_per_kw


class Houses(LoadModel):
    """Houses with a compressor, whose capacity and COP follow the outdoor temperature."""

    def __init__(self, design: HouseDesign, curves: Curves) -> None:
        self.design, self._curves = design, curves
        self._has_daily_gains = any(getattr(design, name).any() for name in HARMONICS)
        self._causes: tuple[float, ...] = ()
        """The weather for which the equilibria and the compressor's power were last worked out."""

    def set_step(self, step_s: float) -> None:
        """Work out exp(A·step) for each house's 2×2 matrix A, from its two eigenvalues."""
        design, self._step_s = self.design, step_s
        to_air = design.coupling_kw_per_c / design.air_kwh_per_c * (step_s / 3600.0)
        to_mass = design.coupling_kw_per_c / design.mass_kwh_per_c * (step_s / 3600.0)
        from_air = to_air * (1.0 + design.envelope_kw_per_c / design.coupling_kw_per_c)
        mean, skew = -(from_air + to_mass) / 2, (to_mass - from_air) / 2
        gap = np.sqrt(skew**2 + to_air * to_mass)
        slow, fast = np.exp(mean + gap), np.exp(mean - gap)
        even, odd = (slow + fast) / 2, (slow - fast) / (2 * gap)
        self._air_keeps, self._air_takes = even + odd * skew, odd * to_air
        self._mass_keeps, self._mass_takes = even - odd * skew, odd * to_mass

    def place(self, temp_c: Floats, weather: Weather) -> None:
        self.temp_c = temp_c
        self.mass_c: Floats = temp_c + self._gains_kw(weather) / 2 / self.design.coupling_kw_per_c

    def begin_round(self, round_number: int, weather: Weather) -> None:
        causes = weather if self._has_daily_gains else weather[:3]
        if causes != self._causes:
            design, gains_kw, self._causes = self.design, self._gains_kw(weather), causes
            self._idle_c = weather.ambient_c + gains_kw / design.envelope_kw_per_c
            self._mass_lead_c = gains_kw / 2 / design.coupling_kw_per_c
            self._compressor_kw = design.compressor_kw(weather, self._curves)
        self.heat_kw, self.running_kw = self._compressor_kw

    def advance(self, on: NDArray[Any], min_c: Floats) -> None:
        air_settles_c = self._idle_c + self.heat_kw / self.design.envelope_kw_per_c * on
        mass_settles_c = air_settles_c + self._mass_lead_c
        air_c, mass_c = self.temp_c - air_settles_c, self.mass_c - mass_settles_c
        self.temp_c = air_settles_c + self._air_keeps * air_c + self._air_takes * mass_c
        self.mass_c = mass_settles_c + self._mass_keeps * mass_c + self._mass_takes * air_c

    def _gains_kw(self, weather: Weather) -> Floats:
        gains_kw = self.design.gains_kw(weather)
        return gains_kw + self.design.daily_gains_kw(weather.clock_s) if self._has_daily_gains else gains_kw
