"""Draw the loads of one kind: their true build, and the first-order `info` that each gives of itself.

docs/loads.md gives the source of each figure.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fleet_core.arrays import Floats, Ints, Keys, compacted, constant
from fleet_core.draws import uniform
from fleet_core.errors import BadInputError
from fleet_core.loads.house import HouseDesign
from fleet_core.loads.kinds import Kind
from fleet_core.loads.model import Weather
from fleet_core.loads.parameters import TANK_ROOM_C, Parameters
from fleet_core.loads.tank import TOP_SHARE, WATER_KJ_PER_L_C, TankDesign
from load_agent.settings import Bounds, FleetSettings, HouseSettings, TankSettings

# Parameters and readings are rounded where they arise, so JSON carries them short and exact.
DECIMALS = 4

_DESIRED_C = {Kind.AIR_CONDITIONER: (22.0, 26.0), Kind.HEAT_PUMP: (19.0, 23.0)}
_DEFAULT_COP = {Kind.AIR_CONDITIONER: 3.5, Kind.HEAT_PUMP: 2.5}
# The weather in which a house's `info` is right.
_INFO_WEATHER = {Kind.AIR_CONDITIONER: Weather(35.0, 200.0), Kind.HEAT_PUMP: Weather(0.0)}
# By a house's rank in age: built after 1990, in the 1960s, and before 1940.
_VINTAGE_RANKS = (0.3, 0.7, 1.0)
_VINTAGE_ENVELOPE = (186 / 302.4, 338 / 302.4, 601 / 302.4)
_VINTAGE_COP = (3.5, 3.1, 2.6)
# Equipment comes in steps: half a ton of cooling, 10,000 Btu/h of strips, and 1/8 hp of fan.
_CAPACITY_STEP_KW, _STRIP_STEP_KW, _FAN_STEP_KW = 1.7584, 2.9307, 0.10592

Band = tuple[Floats, Floats, Floats]
"""The desired temperature, and the lower and upper edges."""


@dataclass(frozen=True)
class Stock:
    """The loads of one kind. `rows` are their places among all the loads that were drawn."""

    kind: Kind
    rows: Ints
    keys: Keys
    parameters: Parameters
    design: HouseDesign | TankDesign | None


@dataclass(frozen=True)
class Lottery:
    """Gives each load a value: that of the fleet file's column, or else one drawn from a range."""

    seed: int
    keys: Keys
    columns: Mapping[str, Floats]

    def column(self, name: str) -> Floats:
        return self.columns.get(name, np.full(len(self.keys), np.nan))

    def given_or(self, name: str, fallback: Floats) -> Floats:
        return (
            np.where(np.isnan(self.columns[name]), fallback, self.columns[name])
            if name in self.columns
            else fallback
        )

    def rounded_or(self, name: str, fallback: Floats) -> Floats:
        return self.given_or(name, np.round(fallback, DECIMALS))

    def drawn(self, name: str, bounds: Bounds) -> Floats:
        low, high = bounds
        return low + (high - low) * uniform(self.seed, self.keys, 0, name)

    def value(self, name: str, bounds: Bounds) -> Floats:
        return self.given_or(name, self.drawn(name, bounds))

    def value_or(self, name: str, bounds: Bounds | None, by_rule: Floats) -> Floats:
        return self.given_or(name, by_rule) if bounds is None else self.value(name, bounds)

    def band(self, desired_c: Bounds, deadband_c: Bounds, share_below: float = 0.5) -> Band:
        width_c, min_c, max_c = (
            self.value("deadband_c", deadband_c),
            self.column("min_c"),
            self.column("max_c"),
        )
        below_c, above_c = width_c * share_below, width_c * (1 - share_below)
        # A given edge of the band pins the desired temperature, which must lie inside it.
        implied_c = min_c * (1 - share_below) + max_c * share_below
        for fallback_c in (min_c + below_c, max_c - above_c, self.drawn("desired_c", desired_c)):
            implied_c = np.where(np.isnan(implied_c), fallback_c, implied_c)
        own_c = self.rounded_or("desired_c", implied_c)
        return own_c, self.rounded_or("min_c", own_c - below_c), self.rounded_or("max_c", own_c + above_c)


