"""Ease a request as the fleet runs out of room, so that it gives what it can and does not swing back.

A fleet that is pushed to the edge of its bands switches itself, all at once and the wrong way. So each
round the governor works out the mean power above or below the natural draw that the fleet can keep up:

    sustainable = the power that has lately held its charge steady + the room that is left / 20 minutes

If the request's recent mean is more, the request is scaled down. So it keeps its shape and its side, and
a signal that averages to nothing passes untouched.
"""

import math

from aggregator.battery import Battery
from fleet_core.stateful import Stateful

_SPEND_ROOM_S = 1200.0
_MEAN_REQUEST_S = 300.0
_MEAN_HOLDING_S = 600.0
_MEAN_FREE_S = 120.0
# Taking off more than the excess leaves room to spare for as long as too much is asked.
_EASING_GAIN = 1.5
# However little room is left, the fleet is asked for the leak at this share of its capacity.
_LEAST_CHARGE_SHARE = 0.25
# The reserve of free loads. It grows by the fleet's shortfall in each `_RESERVE_GROWS_S` while they are
# spent. The shares are of the natural draw.
_SPENT_SHARE, _NEGLIGIBLE_SHARE, _MOST_RESERVE_SHARE = 0.06, 0.01, 0.3
_RESERVE_GROWS_S, _RESERVE_FADES_S = 30.0, 7200.0


class Governor(Stateful):
    """Follows the battery from round to round, and says how much of a request to pass on.

    Powers are above the fleet's natural draw, and negative below it.
    """

    SAVED = ("_asked_kw", "_target_kw", "_holding_kw", "_up_kw", "_down_kw", "_reserve_kw", "_charge")

    def __init__(self, round_s: float) -> None:
        self._round_s = round_s
        self._asked_kw = self._target_kw = self._holding_kw = 0.0
        self._up_kw = self._down_kw = self._reserve_kw = 0.0
        self._charge: float | None = None

    def look_away(self) -> None:
        """Call it in a round that is not observed."""
        self._charge = None

    def observe(self, battery: Battery, natural_kw: float) -> None:
        """Call it once a round, before `eased_kw`."""
        if not battery.capacity_kwh:
            self.look_away()
            return
        if self._charge is None:
            self._up_kw, self._down_kw, self._charge = battery.up_kw, battery.down_kw, battery.charge
        given_kw = battery.power_kw - natural_kw * battery.heard_share
        # Measured, because a house's mass takes up far more than its `info` says that it leaks.
        storing_kw = (battery.charge - self._charge) * 2 * battery.capacity_kwh * 3600 / self._round_s
        self._holding_kw = self._mean(self._holding_kw, given_kw - storing_kw, _MEAN_HOLDING_S)
        self._up_kw = self._mean(self._up_kw, battery.up_kw, _MEAN_FREE_S)
        self._down_kw = self._mean(self._down_kw, battery.down_kw, _MEAN_FREE_S)
        self._charge = battery.charge
        self._adapt_reserve(battery, given_kw, natural_kw)

    def eased_kw(self, asked_kw: float, battery: Battery, lasts_s: float = 0.0) -> float:
        """Call it once a round. A request that will stand for `lasts_s` more is spread over that time."""
        self._asked_kw = self._mean(self._asked_kw, asked_kw, _MEAN_REQUEST_S)
        side, size_kw, mean_kw = math.copysign(1.0, asked_kw), abs(asked_kw), abs(self._asked_kw)
        eased_kw = size_kw
        if battery.capacity_kwh and side * self._asked_kw > 0:
            excess_kw = max(mean_kw - self._sustainable_kw(side, battery), 0.0)
            eased_kw *= 1.0 - _EASING_GAIN * excess_kw / mean_kw
        if battery.capacity_kwh and lasts_s > _SPEND_ROOM_S:
            spread_kw = _room_kwh(side, battery) * battery.mass_factor * 3600 / lasts_s
            eased_kw = min(eased_kw, side * battery.leak_kw + spread_kw)
        least_kw = _LEAST_CHARGE_SHARE * battery.leak_per_h * battery.capacity_kwh
        self._target_kw = side * min(max(eased_kw, least_kw), size_kw)
        return self._target_kw

    def _sustainable_kw(self, side: float, battery: Battery) -> float:
        # Lockouts and least runs put the real limit short of the bands' edges. The loads that are free
        # to switch show where: they dwindle to none there, roughly in step with the room.
        free_kw = (self._up_kw if side > 0 else self._down_kw) - self._reserve_kw
        at_rest_kw = battery.rated_kw - battery.natural_kw if side > 0 else battery.natural_kw
        by_free_kwh = (battery.capacity_kwh + battery.tolerance_kwh) * free_kw / max(at_rest_kw, 1e-6)
        room_kwh = min(by_free_kwh, _room_kwh(side, battery))
        return side * self._holding_kw + room_kwh * 3600 / _SPEND_ROOM_S

    def _adapt_reserve(self, battery: Battery, given_kw: float, natural_kw: float) -> None:
        """Noisy or large loads need more to spare than quiet ones. Only falling short shows how much."""
        side = math.copysign(1.0, self._asked_kw)
        self._reserve_kw = self._mean(self._reserve_kw, 0.0, _RESERVE_FADES_S)
        is_spent = (battery.up_kw if side > 0 else battery.down_kw) < _SPENT_SHARE * natural_kw
        if is_spent and side * self._target_kw > 0:
            short_kw = max(side * (self._target_kw - given_kw) - _NEGLIGIBLE_SHARE * natural_kw, 0.0)
            grown_kw = self._reserve_kw + short_kw * self._round_s / _RESERVE_GROWS_S
            self._reserve_kw = min(grown_kw, _MOST_RESERVE_SHARE * natural_kw)

    def _mean(self, mean: float, value: float, over_s: float) -> float:
        return mean + (value - mean) * -math.expm1(-self._round_s / over_s)


def _room_kwh(side: float, battery: Battery) -> float:
    return battery.capacity_kwh + battery.tolerance_kwh - side * battery.stored_kwh
