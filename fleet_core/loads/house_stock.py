"""What air conditioners and heat pumps share: the settings of houses, and how a stock of them is drawn.

The building rules are those of GridLAB-D's `house` model, converted to SI units. The values for a real stock
come from PNNL's GridPIQ and TESP, and from the University of Michigan's air-conditioner testbed.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from fleet_core.arrays import Floats, constant
from fleet_core.loads.house import HARMONICS, HouseDesign
from fleet_core.loads.kind import INFO_LIMITS, EmulatedKind, InfoColumns, first_order_info
from fleet_core.loads.lottery import DECIMALS, Band, Bounds, CopyChanges, Lottery, Range, within
from fleet_core.loads.model import Weather
from fleet_core.loads.schedule import SETPOINT_LIMITS_C, Schedules, ScheduleText
from fleet_core.settings import Settings

# Three vintages: built after 1990, in the 1960s, and before 1940. Their percentiles of age are our choice.
_VINTAGE_RANKS = (0.3, 0.7, 1.0)
# A 232 m² house's heat loss in W/°C with GridPIQ's insulation, over the 302.4 of GridLAB-D's default.
_VINTAGE_ENVELOPE = (186 / 302.4, 338 / 302.4, 601 / 302.4)
_VINTAGE_COP = (3.5, 3.1, 2.6)  # GridPIQ
# GridLAB-D sizes equipment in steps: half a ton of cooling, 10,000 Btu/h of strips, and 1/8 hp of fan.
_CAPACITY_STEP_KW, _STRIP_STEP_KW, _FAN_STEP_KW = 1.7584, 2.9307, 0.10592
# The metered stock has slower air, which is less closely tied to the mass, and a narrower band. These were
# tuned on the few metered homes of docs/reference/validation.md.
_METERED_AIR_SHARE, _METERED_COUPLING_FACTOR = 0.75, 0.25
METERED_DEADBAND_C = (0.2, 0.6)
# Homes that share a schedule make its changes up to this much earlier or later. Our choice.
_SCHEDULE_SHIFT_H = (-0.5, 0.5)

HOUSE_LIMITS = {
    "floor_area_m2": (20.0, 1000.0),
    "spread": (0.0, 1.0),
    "capacity_kw": (0.5, 100.0),
    "cop": (1.0, 10.0),
    "fan_kw": (0.0, 3.0),
    "strip_kw": (0.0, 100.0),
    "internal_gain_kw": (-5.0, 20.0),  # A fitted gain is net of steady losses, such as to the ground.
    "desired_c": SETPOINT_LIMITS_C,
    "deadband_c": (0.1, 10.0),
    "schedule_shift_h": (-12.0, 12.0),
}
THERMAL_LIMITS = {
    "envelope_kw_per_c": (0.005, 10.0),
    "coupling_kw_per_c": (0.01, 200.0),
    "air_kwh_per_c": (0.01, 100.0),
    "mass_kwh_per_c": (0.01, 1000.0),
    "aperture_m2": (0.0, 200.0),
}
"""What a fleet file may give in place of a house's size and vintage."""


class HouseSettings(Settings):
    """`[fleet.house]`. Each house draws each value from its range. A value of None is derived by rule."""

    stock: Literal["gridlabd", "metered"] = "gridlabd"
    # The 10th to 90th percentile of 1,121 Pecan Street homes.
    floor_area_m2: Range = (77.0, 297.0)
    spread: Range = (1.0, 1.0)
    """0 builds GridLAB-D's default house at each size, and 1 a housing stock of mixed vintages."""
    capacity_kw: Range | None = None
    cop: Range | None = None
    fan_kw: Range | None = None
    strip_kw: Range | None = None
    internal_gain_kw: Range | None = None
    desired_c: Range | None = None
    deadband_c: Range = (1.0, 2.0)  # as in the Michigan testbed
    schedule: ScheduleText | None = None
    schedule_shift_h: Range | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_the_stocks_band(cls, keys: object) -> object:
        is_metered = isinstance(keys, dict) and keys.get("stock") == "metered"
        return {"deadband_c": METERED_DEADBAND_C} | keys if isinstance(keys, dict) and is_metered else keys

    @field_validator(*HOUSE_LIMITS)
    @classmethod
    def _check(cls, bounds: Bounds | None, info: ValidationInfo) -> Bounds | None:
        return within(bounds, HOUSE_LIMITS[str(info.field_name)])


