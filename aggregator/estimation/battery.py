"""The fleet as one battery, after Hao et al. (2015), estimated from what the loads say of themselves.

A load with capacitance C stores C/cop kWh of electricity for each degree that it is cooled or heated
beyond the middle of its band. With u the fleet's power above its natural draw, the sum x follows

    dx/dt = u − α·x,    |x| ≤ Σ C·(half the band)/cop,    α ≈ 1/RC
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from aggregator.estimation.state_estimate import StateEstimate
from fleet_core.arrays import Bools, Floats, Ints, Keys
from fleet_core.loads.kinds import by_kind
from fleet_core.loads.parameters import Parameters
from fleet_wire.protocol.tables import Reports

SAMPLED_LOADS = 20_000
"""A larger fleet is estimated from about this many loads, which bounds the time that a round takes."""
# A report's `override` describes the start of its round. In rounds longer than this, most overrides have
# ended by the time of the report, so the flag is ignored.
_OVERRIDE_STANDS_S = 10.0
# Sums are rounded, because their last bits depend on the order in which the loads joined.
_DECIMALS = 3


@dataclass(frozen=True)
class Battery:
    """What the fleet can give. Loads that have not reported, or are written off, count for nothing."""

    up_kw: float = 0.0
    """The power of the loads that are idle and free to start."""
    down_kw: float = 0.0
    """The power of those that are running and free to stop."""
    natural_kw: float = 0.0
    """What holds every load at its desired temperature, by its first-order `info`."""
    rated_kw: float = 0.0
    stored_kwh: float = 0.0
    """0 in the middle of the bands, and positive for a fleet that is cooled or heated ahead."""
    capacity_kwh: float = 0.0
    """How far `stored_kwh` can go either way within the thermostats' bands."""
    tolerance_kwh: float = 0.0
    """How much further the occupants let commands take it."""
    leak_per_h: float = 0.0
    """The share of `stored_kwh` that an hour at the natural draw loses."""
    mass_factor: float = 1.0
    """The factor by which these energies grow over hours, as walls and floors follow the air."""
    power_kw: float = 0.0
    """The power of the loads that are running."""
    idle_kw: float = 0.0
    """The power that the others would add."""
    heard_share: float = 0.0
    """The share of the fleet's rated power that these figures cover."""
    withheld_kwh: float = field(default=0.0, repr=False)  # so that a battery prints as it always has
    """What the thermostats would draw at once if their offsets ended."""

    @classmethod
    def at_rest(cls, loads: Parameters, ambient_c: float) -> "Battery":
        """Before any report: nothing stored, and every load free to switch."""
        cells, counted = _Cells.of(loads), np.ones(len(loads))
        natural_kw = cells.natural_kw(counted, ambient_c)
        limits = cells.limits(counted)
        idle_kw = round(limits["rated_kw"] - natural_kw, _DECIMALS)
        return cls(idle_kw, natural_kw, natural_kw, power_kw=natural_kw, idle_kw=idle_kw, **limits)

    @property
    def charge(self) -> float:
        """0 when empty and 1 when full, within the thermostats' bands. The tolerance takes it beyond."""
        return 0.5 + self.stored_kwh / self.capacity_kwh / 2 if self.capacity_kwh else 0.5

    @property
    def all_on_kw(self) -> float | None:
        """What the whole fleet would draw now with every load running. None before any report."""
        if not self.heard_share:
            return None
        return round((self.power_kw + self.idle_kw) / self.heard_share, _DECIMALS)

    @property
    def leak_kw(self) -> float:
        """The power above the natural draw that keeps `stored_kwh` as it is."""
        return self.leak_per_h * self.stored_kwh


