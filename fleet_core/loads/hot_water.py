"""Random hot-water draws that follow the time of day, after DHWcalc (Jordan and Vajen)."""

import numpy as np

from fleet_core.arrays import Floats, Keys
from fleet_core.draws import uniform

_MINUTES_A_DAY = 1440
# Litres a minute, minutes, and the share of the day's volume: a tap, a sink, a shower and a bath.
_DRAWS = ((1.0, 1, 0.14), (6.0, 1, 0.36), (8.0, 5, 0.40), (14.0, 10, 0.10))
# The hours at which the periods of a weekday begin and end, and the share of the volume in each.
_PERIOD_EDGES_H = np.array([6.5, 7.5, 12.0, 13.0, 18.0, 22.0, 30.5])
_PERIOD_SHARES = np.array([0.50, 0.06, 0.16, 0.06, 0.20, 0.02])
_SHARE_BY_MINUTE = np.roll(
    np.repeat(_PERIOD_SHARES / np.diff(_PERIOD_EDGES_H * 60), np.diff(_PERIOD_EDGES_H * 60).astype(np.int64)),
    int(_PERIOD_EDGES_H[0] * 60),
)
# An odd multiplier spreads consecutive slots over the 64 bits of a key.
_SLOT_STRIDE = np.uint64(0x9E3779B97F4A7C15)


class HotWaterDraws:
    """The flow from each tank, as a function of the seed, the load and the minute alone.

    Time is cut into slots as long as a draw, which begin at different minutes in different homes. Each
    slot holds a draw by chance. So the draws do not depend on the round's length, or on any command.
    """

    def __init__(self, seed: int, keys: Keys, draw_l_per_day: Floats, schedule_shift_h: Floats) -> None:
        self._seed, self._keys, self._draw_l_per_day = seed, keys, draw_l_per_day
        self._shift_minutes = np.rint(schedule_shift_h * 60).astype(np.int64)
        self._phase_minutes = (uniform(seed, keys, 0, "draw/phase") * 10).astype(np.int64)
        self._minute: int | None = None
        self._flow_l_per_s: Floats = np.zeros(len(keys))

    def __call__(self, clock_s: float) -> Floats:
        if (minute := int(clock_s // 60)) != self._minute:
            self._minute = minute
            self._flow_l_per_s = np.sum([self._l_per_min(minute, *draw) for draw in _DRAWS], axis=0) / 60
        return self._flow_l_per_s

    def _l_per_min(self, minute: int, flow_l_per_min: float, minutes: int, share: float) -> Floats:
        slot = (minute + self._phase_minutes) // minutes
        own_minute = (slot * minutes - self._phase_minutes - self._shift_minutes) % _MINUTES_A_DAY
        chance = _SHARE_BY_MINUTE[own_minute] * self._draw_l_per_day * (share / flow_l_per_min)
        luck = uniform(
            self._seed, self._keys + slot.astype(np.uint64) * _SLOT_STRIDE, 0, f"draw/{flow_l_per_min}"
        )
        return np.where(luck < chance, flow_l_per_min, 0.0)
