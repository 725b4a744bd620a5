"""Scale a request down as the fleet runs out of room, so that its power does not swing the wrong way.

When loads are pushed to the edge of their bands, their thermostats switch them all at once, against the
request. So each round the governor estimates the power, above or below the natural draw, that can last:

    sustainable power = holding power + (room − reserve) / the time over which the room is spent

The holding power is what has lately kept the fleet's charge steady, and the room is the energy that the
fleet can still store or give up. If the request's recent mean exceeds the sustainable power, the request is
scaled by their ratio. It keeps its shape and its sign, and a signal that averages to zero passes unchanged.
"""

import math
from dataclasses import dataclass

from aggregator.estimation.battery import Battery
from fleet_core.stateful import Stateful

# These values have no published source. They were chosen by trial on the built-in scenarios, and
# benchmarks/grid_services.py measures their effect. They share one trade-off: easing early gives up
# tracking that the fleet could have delivered, and easing late lets its power swing the wrong way.

# Room is estimated in two ways, and the one that allows more power is used.
# Safe room: up to this share of the capacity, which nearly any fleet can reach, spent over this time.
_SAFE_SHARE, _SPEND_SAFE_ROOM_S = 0.5, 600.0
# Free room: judged by the share of loads still free to switch. It is less certain, so it is spent slower.
_SPEND_FREE_ROOM_S = 1800.0
# A shed is spread so that it ends having used this share of the capacity. The rest is a margin, because
# lockouts and minimum on-times stop a fleet short of its full capacity.
_SHED_SHARE = 0.75
# The floor of an eased request: the power that would hold the charge at this share of the capacity.
# It keeps the target on the requested side of the natural draw, however little room is left.
_LEAST_SHARE = 0.25
# The reserve has two parts, both zero while the fleet follows. Each is a mean power times a duration,
# capped at a share of the capacity so that it never takes all the room.
# Power that the governor withheld: a small reserve, kept while a request is too large.
_WITHHELD_RESERVE_S, _MOST_WITHHELD_SHARE = 1200.0, 0.1
# Power that the fleet failed to deliver. That shows the room was overestimated, so it weighs far more.
_MISSED_RESERVE_S, _MOST_MISSED_SHARE = 40_000.0, 0.4
# A shortfall counts as missed power only once the loads free to switch are below this share of the natural
# draw. With more of them left, the cause is the controller or the network, not a lack of room.
_SPENT_SHARE = 0.06
# Shortfalls up to this share of the natural draw are ordinary tracking error, and are ignored.
_NOISE_SHARE = 0.01

# The time constants of the moving averages. A longer one is steadier, but reacts later.
_ASKED_MEAN_S = 300.0  # the swings of a fast regulation signal largely cancel in this time
_LONG_ASKED_MEAN_S = 1800.0  # tells a lasting request from one that has just changed sign
_HOLDING_MEAN_S = 600.0  # smooths the round-to-round change of the charge, which is noisy
_WITHHELD_MEAN_S = 1200.0  # lets this reserve fade soon after the easing ends
_MISSED_MEAN_S = 7200.0  # remembers the fleet's real limit until a slow signal next reaches it
_FREE_MEAN_S = 180.0  # smooths the dip in free loads that follows each burst of switching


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
        self._asked_kw, self._long_asked_kw = _Mean(_ASKED_MEAN_S), _Mean(_LONG_ASKED_MEAN_S)
        self._holding_kw = _Mean(_HOLDING_MEAN_S)
        self._withheld_kw, self._missed_kw = _Mean(_WITHHELD_MEAN_S), _Mean(_MISSED_MEAN_S)
        self._free_to_start, self._free_to_stop = _Mean(_FREE_MEAN_S), _Mean(_FREE_MEAN_S)
        self._target_kw = 0.0
        self._charge: float | None = None

    def look_away(self) -> None:
        """Call it in a round without `observe`, so that no change of charge is measured across the gap."""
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
            # The holding power is measured: a house's walls absorb far more than its `info` implies.
            storing_kw = (battery.charge - self._charge) * 2 * battery.capacity_kwh * 3600 / step_s
            self._holding_kw.add(given_kw - storing_kw, step_s)
            self._missed_kw.add(self._miss_kw(battery, given_kw, natural_kw), step_s)
        self._charge = battery.charge

    def eased_kw(self, asked_kw: float, battery: Battery, lasts_s: float = 0.0) -> float:
        """The part of `asked_kw` to pass on. Call it once a round.

        If the request is known to last `lasts_s` longer, the room is spread over that time.
        """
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
        # Lockouts and minimum on-times put the real limit short of the bands' edges. The share of loads
        # that are free to switch falls to zero at that limit, roughly in proportion to the room left.
        free_share = (self._free_to_start if side > 0 else self._free_to_stop).value
        free_kwh = min(free_share * whole_kwh, _room_kwh(side, battery, 1.0))
        spent_kwh_per_s = max(
            (_room_kwh(side, battery, _SAFE_SHARE) - missed_kwh) / _SPEND_SAFE_ROOM_S,
            (free_kwh - missed_kwh) / _SPEND_FREE_ROOM_S,
        )
        return side * self._holding_kw.value + 3600 * (spent_kwh_per_s - withheld_kwh / _SPEND_FREE_ROOM_S)

    def _miss_kw(self, battery: Battery, given_kw: float, natural_kw: float) -> float:
        """How far the fleet fell short of a lasting target, because too few loads were free to switch."""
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
