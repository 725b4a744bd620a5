"""The usual baseline: switch the loads that are nearest to switching anyway, until the gap is closed.

It takes each load's newest report for its present state, and every command for delivered.
"""

import numpy as np

from aggregator.controller import Controller, Decision, View
from aggregator.controllers.forecast import running_kw, target_kw
from aggregator.controllers.polling import Polling
from fleet_core.arrays import Bools
from fleet_core.loads import rules
from fleet_core.loads.states import State


class PriorityStack(Controller):
    def __init__(self) -> None:
        self.roll_call = Polling()

    def decide(self, view: View) -> Decision:
        loads, reports, power_kw = view.loads, view.reports, running_kw(view)
        send, unheard = self.roll_call.polled(view), reports.round == 0
        # A load that overrides in a room well below its upper edge is under manual control.
        manual = reports.override & (reports.temp_c < loads.min_c - (loads.max_c - loads.min_c))
        state = rules.governing_rule(reports.temp_c, loads.min_c, loads.max_c, reports.lockout_s > 0, manual)
        runs = rules.compressor(state, reports.on)
        on_chance = np.where(_unknown(view), loads.natural_duty(view.ambient_c), runs)
        on = self.roll_call.guess(view, on_chance)
        gap_kw = target_kw(view) - float((power_kw * np.where(send & unheard, on, on_chance)).sum())

        up = gap_kw > 0
        in_touch = ~view.written_off & (send | ~unheard)
        free = np.flatnonzero(in_touch & (state == State.AVAILABLE) & (on != up))
        min_c, max_c = loads.min_c[free], loads.max_c[free]
        warmth = (reports.temp_c[free] - min_c) / np.maximum(max_c - min_c, 1e-6)
        stack = free[np.lexsort((view.keys[free], -warmth if up else warmth))]
        switched = stack[np.cumsum(power_kw[stack]) - power_kw[stack] / 2 < abs(gap_kw)]

        on[switched], send[switched] = up, True
        self.roll_call.note_commands(view, send)
        return Decision(on, send)

    def learn(self, view: View) -> None:
        self.roll_call.hear(view)

    def believed_kw(self, view: View) -> float:
        natural_kw = view.loads.natural_duty(view.ambient_c) * view.loads.rated_kw
        return float(np.where(_unknown(view), natural_kw, view.reports.power_kw()).sum())


def _unknown(view: View) -> Bools:
    """The loads with no report to go by. They still cool their rooms, so they count at their natural duty."""
    unknown: Bools = (view.reports.round == 0) | view.written_off
    return unknown