def draw_stock(fleet: FleetSettings, kind: Kind, rows: Ints, lottery: Lottery) -> Stock:
    design: HouseDesign | TankDesign | None = None
    if kind == Kind.PAPER:
        parameters = _paper_loads(fleet, lottery)
    elif kind == Kind.WATER_HEATER:
        design, parameters = _tanks(fleet.tank, lottery)
    else:
        design = _houses(fleet.house, kind, lottery)
        band = lottery.band(fleet.house.desired_c or _DESIRED_C[kind], fleet.house.deadband_c)
        parameters = _house_info(design, kind, band)
    for name in ("resistance_c_per_kw", "capacitance_kwh_per_c"):
        if design is not None and not np.isnan(lottery.column(name)).all():
            raise BadInputError(
                f"the fleet file gives {name} for a load of the kind {kind.label}, but only paper loads have "
                "one: empty those cells, and give floor_area_m2 or volume_l instead"
            )
    lockout_s, min_on_s = fleet.timers_s(kind)
    parameters.kind[:] = kind
    same_for_all = {"lockout_s": lockout_s, "min_on_s": min_on_s, "tolerance_c": fleet.tolerance_c}
    same_for_all["hold_s"] = fleet.hold_s if fleet.tolerance_c else 0.0
    columns = {name: constant(float(value), len(rows)) for name, value in same_for_all.items()}
    parameters = Parameters(**{name: compacted(one) for name, one in vars(parameters).items()} | columns)
    return Stock(kind, rows, lottery.keys, parameters, design)


def _paper_loads(fleet: FleetSettings, lottery: Lottery) -> Parameters:
    resistance, capacitance, cop = (
        lottery.rounded_or(name, lottery.drawn(name, getattr(fleet, name)))
        for name in ("resistance_c_per_kw", "capacitance_kwh_per_c", "cop")
    )
    rated_kw = lottery.rounded_or("rated_kw", lottery.value("cooling_kw", fleet.cooling_kw) / cop)
    return Parameters(
        resistance, capacitance, rated_kw, cop, *lottery.band(fleet.desired_c, fleet.deadband_c)
    )


def _houses(settings: HouseSettings, kind: Kind, lottery: Lottery) -> HouseDesign:
    """GridLAB-D's rules for a house of one storey, moved toward a real stock by `spread`."""
    area_m2, spread = (lottery.value(name, getattr(settings, name)) for name in ("floor_area_m2", "spread"))

    def spread_from(default: Floats | float, in_stock: Floats | float) -> Floats:
        return default + spread * (in_stock - default)

    age = lottery.drawn("vintage", (0.0, 1.0))
    leakiness = np.interp(age, _VINTAGE_RANKS, _VINTAGE_ENVELOPE) * lottery.drawn("envelope", (0.8, 1.2))
    stock_cop = np.interp(age, _VINTAGE_RANKS, _VINTAGE_COP) * lottery.drawn("wear", (0.9, 1.1))
    volume_m3, walls_m2, doors_m2 = 2.4384 * area_m2, 12.192 * np.sqrt(area_m2 / 1.5), 7.25
    windows_m2 = spread_from(0.15, 0.07) * walls_m2
    opaque_m2 = walls_m2 - windows_m2 - doors_m2
    envelope_w_per_c = spread_from(1.0, leakiness) * (
        area_m2 / 5.28
        + area_m2 / 3.87
        + opaque_m2 / 3.35
        + 2.67 * windows_m2
        + doors_m2 / 0.88
        + 0.164 * volume_m3
    )
    air_kj_per_c, aperture_m2, design_gain_w = (
        1.184 * volume_m3,
        0.67 * 0.6 * windows_m2,
        140 * area_m2**0.442,
    )
    mass_kj_per_c = spread_from(40.9, lottery.drawn("mass", (51.0, 82.0))) * area_m2 - 2 * air_kj_per_c
    # Sized for 35 °C in full sun with a latent load of 30%, and the strips for -17.8 °C.
    sized_kw = _in_steps(
        1.3 * (11.1 * envelope_w_per_c + design_gain_w + 615 * aperture_m2) / 1000, _CAPACITY_STEP_KW
    )
    strip_kw = _in_steps(38.9 * envelope_w_per_c / 1000, _STRIP_STEP_KW)
    capacity_kw = lottery.value_or("capacity_kw", settings.capacity_kw, sized_kw)
    cop = lottery.value_or("cop", settings.cop, spread_from(_DEFAULT_COP[kind], stock_cop))
    gain_kw = spread_from(design_gain_w, 369 + 3.13 * area_m2) / 1000
    rated_kw = lottery.column("rated_kw")
    fan_kw = _in_steps(0.01567 * np.where(np.isnan(rated_kw), capacity_kw, rated_kw * cop), _FAN_STEP_KW)
    design = HouseDesign(
        envelope_kw_per_c=envelope_w_per_c / 1000,
        coupling_kw_per_c=8.29 * (opaque_m2 + 1.5 * walls_m2 + area_m2) / 1000,
        air_kwh_per_c=3 * air_kj_per_c / 3600,
        mass_kwh_per_c=mass_kj_per_c / 3600,
        aperture_m2=aperture_m2,
        internal_gain_kw=lottery.value_or("internal_gain_kw", settings.internal_gain_kw, gain_kw),
        capacity_kw=capacity_kw,
        cop=cop,
        fan_kw=np.fmin(lottery.value_or("fan_kw", settings.fan_kw, fan_kw), rated_kw / 2),
        strip_kw=lottery.value_or("strip_kw", settings.strip_kw, strip_kw) * (kind == Kind.HEAT_PUMP),
    )
    # A given rating is what the unit draws, so it sets the capacity.
    _, draws_kw = design.compressor_kw(_INFO_WEATHER[kind], kind == Kind.HEAT_PUMP)
    scale = np.nan_to_num((rated_kw - design.fan_kw) / (draws_kw - design.fan_kw), nan=1.0)
    return replace(design, capacity_kw=capacity_kw * scale)