class HouseKind(EmulatedKind):
    """A kind of unit that heats or cools a whole house."""

    holder, size_column, uses_sun = "room", "floor_area_m2", True
    section = "house"
    keys = ("house",)
    has_schedule = True
    limits = (
        HOUSE_LIMITS
        | {"rated_kw": (0.2, 50.0), "min_c": (0.0, 40.0), "max_c": (0.0, 40.0)}
        | THERMAL_LIMITS
        | dict.fromkeys(HARMONICS, (-20.0, 20.0))
    )
    # The `info` gives the capacitance that takes part in one cycle. In the default stock, the air and the
    # mass together have about four times that. Other houses give their own factor in their `info`.
    mass_factor = 4.0
    has_strips = False
    desired_c: Bounds
    default_cop: float
    info_weather: Weather
    """The weather at which a house's first-order `info` is fitted."""

    @staticmethod
    @abstractmethod
    def curves(weather: Weather) -> tuple[float, float, float]:
        """See `house.Curves`."""

    def draw(self, settings: HouseSettings, lottery: Lottery) -> tuple[HouseDesign, InfoColumns]:
        design = _design(settings, self, lottery)
        band = lottery.band(settings.desired_c or self.desired_c, settings.deadband_c)
        info = _house_info(design, self, band)
        has_own_air = ~np.isnan(lottery.column("air_kwh_per_c")) | ~np.isnan(lottery.column("mass_kwh_per_c"))
        if (is_atypical := has_own_air | (settings.stock == "metered")).any():
            factor = (design.air_kwh_per_c + design.mass_kwh_per_c) / info["capacitance_kwh_per_c"]
            info["mass_factor"] = factor.round(2).clip(1.0, INFO_LIMITS[1]) * is_atypical
        return design, info

    def draw_schedules(self, settings: HouseSettings, lottery: Lottery) -> Schedules | None:
        count = len(lottery.keys)
        if settings.schedule is None and not any(lottery.schedules or ()):
            return None
        texts, row = np.unique(lottery.schedules or [""], return_inverse=True)
        row = np.broadcast_to(row, count)
        is_copy, warmer_c = lottery.copies or CopyChanges(constant(False, count), constant(0.0, count))
        # A home that has a schedule of its own keeps to it. All others share theirs, and so are spread out.
        is_shared = (texts == "")[row] | is_copy
        by_rule_h = lottery.drawn("schedule_shift_h", _SCHEDULE_SHIFT_H) * is_shared
        late_h = lottery.value_or("schedule_shift_h", settings.schedule_shift_h, by_rule_h)
        return Schedules.of(
            [text or settings.schedule or "" for text in texts.tolist()], row, late_h, warmer_c
        )


