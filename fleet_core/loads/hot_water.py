"""Random hot-water draws that follow the time of day, after DHWcalc (Jordan and Vajen)."""

import numpy as np

from fleet_core.arrays import Floats, Keys
from fleet_core.draws import keys_of, uniform

_MINUTES_A_DAY = 1440
# Litres a minute, minutes, and the share of the day's volume: a tap, a sink, a shower and a bath.
_FLOW_L_PER_MIN, _MINUTES, _VOLUME_SHARE = (
    np.array(column)[:, np.newaxis]
    for column in ((1.0, 6.0, 8.0, 14.0), (1, 1, 5, 10), (0.14, 0.36, 0.40, 0.10))
)
# The hours at which the periods of a weekday begin and end, and the share of the volume in each.
_PERIOD_EDGES_H = np.array([6.5, 7.5, 12.0, 13.0, 18.0, 22.0, 30.5])
_PERIOD_SHARES = np.array([0.50, 0.06, 0.16, 0.06, 0.20, 0.02])
_SHARE_BY_MINUTE = np.roll(
    np.repeat(_PERIOD_SHARES / np.diff(_PERIOD_EDGES_H * 60), np.diff(_PERIOD_EDGES_H * 60).astype(np.int64)),
    int(_PERIOD_EDGES_H[0] * 60),
)
# An odd multiplier spreads consecutive slots over the 64 bits of a key.
_SLOT_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_CYCLE_MINUTES = 10


class HotWaterDraws:
    """The flow from each tank, as a function of the seed, the load and the minute alone.

    Time is cut into slots as long as a draw, which begin at different minutes in different homes. Each
    slot holds a draw by chance. So the draws do not depend on the round's length, or on any command.
    """

    def __init__(self, seed: int, keys: Keys, draw_l_per_day: Floats, schedule_shift_h: Floats) -> None:
        self._seed, self._keys = seed, keys + keys_of(["tap", "sink", "shower", "bath"])[:, np.newaxis]
        self._drawing_minutes_a_day = draw_l_per_day * _VOLUME_SHARE / _FLOW_L_PER_MIN
        self._shift_minutes = np.rint(schedule_shift_h * 60).astype(np.int64)
        self._phase = (uniform(seed, keys, 0, "draw/phase") * _CYCLE_MINUTES).astype(np.int64)
        self._minute: int | None = None
        self._flow_l_per_s: Floats = np.zeros(len(keys))

    def __call__(self, clock_s: float) -> Floats:
        if (minute := int(clock_s // 60)) != self._minute:
            # The minute at which each kind of draw's present slot began, for each phase and then each home.
            began = (minute - (minute + np.arange(_CYCLE_MINUTES)) % _MINUTES).take(self._phase, axis=1)
            share = _SHARE_BY_MINUTE.take(
                began - self._shift_minutes - minute + minute % _MINUTES_A_DAY, mode="wrap"
            )
            luck = uniform(self._seed, self._keys + began.astype(np.uint64) * _SLOT_STRIDE, 0, "draw")
            flows = _FLOW_L_PER_MIN * (luck < share * self._drawing_minutes_a_day)
            self._minute, self._flow_l_per_s = minute, flows.sum(axis=0) / 60
        return self._flow_l_per_s
