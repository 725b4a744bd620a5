"""Steer thermostats that take offsets, by feedback on the power that they are believed to draw.

All share one offset, after Callaway (2009). Raising it by a share of the deadband stops about that share of
the running units, and delays as many starts. The effect fades as the rooms reach their new band, so a flat
shed needs an offset that keeps rising, and a gentle return one that keeps falling.

Each round predicts the power with the offset left as it is, and moves the offset to close the gap. Two things
are learnt from the misses: how much a move really sheds, and a ramp for what the prediction lacks. They also
make up for opt-outs and lost commands.
"""

import numpy as np

from aggregator.controller import Decision, View
from aggregator.controllers.offset_sender import LONGEST_LAG_ROUNDS, OffsetSender
from fleet_core import draws
from fleet_core.arrays import Floats

# These values were chosen by hand, with no published source. benchmarks/programme.py scores them.

# Each thermostat gets the offset in steps of this size, and takes its steps at levels of its own. So the
# fleet's mean moves smoothly, while few commands are sent.
_STEP_C = 0.25
# An error is closed over about this long, or over this many times the lag from a command to its report.
_CLOSES_IN_S, _LAGS_TO_CLOSE = 40.0, 1.5
# The ramp is learnt over about this long, and by no more than this share of an error in a round.
_RAMP_LEARNT_IN_S, _MOST_LEARNT = 300.0, 0.2
# The power at a round's end, less its mean, is half a round's trend. This share of it goes on.
_TREND_KEPT = 0.7
# A move's effect is learnt only in rounds at least this long, which show most of it.
_SHOWS_EFFECT_S = 120.0
# What the bands' widths say of the effect counts as much as one move of this size.
_PRIOR_MOVE_C = 0.05
# Each round, earlier moves keep this share of their weight.
_REMEMBERED = 0.95
_LEAST_EFFECT, _MOST_EFFECT = 0.5, 3.0
# A guard against a band of no width.
_NARROWEST_BAND_C = 0.1


class MoveEffect:
    """What a move of the offset really sheds, as a multiple of what the bands' widths say: least squares."""

    def __init__(self) -> None:
        self.squares = self.products = 0.0

    def add(self, moved_c: float, shed_c: float) -> None:
        self.squares = _REMEMBERED * self.squares + moved_c**2
        self.products = _REMEMBERED * self.products + moved_c * shed_c

    @property
    def factor(self) -> float:
        fitted = (self.products + _PRIOR_MOVE_C**2) / (self.squares + _PRIOR_MOVE_C**2)
        return min(max(fitted, _LEAST_EFFECT), _MOST_EFFECT)


class OffsetSteering:
    """Moves the common offset so that the thermostats draw their share of a target."""

    def __init__(self) -> None:
        self.sender, self.effect = OffsetSender(), MoveEffect()
        self.level_c = self.ramp_c_per_round = self.last_move_c = self.last_unmoved_kw = 0.0
        self.targets_kw: list[float] = []
        """Those of the last rounds, newest first."""
        self.last_round = -1
        self.shed_kw = 0.0
        """What the last decision is expected to shed within its round."""

    def decide(self, view: View, fleet_target_kw: float) -> Decision:
        loads, estimate = view.loads, view.estimate
        steered = loads.takes_offset & ~view.reports.opted_out
        drawn_kw, target_kw = (
            _total(estimate.power_kw[loads.takes_offset]),
            fleet_target_kw * _share_of_draw(view),
        )
        if view.round != self.last_round + 1:
            # After a rest, start from the offsets that have not yet ended.
            self.level_c = _total(self.sender.in_force_c(view)[steered]) / max(int(steered.sum()), 1)
            self.ramp_c_per_round = self.last_move_c = 0.0
            self.effect, self.targets_kw = MoveEffect(), [drawn_kw]
        band_c, self.shed_kw = np.maximum(loads.max_c - loads.min_c, _NARROWEST_BAND_C), 0.0
        if kw_per_c := _total((estimate.running_kw / band_c)[steered]):
            self._steer(view, drawn_kw, target_kw, kw_per_c)
        self.targets_kw, self.last_round = [target_kw, *self.targets_kw[:LONGEST_LAG_ROUNDS]], view.round
        own_level = draws.uniform(view.seed, view.keys, 0, "controller/offset step")
        offset_c = np.floor(self.level_c / _STEP_C + own_level) * _STEP_C
        return self.sender.decision(view, np.clip(offset_c, -loads.tolerance_c, loads.tolerance_c))

    def _steer(self, view: View, drawn_kw: float, target_kw: float, kw_per_c: float) -> None:
        lag_rounds, unmoved_kw = self.sender.lag_rounds(view), _unmoved_kw(view)
        closed = min(view.round_s / _CLOSES_IN_S, 1 / (1 + _LAGS_TO_CLOSE * lag_rounds))
        # The reports cannot yet show the moves that were made for any newer target.
        due_kw = self.targets_kw[: lag_rounds + 1][-1]
        learnt = closed * min(view.round_s / _RAMP_LEARNT_IN_S, _MOST_LEARNT * closed)
        self.ramp_c_per_round += learnt * (drawn_kw - due_kw) / kw_per_c
        if view.round_s >= _SHOWS_EFFECT_S and not lag_rounds:
            self.effect.add(self.last_move_c, (self.last_unmoved_kw - drawn_kw) / kw_per_c)
        gap_kw = self.targets_kw[0] - target_kw + closed * (unmoved_kw - due_kw)
        self._move(view, (gap_kw / kw_per_c + self.ramp_c_per_round) / self.effect.factor)
        self.last_unmoved_kw = unmoved_kw
        self.shed_kw = closed * (self.last_move_c * self.effect.factor - self.ramp_c_per_round) * kw_per_c

    def _move(self, view: View, by_c: float) -> None:
        most_c = float(view.loads.tolerance_c[view.loads.takes_offset].max())
        wanted_c = self.level_c + by_c
        level_c = min(max(wanted_c, -most_c), most_c)
        self.level_c, self.last_move_c = level_c, level_c - self.level_c
        if level_c != wanted_c:
            self.ramp_c_per_round = 0.0


def _unmoved_kw(view: View) -> float:
    """The thermostats' power in this round if the offset stays, by their trend and by the estimate."""
    estimate = view.estimate
    end_kw = estimate.on * estimate.running_kw
    by_trend_kw = end_kw + _TREND_KEPT * (end_kw - estimate.power_kw)
    # Only for a tracked load does the estimate foresee a switch in the middle of a round.
    by_both_kw = (by_trend_kw + estimate.will_run * estimate.running_kw) / 2
    return _total(np.where(estimate.tracked, by_both_kw, by_trend_kw)[view.loads.takes_offset])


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
