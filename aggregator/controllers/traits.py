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
from fleet_core.arrays import Bools, Codes, Columns, Floats
from fleet_core.loads import thermal
from fleet_core.loads.kinds import Kind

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
    """The traits of all loads, and which features any of them has, so that the rest cost no time."""

    def __init__(self, view: View) -> None:
        loads = view.loads
        self.round_s = view.round_s
        self.heats: Bools = loads.heats()
        self.is_paper: Bools = loads.kind == np.uint8(Kind.PAPER)
        self.only_paper = bool(self.is_paper.all())
        self.kinds: list[int] = np.flatnonzero(np.bincount(loads.kind)).tolist()
        self.has_min_on, self.has_tolerance = bool(loads.min_on_s.any()), bool(loads.tolerance_c.any())
        self._sign = np.where(self.heats, np.int8(-1), np.int8(1))
        self.approach = thermal.approach(view.round_s, loads.time_constant_h())
        # Not `view.loads` itself, whose end frees this.
        self._loads, self._lockout_s = copy.copy(loads), view.lockout_s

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
            # The paper's K rounds follow the one in which the load went off.
            lockout_rounds=single(lockout_rounds + self.is_paper),
            min_on_rounds=single(np.ceil(loads.min_on_s / round_s - 1e-9)),
            hold_rounds=single(loads.hold_s / round_s),
        )

    def offset_c(self, temp_c: NDArray[Any] | float) -> Floats:
        return self.oriented(temp_c - self._loads.desired_c)

    def temp_c(self, offset_c: NDArray[Any]) -> Floats:
        temp_c: Floats = self._loads.desired_c + self.oriented(offset_c)
        return temp_c

    def oriented(self, rise_c: NDArray[Any]) -> NDArray[Any]:
        """A rise of temperature as a rise of the offset, or the other way round."""
        return rise_c if self.only_paper else rise_c * self._sign


# By the identity of `view.loads`, which the engine keeps until a load joins or revises its `info`.
# Not in the controllers, whose attributes go into every checkpoint.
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
