"""Ease a request as the fleet runs out of room, so that it gives what it can and does not swing back.

A fleet that is pushed to the edge of its bands switches itself, all at once and the wrong way. So each
round the governor works out the mean power above or below the natural draw that the fleet can keep up:
what has lately held its charge steady, plus the room that is left, less a reserve, spent over some minutes.

If the request's recent mean is more, the request is scaled by the ratio. So it keeps its shape and its
side, and a signal that averages to nothing passes untouched.
"""

import math
from dataclasses import dataclass

from aggregator.estimation.battery import Battery
from fleet_core.stateful import Stateful

# Room is measured in two ways, and the more generous counts: up to a charge that nearly any fleet can
# reach, and by the loads that are still free to switch. The second is less sure, so it is spent slower.
_SAFE_SHARE, _SPEND_SAFE_ROOM_S = 0.5, 600.0
_SPEND_FREE_ROOM_S = 1800.0
# A shed is spread so that it ends at this share of the capacity.
_SHED_SHARE = 0.75
# However little room is left, the fleet is asked for the leak at this share of its capacity.
_LEAST_SHARE = 0.25
# The reserve is the mean power withheld, and the mean power missed, each for this long and up to this
# share of the capacity. So a fleet that follows keeps none.
_WITHHELD_RESERVE_S, _MOST_WITHHELD_SHARE = 1200.0, 0.1
_MISSED_RESERVE_S, _MOST_MISSED_SHARE = 40_000.0, 0.4
# Shares of the natural draw: free loads below the first are spent, and a miss below the second is noise.
_SPENT_SHARE, _NOISE_SHARE = 0.06, 0.01


@dataclass
class _Mean:
    """An exponential moving average."""

    over_s: float
    value: float = 0.0

    def add(self, sample: float, step_s: float) -> None:
        self.value += (sample - self.value) * -math.expm1(-step_s / self.over_s)


class Governor(Stateful):
    """Follows the battery from round to round, and says how much of a request to pass on.

    Powers are above the fleet's natural draw, and negative below it. A `side` is 1 above and -1 below.
    """

    SAVED = (
        "_asked_kw",
        "_long_asked_kw",
        "_holding_kw",
        "_withheld_kw",
        "_missed_kw",
        "_free_to_start",
        "_free_to_stop",
        "_target_kw",
        "_charge",
    )

    def __init__(self, round_s: float) -> None:
        self._round_s = round_s
        self._asked_kw, self._long_asked_kw, self._holding_kw = _Mean(300.0), _Mean(1800.0), _Mean(600.0)
        self._withheld_kw, self._missed_kw = _Mean(1200.0), _Mean(7200.0)
        self._free_to_start, self._free_to_stop = _Mean(180.0), _Mean(180.0)
        self._target_kw = 0.0
        self._charge: float | None = None

    def look_away(self) -> None:
        """Call it in a round that is not observed."""
        self._charge = None

    def observe(self, battery: Battery, natural_kw: float) -> None:
        """Call it once a round, before `eased_kw`."""
        if not battery.capacity_kwh:
            self.look_away()
            return
        step_s = math.inf if self._charge is None else self._round_s
        self._free_to_start.add(_share(battery.up_kw, battery.idle_kw), step_s)
        self._free_to_stop.add(_share(battery.down_kw, battery.power_kw), step_s)
        if self._charge is not None:
            given_kw = battery.power_kw - natural_kw * battery.heard_share
            # Measured, because a house's mass takes up far more than its `info` says that it leaks.
            storing_kw = (battery.charge - self._charge) * 2 * battery.capacity_kwh * 3600 / step_s
            self._holding_kw.add(given_kw - storing_kw, step_s)
            self._missed_kw.add(self._miss_kw(battery, given_kw, natural_kw), step_s)
        self._charge = battery.charge

    def eased_kw(self, asked_kw: float, battery: Battery, lasts_s: float = 0.0) -> float:
        """Call it once a round. A request that will stand for `lasts_s` more is spread over that time."""
        self._asked_kw.add(asked_kw, self._round_s)
        self._long_asked_kw.add(asked_kw, self._round_s)
        side, size_kw = math.copysign(1.0, asked_kw), abs(asked_kw)
        eased_kw, mean_kw = size_kw, side * self._asked_kw.value
        if battery.capacity_kwh and mean_kw > 0:
            eased_kw *= min(self._sustainable_kw(side, battery) / mean_kw, 1.0)
        if battery.capacity_kwh and lasts_s:
            eased_kw = min(eased_kw, _flat_kw(side, battery, lasts_s))
        eased_kw = min(max(eased_kw, _LEAST_SHARE * battery.leak_per_h * battery.capacity_kwh), size_kw)
        self._withheld_kw.add(size_kw - eased_kw, self._round_s)
        self._target_kw = side * eased_kw
        return self._target_kw

    def _sustainable_kw(self, side: float, battery: Battery) -> float:
        whole_kwh = battery.capacity_kwh + battery.tolerance_kwh
        missed_kwh = min(self._missed_kw.value * _MISSED_RESERVE_S / 3600, _MOST_MISSED_SHARE * whole_kwh)
        withheld_kwh = self._withheld_kw.value * _WITHHELD_RESERVE_S / 3600
        withheld_kwh = min(withheld_kwh, _MOST_WITHHELD_SHARE * battery.capacity_kwh)
        # Lockouts and least runs put the real limit short of the bands' edges. The share of the loads
        # that are free to switch shows where: it dwindles to none there, roughly in step with the room.
        free_share = (self._free_to_start if side > 0 else self._free_to_stop).value
        free_kwh = min(free_share * whole_kwh, _room_kwh(side, battery, 1.0))
        spent_kwh_per_s = max(
            (_room_kwh(side, battery, _SAFE_SHARE) - missed_kwh) / _SPEND_SAFE_ROOM_S,
            (free_kwh - missed_kwh) / _SPEND_FREE_ROOM_S,
        )
        return side * self._holding_kw.value + 3600 * (spent_kwh_per_s - withheld_kwh / _SPEND_FREE_ROOM_S)

    def _miss_kw(self, battery: Battery, given_kw: float, natural_kw: float) -> float:
        """How far the fleet fell short of a lasting target, for want of free loads."""
        side, spent_kw = math.copysign(1.0, self._target_kw), _SPENT_SHARE * natural_kw
        if (battery.up_kw if side > 0 else battery.down_kw) > spent_kw:
            return 0.0
        # Just after a signal turns, lockouts hold the fleet back however much room it has.
        lasting = _share(max(side * self._long_asked_kw.value, 0.0), max(abs(self._asked_kw.value), spent_kw))
        return lasting * max(side * (self._target_kw - given_kw) - _NOISE_SHARE * natural_kw, 0.0)


def _flat_kw(side: float, battery: Battery, lasts_s: float) -> float:
    """The constant power that uses up the room in this time."""
    room_kwh = _room_kwh(side, battery, _SHED_SHARE)
    mean_leak_kw = battery.leak_per_h * (side * battery.stored_kwh + room_kwh / 2)
    return mean_leak_kw + room_kwh * battery.mass_factor * 3600 / max(lasts_s, _SPEND_SAFE_ROOM_S)


def _room_kwh(side: float, battery: Battery, capacity_share: float) -> float:
    return capacity_share * battery.capacity_kwh + battery.tolerance_kwh - side * battery.stored_kwh


def _share(part: float, whole: float) -> float:
    return min(part / whole, 1.0) if whole > 0 else 1.0
