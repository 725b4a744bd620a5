"""bOGD with a switching cost, dependent rounding and a forecast of the fleet. It has no regret bound.

Each round starts from the state that the fleet is expected to be in, and takes one proximal step on the
tracking loss. The step size is chosen so that the expected power meets the setpoint. The result is a
probability of switching for each load, which is rounded to commands without bias.
"""

from dataclasses import replace

import numpy as np

from aggregator.controller import Controller, Decision, View
from aggregator.controllers.offset_steering import OffsetSteering
from aggregator.estimation.duty import Duty
from aggregator.estimation.forecast import Forecast, target_kw
from aggregator.estimation.polling import Polling
from aggregator.estimation.setpoint_trend import SetpointTrend
from aggregator.estimation.switching_cost import for_fewest_starts, lapsing_holds, merit_order
from aggregator.estimation.traits import Singles, traits_of
from aggregator.theory.rounding import round_dependently
from fleet_core import draws
from fleet_core.arrays import Bools, Floats, Ints

# These values were chosen by hand, and have no published source. benchmarks/controllers.py scores them.

# Costs are binned into this many levels per unit, so that the step size is found without sorting the loads.
# More levels rank the loads more finely, and take longer.
_COST_LEVELS = 200
# A load's chance of switching rises from 0 to 1 as the step exceeds its cost by this many levels.
# A narrow ramp keeps to the order of cost, and a wide one picks more at random.
_RAMP_LEVELS = 10
# A load whose chance of being free to switch is below this gets no command, as it would most likely refuse.
_WORTH_ASKING = 0.2
# The assumed chance that a lossy network recovers in this round. It keeps the controller from asking for
# many times the gap during an outage, which would lock the fleet out once the commands got through.
_RECOVERY_CHANCE = 0.01
# Asking for more than twice the gap would make the loop diverge if every command did arrive.
_MOST_OVERASK = 2.0
# Costs are clipped at this many band widths into the tolerance, which bounds the number of levels.
_MOST_BANDS = 10.0
# Only a guard against a mistaken option: ten times the default.
_MOST_SLACK = 10.0
_FLEET_KEY = draws.keys_of(["fleet"])