def _design(settings: HouseSettings, kind: HouseKind, lottery: Lottery) -> HouseDesign:
    """GridLAB-D's rules for a house of one storey, moved toward a real stock by `spread`."""
    area_m2, spread = (lottery.value(name, getattr(settings, name)) for name in ("floor_area_m2", "spread"))

    def spread_from(default: Floats | float, in_stock: Floats | float) -> Floats:
        return default + spread * (in_stock - default)

    age = lottery.drawn("vintage", (0.0, 1.0))
    # TESP spreads insulation by ±20% and the COP by ±10%.
    leakiness = np.interp(age, _VINTAGE_RANKS, _VINTAGE_ENVELOPE) * lottery.drawn("envelope", (0.8, 1.2))
    stock_cop = np.interp(age, _VINTAGE_RANKS, _VINTAGE_COP) * lottery.drawn("wear", (0.9, 1.1))
    # 8 ft ceilings, a floor plan 1.5 times as long as it is wide, and four doors.
    volume_m3, walls_m2, doors_m2 = 2.4384 * area_m2, 12.192 * np.sqrt(area_m2 / 1.5), 7.25
    # Windows are 15% of the walls in GridLAB-D, and 7% in the Michigan testbed.
    windows_m2 = spread_from(0.15, 0.07) * walls_m2
    opaque_m2 = walls_m2 - windows_m2 - doors_m2
    # In order: the ceiling, floor, walls, windows (2.67 W/m²·°C), doors, and
    # half an air change an hour. The divisors are those R-values in m²·°C/W.
    envelope_w_per_c = spread_from(1.0, leakiness) * (
        area_m2 / 5.28
        + area_m2 / 3.87
        + opaque_m2 / 3.35
        + 2.67 * windows_m2
        + doors_m2 / 0.88
        + 0.164 * volume_m3
    )
    given_kw_per_c = lottery.column("envelope_kw_per_c")
    envelope_w_per_c = np.where(np.isnan(given_kw_per_c), envelope_w_per_c, 1000 * given_kw_per_c)
    air_kj_per_c = 1.184 * volume_m3  # air's heat capacity per m³
    # The glazing's solar heat gain coefficient, and its shading.
    aperture_m2 = lottery.given_or("aperture_m2", 0.67 * 0.6 * windows_m2)
    design_gain_w = 140 * area_m2**0.442  # the design peak of heat from people and appliances
    # In kJ/°C per m² of floor: GridLAB-D's default, and TESP's range. GridLAB-D moves twice the air's
    # capacity from the mass to the air node, to stand for light furnishings.
    mass_kj_per_c = spread_from(40.9, lottery.drawn("mass", (51.0, 82.0))) * area_m2 - 2 * air_kj_per_c
    # Cooling is sized for 35 °C outdoors (11.1 above the setpoint), 615 W/m² of sun and a latent load of 30%.
    # The strips are sized for -17.8 °C outdoors (38.9 below the setpoint).
    sized_kw = _in_steps(
        1.3 * (11.1 * envelope_w_per_c + design_gain_w + 615 * aperture_m2) / 1000, _CAPACITY_STEP_KW
    )
    strip_kw = _in_steps(38.9 * envelope_w_per_c / 1000, _STRIP_STEP_KW)
    capacity_kw = lottery.value_or("capacity_kw", settings.capacity_kw, sized_kw)
    cop = lottery.value_or("cop", settings.cop, spread_from(kind.default_cop, stock_cop))
    # The stock's gain is that of the IECC's reference home with three bedrooms, as others quote it.
    gain_kw = spread_from(design_gain_w, 369 + 3.13 * area_m2) / 1000
    rated_kw = lottery.column("rated_kw")
    # GridLAB-D's fan draws 1.567% of the thermal capacity, rounded up to a whole step.
    fan_kw = _in_steps(0.01567 * np.where(np.isnan(rated_kw), capacity_kw, rated_kw * cop), _FAN_STEP_KW)
    design = HouseDesign(
        envelope_kw_per_c=envelope_w_per_c / 1000,
        # 8.29 W/m²·°C over the outer walls, the inner walls (1.5 times as large) and the ceiling.
        coupling_kw_per_c=8.29 * (opaque_m2 + 1.5 * walls_m2 + area_m2) / 1000,
        air_kwh_per_c=3 * air_kj_per_c / 3600,
        mass_kwh_per_c=mass_kj_per_c / 3600,
        aperture_m2=aperture_m2,
        internal_gain_kw=lottery.value_or("internal_gain_kw", settings.internal_gain_kw, gain_kw),
        capacity_kw=capacity_kw,
        cop=cop,
        fan_kw=np.fmin(lottery.value_or("fan_kw", settings.fan_kw, fan_kw), rated_kw / 2),
        strip_kw=lottery.value_or("strip_kw", settings.strip_kw, strip_kw) * kind.has_strips,
    )
    if settings.stock == "metered":
        design = _as_metered(design)
    own = [name for name in (*THERMAL_LIMITS, *HARMONICS) if name in lottery.columns]
    design = replace(design, **{name: lottery.given_or(name, getattr(design, name)) for name in own})
    # A given rating is what the unit draws, so it sets the capacity.
    _, draws_kw = design.compressor_kw(kind.info_weather, kind.curves)
    scale = np.nan_to_num((rated_kw - design.fan_kw) / (draws_kw - design.fan_kw), nan=1.0)
    return replace(design, capacity_kw=capacity_kw * scale)


def _as_metered(design: HouseDesign) -> HouseDesign:
    """The air's added heat capacity comes out of the mass, so the house as a whole is as slow as before."""
    whole_kwh_per_c = design.air_kwh_per_c + design.mass_kwh_per_c
    return replace(
        design,
        air_kwh_per_c=whole_kwh_per_c * _METERED_AIR_SHARE,
        mass_kwh_per_c=whole_kwh_per_c * (1 - _METERED_AIR_SHARE),
        coupling_kw_per_c=design.coupling_kw_per_c * _METERED_COUPLING_FACTOR,
    )


def _in_steps(needed_kw: Floats, step_kw: float) -> Floats:
    return np.ceil(needed_kw / step_kw) * step_kw


def _house_info(design: HouseDesign, kind: HouseKind, band: Band) -> InfoColumns:
    """Fit a first-order room to the house: same duty in `info_weather`, same cycle length at half duty."""
    desired_c, min_c, max_c = band
    weather, sign = kind.info_weather, -1 if kind.heats else 1
    heat_kw, rated_kw = design.compressor_kw(weather, kind.curves)
    gap_c, moved_kw = weather.ambient_c - desired_c, np.maximum(-sign * heat_kw, 0.01)
    load_kw = np.maximum(sign * (design.envelope_kw_per_c * gap_c + design.gains_kw(weather)), 0.01)
    capacitance = design.cycling_capacitance_kwh_per_c(np.maximum(max_c - min_c, 0.01) / moved_kw)
    info = first_order_info(sign * gap_c / load_kw, capacitance, rated_kw, moved_kw / rated_kw, band)
    info["backup_kw"] = np.round((design.strip_kw + design.fan_kw) * (design.strip_kw > 0), DECIMALS)
    return info
