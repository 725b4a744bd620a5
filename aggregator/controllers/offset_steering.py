"""Steer thermostats that take offsets, by feedback on the power that they are believed to draw.

All share one offset, after Callaway (2009). Raising it by a share of the deadband stops about that share of
the running units, and delays as many starts. The effect fades as the rooms reach their new band, so a flat
shed needs an offset that keeps rising, and a gentle return one that keeps falling. The controller learns
that ramp from its errors, which also makes up for opt-outs and lost commands.
"""

import numpy as np

from aggregator.controller import Decision, View
from aggregator.controllers.offset_sender import OffsetSender
from fleet_core import draws
from fleet_core.arrays import Floats

# These values were chosen by hand, with no published source. benchmarks/programme_event.py scores them.

# Each thermostat gets the offset in steps of this size, and takes its steps at levels of its own. So the
# fleet's mean moves smoothly, while few commands are sent.
_STEP_C = 0.25
# An error is closed over about this long, which leaves time for slow commands and reports.
_CLOSES_IN_S = 40.0
# In long rounds, no more than this share of it is closed at once.
_MOST_CLOSED = 0.8
# The ramp is learnt over about this long, and by no more than this share of a correction in a round.
_RAMP_LEARNT_IN_S, _MOST_LEARNT = 300.0, 0.4
# A guard against a band of no width.
_NARROWEST_BAND_C = 0.1


class OffsetSteering:
    """Moves the common offset so that the thermostats draw their share of a target."""

    def __init__(self) -> None:
        self.sender = OffsetSender()
        self.level_c = self.ramp_c_per_round = 0.0
        self.last_target_kw = 0.0
        self.last_round = -1

    def decide(self, view: View, fleet_target_kw: float) -> Decision:
        loads, estimate = view.loads, view.estimate
        steered = loads.takes_offset & ~view.reports.opted_out
        drawn_kw = _total((estimate.on * estimate.running_kw)[loads.takes_offset])
        target_kw = fleet_target_kw * _share_of_draw(view)
        if view.round != self.last_round + 1:
            # After a rest, start from the offsets that have not yet ended.
            self.level_c = _total(self.sender.in_force_c(view)[steered]) / max(np.count_nonzero(steered), 1)
            self.ramp_c_per_round, self.last_target_kw = 0.0, drawn_kw
        band_c = np.maximum(loads.max_c - loads.min_c, _NARROWEST_BAND_C)
        if kw_per_c := _total((estimate.running_kw / band_c)[steered]):
            self._move(
                view,
                (drawn_kw - self.last_target_kw) / kw_per_c,
                (self.last_target_kw - target_kw) / kw_per_c,
            )
        self.last_target_kw, self.last_round = target_kw, view.round
        own_level = draws.uniform(view.seed, view.keys, 0, "controller/offset step")
        offset_c = np.floor(self.level_c / _STEP_C + own_level) * _STEP_C
        return self.sender.decision(view, np.clip(offset_c, -loads.tolerance_c, loads.tolerance_c))

    def _move(self, view: View, error_c: float, change_c: float) -> None:
        """The last error and the fall of the target are each given as the offset that would shed them."""
        correction_c = error_c * min(view.round_s / _CLOSES_IN_S, _MOST_CLOSED)
        self.ramp_c_per_round += correction_c * min(view.round_s / _RAMP_LEARNT_IN_S, _MOST_LEARNT)
        wanted_c = self.level_c + change_c + correction_c + self.ramp_c_per_round
        most_c = float(view.loads.tolerance_c[view.loads.takes_offset].max())
        self.level_c = min(max(wanted_c, -most_c), most_c)
        if self.level_c != wanted_c:
            self.ramp_c_per_round = 0.0


def _share_of_draw(view: View) -> float:
    """The thermostats' share of the natural draw. Switched loads answer for the rest, and for any error."""
    loads = view.loads
    if loads.takes_offset.all():
        return 1.0
    natural_kw = loads.rated_kw * loads.natural_duty(view.ambient_c)
    return _total(natural_kw[loads.takes_offset]) / max(_total(natural_kw), 1e-9)


def _total(values: Floats) -> float:
    """Rounded, because a sum's last bits depend on the order in which the loads joined."""
    return round(float(values.sum()), 6)