def _in_steps(needed_kw: Floats, step_kw: float) -> Floats:
    return np.ceil(needed_kw / step_kw) * step_kw


def _house_info(design: HouseDesign, kind: Kind, band: Band) -> Parameters:
    """The first-order room with the house's duty in `_INFO_WEATHER`, and its cycle's length at half duty."""
    desired_c, min_c, max_c = band
    weather, sign = _INFO_WEATHER[kind], -1 if kind == Kind.HEAT_PUMP else 1
    heat_kw, rated_kw = design.compressor_kw(weather, kind == Kind.HEAT_PUMP)
    gap_c, moved_kw = weather.ambient_c - desired_c, np.maximum(-sign * heat_kw, 0.01)
    load_kw = np.maximum(sign * (design.envelope_kw_per_c * gap_c + design.gains_kw(weather)), 0.01)
    capacitance = design.cycling_capacitance_kwh_per_c(np.maximum(max_c - min_c, 0.01) / moved_kw)
    parameters = _info(sign * gap_c / load_kw, capacitance, rated_kw, moved_kw / rated_kw, band)
    parameters.backup_kw = np.round((design.strip_kw + design.fan_kw) * (design.strip_kw > 0), DECIMALS)
    return parameters


def _tanks(settings: TankSettings, lottery: Lottery) -> tuple[TankDesign, Parameters]:
    """The `info` is the lower node's, with the day's mean draw counted as a loss."""

    def value(name: str) -> Floats:
        return lottery.value(name, getattr(settings, name))

    desired_c, min_c, max_c = band = lottery.band(settings.desired_c, settings.deadband_c, share_below=1.0)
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
    resistance = (desired_c - TANK_ROOM_C) / mean_kw
    return design, _info(resistance, capacitance, design.element_kw, np.ones(len(design)), band)


def _info(resistance: Floats, capacitance: Floats, rated_kw: Floats, cop: Floats, band: Band) -> Parameters:
    """Within the ranges that the wire allows."""
    columns = (
        np.round(column, DECIMALS).clip(1e-4, 1000) for column in (resistance, capacitance, rated_kw, cop)
    )
    resistance, capacitance, rated_kw, cop = columns
    return Parameters(resistance, capacitance, rated_kw, cop, *band)
