"""What controllers work out from `info`, once, so that they can treat every kind of load alike.

Temperatures become offsets: distances from the desired temperature, counted towards the edge where the
load must run. A heater's offset rises as it cools, so running lowers the offset of every kind.
"""

import copy
import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggregator.controller import View
from aggregator.estimation.estimate import needs_tracking, reports_rarely
from fleet_core.arrays import Bools, Codes, Columns, Floats
from fleet_core.loads import thermal

Singles = NDArray[np.float32]


@dataclass
class Traits(Columns):
    """The constants of each load's prediction. Single precision halves its time."""

    kind: Codes
    run_edge_c: Singles
    """The offset above which its thermostat starts it."""
    stop_edge_c: Singles
    tolerance_c: Singles
    pull_c: Singles
    """How far running lowers the offset at which it settles."""
    time_constant_h: Singles
    lockout_rounds: Singles
    """From the start of the round in which it stops."""
    min_on_rounds: Singles
    hold_rounds: Singles


class FleetTraits:
    """The traits of all loads, with flags that let a controller skip features that no load has."""

    def __init__(self, view: View) -> None:
        loads = view.loads
        self.round_s = view.round_s
        self.heats: Bools = loads.heats()
        self.has_exact_model, self.switches_by_round = loads.has_exact_model(), loads.switches_by_round()
        self.all_exact, self.all_by_round = (
            bool(self.has_exact_model.all()),
            bool(self.switches_by_round.all()),
        )
        self.has_heaters, self.has_indoor_loads = bool(self.heats.any()), not np.isnan(loads.room_c).all()
        self.kinds: list[int] = np.flatnonzero(np.bincount(loads.kind)).tolist()
        self.has_min_on, self.has_tolerance = bool(loads.min_on_s.any()), bool(loads.tolerance_c.any())
        self.reports_rarely: Bools = reports_rarely(loads, view.round_s)
        self.any_rare = bool(self.reports_rarely.any())
        self._sign = np.where(self.heats, np.int8(-1), np.int8(1))
        self.approach = thermal.approach(view.round_s, loads.time_constant_h())
        # A copy, because `_known` drops these traits only once nothing refers to `view.loads`.
        self._loads, self._lockout_s = copy.copy(loads), view.lockout_s

    @cached_property
    def tracked(self) -> Bools:
        return needs_tracking(self._loads, self.round_s)

    @cached_property
    def announces_changes(self) -> Bools:
        """The loads that report in the round in which they switch."""
        return self._loads.report_on_change | ~self.reports_rarely

    @cached_property
    def all_announce_changes(self) -> bool:
        return bool(self.announces_changes.all())

    @cached_property
    def cooling_c(self) -> Floats:
        return self._loads.cooling_c()

    @cached_property
    def band_c(self) -> Floats:
        return np.maximum(self._loads.max_c - self._loads.min_c, 1e-6)

    @cached_property
    def each(self) -> Traits:
        loads, round_s = self._loads, self.round_s
        lockout_rounds = np.ceil(loads.with_lockout(self._lockout_s).lockout_s / round_s - 1e-9)
        return Traits(
            kind=loads.kind.copy(),
            run_edge_c=single(self.offset_c(np.where(self.heats, loads.min_c, loads.max_c))),
            stop_edge_c=single(self.offset_c(np.where(self.heats, loads.max_c, loads.min_c))),
            tolerance_c=single(loads.tolerance_c),
            pull_c=single(abs(self.cooling_c)),
            time_constant_h=single(loads.time_constant_h()),
            # A load that switches by round begins its lockout after the round in which it went off.
            lockout_rounds=single(lockout_rounds + self.switches_by_round),
            min_on_rounds=single(np.ceil(loads.min_on_s / round_s - 1e-9)),
            hold_rounds=single(loads.hold_s / round_s),
        )

    def surroundings_c(self, ambient_c: float) -> Floats | float:
        return self._loads.surroundings_c(ambient_c) if self.has_indoor_loads else ambient_c

    def offset_c(self, temp_c: NDArray[Any] | float) -> Floats:
        return self.oriented(temp_c - self._loads.desired_c)

    def temp_c(self, offset_c: NDArray[Any]) -> Floats:
        temp_c: Floats = self._loads.desired_c + self.oriented(offset_c)
        return temp_c

    def oriented(self, rise_c: NDArray[Any]) -> NDArray[Any]:
        """A rise of temperature as a rise of the offset, or the other way round."""
        return rise_c * self._sign if self.has_heaters else rise_c


# A cache of each fleet's traits, keyed by `id(view.loads)`. The engine replaces that object when a load joins
# or revises its `info`, and the entry is dropped when the old object is freed. The cache is not kept in the
# controllers, because their attributes go into every checkpoint.
_known: dict[int, FleetTraits] = {}


def traits_of(view: View) -> FleetTraits:
    key = id(view.loads)
    fleet = _known.get(key)
    if fleet is None:
        weakref.finalize(view.loads, _known.pop, key)
    if fleet is None or fleet.round_s != view.round_s:
        fleet = _known[key] = FleetTraits(view)
    return fleet


def single(values: NDArray[Any]) -> Singles:
    return values.astype(np.float32)