@dataclass(frozen=True)
class _Cells:
    """Each load's part of the battery, as far as its `info` determines it."""

    loads: Parameters
    middle_c: Floats
    reach_c: Floats
    """From the middle of the band to its edge, tolerance included."""
    kwh_per_c: Floats
    """Negative for a load that cools."""
    mass_factor: Floats

    @classmethod
    def of(cls, loads: Parameters) -> Self:
        kwh_per_c = loads.capacitance_kwh_per_c / loads.cop * np.where(loads.heats(), 1.0, -1.0)
        reach_c = (loads.max_c - loads.min_c) / 2 + loads.tolerance_c
        mass_factor = by_kind(loads.kind, lambda kind: kind.mass_factor)
        if loads.mass_factor.any():
            mass_factor = np.where(loads.mass_factor > 0, loads.mass_factor, mass_factor)
        return cls(loads, (loads.min_c + loads.max_c) / 2, reach_c, kwh_per_c, mass_factor)

    def natural_kw(self, weight: Floats, ambient_c: float) -> float:
        return _total(weight * self.loads.rated_kw * self.loads.natural_duty(ambient_c))

    def limits(self, weight: Floats) -> dict[str, float]:
        loads, kwh_per_c = self.loads, weight * np.abs(self.kwh_per_c)
        own_kwh = kwh_per_c * (loads.max_c - loads.min_c) / 2
        shares = own_kwh / max(own_kwh.sum(), 1e-12)
        return {
            "rated_kw": _total(weight * loads.rated_kw),
            "capacity_kwh": _total(own_kwh),
            "tolerance_kwh": _total(kwh_per_c * loads.tolerance_c),
            "leak_per_h": round(float((shares / loads.time_constant_h()).sum()), 6),
            "mass_factor": 1.0 + _total((self.mass_factor - 1.0) * shares),
            "heard_share": _total((weight > 0) * loads.rated_kw / max(loads.rated_kw.sum(), 1e-12)),
        }


class BatteryEstimator:
    """Sums the newest reports into a `Battery`. It holds only caches, so no checkpoint stores it."""

    _natural: tuple[float, float]

    def __init__(self, round_s: float) -> None:
        self._heeds_overrides = round_s <= _OVERRIDE_STANDS_S
        self._sample(Parameters.from_rows([]), np.zeros(0, dtype=np.uint64))

    def estimate(
        self, fleet: StateEstimate, written_off: Bools, ambient_c: float, reports: Reports | None = None
    ) -> Battery:
        """`reports` stand in for the newest ones, where the estimate has brought those up to date."""
        if fleet.parameters is not self._parameters:
            self._sample(fleet.parameters, fleet.roster.keys)
        cells, rows, reports = self._cells, self._rows, fleet.newest if reports is None else reports
        counted = (reports.round[rows] > 0) & ~written_off[rows]
        if np.count_nonzero(counted != self._counted):
            self._count(counted)
        if ambient_c != self._natural[0]:
            self._natural = ambient_c, cells.natural_kw(self._weight, ambient_c)
        offset_c = reports.temp_c[rows] - cells.middle_c
        # Beyond its edge a load steers itself. The limit also keeps one broken sensor from mattering.
        within_c = np.minimum(np.maximum(offset_c, -cells.reach_c), cells.reach_c)
        free = (within_c == offset_c) & (reports.lockout_s[rows] + reports.min_on_s[rows] == 0)
        if self._heeds_overrides:
            free &= ~reports.override[rows]
        reported_kw = np.maximum(reports.controllable_kw[rows], reports.override_kw[rows])
        unit_kw = np.where(reported_kw > 0, reported_kw, cells.loads.rated_kw) * self._weight
        running_kw = unit_kw * reports.on[rows]
        idle_kw = unit_kw - running_kw
        return Battery(
            up_kw=_total(idle_kw * free),
            down_kw=_total(running_kw * free),
            power_kw=_total(running_kw),
            idle_kw=_total(idle_kw),
            withheld_kwh=self._withheld_kwh(reports),
            natural_kw=self._natural[1],
            stored_kwh=_total(self._counted_kwh_per_c * within_c),
            **self._limits,
        )

    def _withheld_kwh(self, reports: Reports) -> float:
        if not self._has_offsets:
            return 0.0
        return _total(self._weight * np.abs(self._cells.kwh_per_c) * reports.offset_c[self._rows])

    def _sample(self, parameters: Parameters, keys: Keys) -> None:
        """Sample by key, so that the choice does not depend on the order in which the loads joined."""
        stride = -(-len(keys) // SAMPLED_LOADS)
        self._rows: Ints | slice = (
            np.flatnonzero(keys % np.uint64(stride) == 0) if stride > 1 else slice(None)
        )
        self._parameters, self._cells = parameters, _Cells.of(parameters.take(self._rows))
        self._has_offsets = bool(parameters.takes_offset.any())
        self._count(np.zeros(len(self._cells.loads), dtype=bool))

    def _count(self, counted: Bools) -> None:
        self._counted = counted
        self._weight: Floats = counted.astype(np.float64) * (len(self._parameters) / max(len(counted), 1))
        self._limits = self._cells.limits(self._weight)
        self._counted_kwh_per_c = self._weight * self._cells.kwh_per_c
        self._natural = (math.nan, 0.0)
        """The last outdoor temperature, and the natural draw in it."""


def _total(values: Floats) -> float:
    return round(float(np.add.reduce(values)), _DECIMALS) + 0.0
