"""bOGD with a switching cost, dependent rounding and a forecast of the fleet. It has no regret bound.

Each round takes one proximal step on the tracking loss from the state that the fleet is expected to be
in, as long as closes the gap, and rounds it without bias.
"""

import numpy as np

from aggregator.controller import Controller, Decision, View
from aggregator.controllers.forecast import Forecast, running_kw, target_kw
from aggregator.controllers.polling import Polling
from aggregator.controllers.rounding import round_dependently
from fleet_core import draws
from fleet_core.arrays import Floats, Ints

# Switching costs run from 0 to 1 in this many levels, so that the step is found without a sort.
_COST_LEVELS = 200
# How far the step must pass a load's cost before that load is sure to switch.
_RAMP_LEVELS = 10
# A load that is less likely than this to be free to switch is left alone.
_WORTH_ASKING = 0.2
# The chance allowed for that a lossy network is whole again in this very round.
_RECOVERY_CHANCE = 0.01
# Asking for more than twice the gap would make the loop diverge if every command did arrive.
_MOST_OVERASK = 2.0


class BogdPlus(Controller):
    def __init__(self) -> None:
        self.roll_call = Polling()
        self.forecast = Forecast()

    @property
    def command_loss(self) -> float:
        """The estimated share of commands that never take effect."""
        return 1.0 - self.forecast.requests.delivery.value

    def decide(self, view: View) -> Decision:
        polled, overdue = self.roll_call.polled(view), self.roll_call.overdue()
        odds, requests = self.forecast.odds(view, overdue), self.forecast.requests
        power_kw, guess = running_kw(view), self.roll_call.guess(view, odds.runs)
        delivery = requests.delivery.value
        reach = ~overdue * np.float32(delivery)

        poll_starts, poll_stops = odds.can_start * (polled & guess), odds.can_stop * (polled & ~guess)
        gap_kw = target_kw(view) - float((power_kw * (odds.runs + reach * (poll_starts - poll_stops))).sum())
        up = gap_kw > 0
        free = (odds.can_start if up else odds.can_stop) + (poll_stops - poll_starts) * (1 if up else -1)
        in_touch = ~overdue & (polled | (view.reports.round > 0))
        rows = np.flatnonzero((free > _WORTH_ASKING) & in_touch & ~requests.under_way(view))

        gain_kw = power_kw[rows] * free[rows]
        # No switch can improve on a gap of half a load.
        wanted_kw = max(abs(gap_kw) - float(power_kw.sum()) / max(len(power_kw), 1) / 2, 0.0)
        asked_kw = wanted_kw * _overask(delivery)
        chances = relaxed_step(gain_kw, self._switching_cost(view, rows, up), asked_kw)
        draw = draws.uniform(view.seed, draws.keys_of(["fleet"]), view.round, "rounding").item()
        switched = rows[round_dependently(chances, gain_kw, view.keys[rows], draw)]

        relaxed, on, send = guess.astype(np.float64), guess, polled
        relaxed[rows] += chances * (up - relaxed[rows])
        on[switched], send[switched] = up, True
        requests.open(view, switched, up)
        self.roll_call.note_commands(view, send)
        self.forecast.advance(view, odds, np.where(on, reach, -reach) * send)
        return Decision(on, send, relaxed)

    def learn(self, view: View) -> None:
        self.roll_call.hear(view)
        self.forecast.hear(view, self.roll_call.overdue())

    def believed_kw(self, view: View) -> float:
        return self.forecast.drawn_kw(view)

    def _switching_cost(self, view: View, rows: Ints, up: bool) -> Floats:
        """The share of its band that each room has still to cross before its thermostat would switch."""
        loads = view.loads
        temp_c = loads.desired_c[rows] + self.forecast.prediction.offset_c[rows]
        min_c, max_c = loads.min_c[rows], loads.max_c[rows]
        return np.clip((max_c - temp_c if up else temp_c - min_c) / np.maximum(max_c - min_c, 1e-6), 0.0, 1.0)


def relaxed_step(gain_kw: Floats, cost: Floats, asked_kw: float) -> Floats:
    """The chances m of switching that minimise Σ gain·(cost·m + ramp·m²/2), with Σ gain·m as asked.

    They are clip((step − cost)/ramp, 0, 1). The power that they move is piecewise linear in the step,
    which is therefore read off, not tuned. If the loads cannot give what is asked, all switch.
    """
    levels = np.rint(cost * _COST_LEVELS).astype(np.int64)
    cheaper_kw = np.cumsum(np.bincount(levels, gain_kw, minlength=_COST_LEVELS + _RAMP_LEVELS))
    ramping_kw = cheaper_kw - np.concatenate([np.zeros(_RAMP_LEVELS), cheaper_kw[:-_RAMP_LEVELS]])
    moved_kw = np.concatenate([[0.0], np.cumsum(ramping_kw) / _RAMP_LEVELS])
    step = np.interp(asked_kw, moved_kw, np.arange(len(moved_kw)))
    chances: Floats = np.clip((step - levels) / _RAMP_LEVELS, 0.0, 1.0)
    return chances


def _overask(delivery: float) -> float:
    """The multiple of the gap with the least expected squared error: about 1/delivery, but 1 in a cut."""
    return min((delivery + _RECOVERY_CHANCE) / (delivery**2 + _RECOVERY_CHANCE), _MOST_OVERASK)