class BogdPlus(Controller):
    """Switches the loads that cost least to switch, as many as a forecast says will close the gap.

    It also predicts the next setpoint, unless every load switches only at the start of a round, as the
    paper's do. `slack` trades the precision gained for fewer starts: a gap is left open if it is below
    `slack` times the setpoint's mean predicted change per round.
    """

    def __init__(self, slack: float = 1.0) -> None:
        if not isinstance(slack, int | float) or not 0 <= slack <= _MOST_SLACK:
            raise ValueError(f"slack must be a number from 0 to {_MOST_SLACK:g}")
        self.slack = slack
        self.trend = SetpointTrend()
        self.polling = Polling()
        self.forecast = Forecast()
        self.offsets = OffsetSteering()

    @property
    def command_loss(self) -> float:
        """The estimated share of commands that never take effect."""
        return 1.0 - self.forecast.requests.delivery.value

    def decide(self, view: View) -> Decision:
        takes_offset = view.loads.takes_offset
        if not takes_offset.any():
            return self._switch(view)
        offsets = self.offsets.decide(view, target_kw(view))
        if takes_offset.all():
            return offsets
        switches = self._switch(view, self.offsets.shed_kw)
        send = np.where(takes_offset, np.asarray(offsets.send), np.asarray(switches.send))
        return replace(switches, send=send, offset_c=offsets.offset_c)

    def _switch(self, view: View, by_offsets_kw: float = 0.0) -> Decision:
        """`by_offsets_kw` is what new offsets are about to shed, which the forecast does not know of."""
        send, overdue = self.polling.polled(view) & ~view.loads.takes_offset, self.polling.overdue()
        odds, requests = self.forecast.odds(view, overdue), self.forecast.requests
        duty, power_kw = self.forecast.duty(view, odds), self.forecast.errors.running_kw
        on, delivery = self.polling.guess(view, odds.runs), self.forecast.delivery(view)
        reach = ~overdue * np.float32(delivery)
        askable = (send | (view.reports.round > 0)) & ~(overdue | requests.under_way(view))
        askable &= ~(view.loads.takes_offset | view.reports.opted_out)
        self._renew_holds(view, askable, on, send)
        if np.count_nonzero(send):
            duty = _after_commands(duty, on, send, reach)

        aim_kw, slack_kw = self._aim_kw(view)
        gap_kw = aim_kw + by_offsets_kw - float((power_kw * duty.unasked).sum())
        # No switch can improve on a gap of half a load.
        wanted_kw = abs(gap_kw) - float(power_kw.sum()) / max(len(power_kw), 1) / 2 - slack_kw
        relaxed = on.astype(np.float64)
        if wanted_kw > 0:
            up = gap_kw > 0
            free = duty.more if up else duty.less
            rows = ((free > _WORTH_ASKING) & askable).nonzero()[0]
            gain_kw = power_kw[rows] * free[rows]
            chances = relaxed_step(gain_kw, self._cost(view, rows, up), wanted_kw * _overask(delivery))
            draw = draws.uniform(view.seed, _FLEET_KEY, view.round, "rounding").item()
            switched = rows[round_dependently(chances, gain_kw, view.keys[rows], draw)]
            relaxed[rows] += chances * (up - relaxed[rows])
            on[switched], send[switched] = up, True
            self.forecast.expect_confirmation(view, switched, up)
        self.polling.note_commands(view, send)
        self.forecast.advance(view, odds, np.where(on, reach, -reach) * send)
        return Decision(on, send, relaxed)

    def learn(self, view: View) -> None:
        if view.loads.takes_offset.all():
            return
        self.trend.hear(view)
        self.polling.hear(view)
        self.forecast.hear(view, self.polling.overdue())

    def believed_kw(self, view: View) -> float:
        return super().believed_kw(view) if view.loads.takes_offset.all() else self.forecast.drawn_kw(view)

    def _aim_kw(self, view: View) -> tuple[float, float]:
        """The setpoint expected when the commands arrive, and the error that is not worth a switch."""
        if traits_of(view).all_by_round:
            return target_kw(view), 0.0
        aim_kw = target_kw(view) + self.trend.change_kw(view, self.forecast.delay_rounds(view))
        return aim_kw, self.slack * self.trend.foreseen_kw() if view.setpoint_kw is None else 0.0

    def _renew_holds(self, view: View, askable: Bools, on: Bools, send: Bools) -> None:
        """Add a command to `on` and `send` for each load whose hold is about to end."""
        fleet, now = traits_of(view), self.forecast.prediction
        if fleet.has_tolerance:
            loss = 1.0 - self.forecast.delivery(view)
            lapsing, must_run = lapsing_holds(fleet, now.offset_c, now.hold_rounds, loss)
            rows = (lapsing & askable).nonzero()[0]
            on[rows], send[rows] = must_run[rows], True
            self.forecast.expect_confirmation(view, rows, must_run[rows])

    def _cost(self, view: View, rows: Ints, up: bool) -> Floats:
        """The switching cost, within the range that each load can reach, and moved to begin at 0."""
        fleet, now = traits_of(view), self.forecast.prediction
        cost = merit_order(view, fleet, rows, fleet.temp_c(now.offset_c), now.on, up) + up
        if fleet.all_exact and not fleet.has_tolerance:
            return np.minimum(np.maximum(cost, 0.0), 1.0)
        reach = np.minimum(view.loads.tolerance_c[rows] / fleet.band_c[rows], _MOST_BANDS)
        cost = np.minimum(np.maximum(cost, -reach), 1.0 + reach)
        approach = self.forecast.approach_c_per_s(view, up)[rows] / fleet.band_c[rows]
        power_kw = self.forecast.errors.running_kw
        cost = for_fewest_starts(cost, approach, power_kw[rows] / power_kw.mean())
        return cost - float(cost.min(initial=0.0))


def _after_commands(duty: Duty, on: Bools, send: Bools, reach: Singles) -> Duty:
    """The duty after the polls and renewals that are sent anyway. Each can still be reversed."""
    added = duty.more * (send & on) - duty.less * (send & ~on)
    return Duty(duty.unasked + reach * added, duty.more - added, duty.less + added)


def relaxed_step(gain_kw: Floats, cost: Floats, asked_kw: float) -> Floats:
    """The chances m of switching that minimise Σ gain·(cost·m + ramp·m²/2), with Σ gain·m as asked.

    They are clip((step − cost)/ramp, 0, 1). The power that they move is piecewise linear in the step
    size, so interpolation finds the step that moves `asked_kw`. If the loads cannot give that, all switch.
    """
    levels = np.rint(cost * _COST_LEVELS).astype(np.int64)
    count = levels.max(initial=_COST_LEVELS) + _RAMP_LEVELS
    ramping_kw = np.bincount(levels, gain_kw, minlength=count).cumsum()
    ramping_kw[_RAMP_LEVELS:] -= ramping_kw[:-_RAMP_LEVELS].copy()
    moved_kw = np.zeros(count + 1)
    moved_kw[1:] = ramping_kw.cumsum() / _RAMP_LEVELS
    step = np.interp(asked_kw, moved_kw, np.arange(count + 1.0))
    chances: Floats = np.minimum(np.maximum((step - levels) / _RAMP_LEVELS, 0.0), 1.0)
    return chances


def _overask(delivery: float) -> float:
    """How many times the gap to ask for, to make up for lost commands.

    It minimises the expected squared error: about 1/delivery, but 1 when no command arrives at all.
    """
    return min((delivery + _RECOVERY_CHANCE) / (delivery**2 + _RECOVERY_CHANCE), _MOST_OVERASK)
