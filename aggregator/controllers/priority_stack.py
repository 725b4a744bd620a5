"""The usual baseline: switch the loads that are nearest to switching anyway, until the gap is closed.

It assumes that each load is as `view.estimate` has it, and that every command arrives.
"""

from dataclasses import replace

import numpy as np

from aggregator.controller import Controller, Decision, View
from aggregator.estimation.duty import LONGEST_UNSPLIT_ROUND_S
from aggregator.estimation.estimate import running_kw
from aggregator.estimation.forecast import target_kw
from aggregator.estimation.polling import Polling
from aggregator.estimation.prediction import hold_rounds_left
from aggregator.estimation.switching_cost import HOLDING_COST, lapsing_holds, merit_order
from aggregator.estimation.traits import single, traits_of
from fleet_core.arrays import Bools, Codes, Floats
from fleet_core.loads import rules
from fleet_core.loads.states import State

# A load within this share of its band's width from an edge counts as about to reach it. Chosen by hand:
# a larger share holds more loads that did not need it, and recognises fewer manual overrides.
_NEAR_EDGE = 0.15


class PriorityStack(Controller):
    """Starts the emptiest loads, or stops the fullest, until their reported power meets the setpoint."""

    sends_only = "on-off"

    def __init__(self) -> None:
        self.polling = Polling()

    def decide(self, view: View) -> Decision:
        send, estimate = self.polling.polled(view), view.estimate
        if estimate.any_tracked:
            view = replace(view, reports=estimate.as_reports)
        loads, reports, fleet = view.loads, view.reports, traits_of(view)
        power_kw, unheard = running_kw(reports, loads.rated_kw), reports.round == 0
        in_touch = ~(view.written_off | loads.takes_offset | reports.opted_out) & (send | ~unheard)
        state = if_commanded = _governing_rule(view, loads.tolerance_c)
        if fleet.has_tolerance:
            hold_rounds = hold_rounds_left(view, fleet) - single(view.round - 1 - reports.round)
            state = _governing_rule(view, loads.tolerance_c * (hold_rounds >= 1.0))
        runs = rules.compressor(state, reports.on, fleet.heats)
        on_chance = np.where(_unknown(view), loads.natural_duty(view.ambient_c), runs)
        available = if_commanded == int(State.AVAILABLE)
        if estimate.any_tracked:
            on_chance = np.where(estimate.tracked, estimate.will_run, on_chance)
            available &= ~estimate.tracked | (estimate.can_start + estimate.can_stop > 0.5)
        on = self.polling.guess(view, on_chance)
        as_told = send & unheard
        if fleet.has_tolerance:
            lapsing, must_run = lapsing_holds(fleet, single(fleet.offset_c(reports.temp_c)), hold_rounds, 0.0)
            lapsing &= in_touch
            on[lapsing], send[lapsing] = must_run[lapsing], True
            as_told |= lapsing & available
        gap_kw = target_kw(view) - float((power_kw * np.where(as_told, on, on_chance)).sum())

        up = gap_kw > 0
        free = np.flatnonzero(in_touch & available & (on != up))
        rank = merit_order(view, fleet, free, reports.temp_c, reports.on, up)
        stack = free[np.lexsort((view.keys[free], rank))]
        switched = stack[np.cumsum(power_kw[stack]) - power_kw[stack] / 2 < abs(gap_kw)]

        if fleet.has_tolerance and view.round_s > LONGEST_UNSPLIT_ROUND_S:
            # Once switching costs more than holding, hold those that may reach their edge within the round.
            holding_pays = len(switched) == len(stack) or np.sort(rank)[len(switched)] + up > HOLDING_COST
            charge = loads.charge(reports.temp_c)
            near_edge = (charge > 1.0 - _NEAR_EDGE if up else charge < _NEAR_EDGE) & (loads.tolerance_c > 0)
            send |= holding_pays & near_edge & (on == up) & (hold_rounds < 1.0) & in_touch & available
        on[switched], send[switched] = up, True
        self.polling.note_commands(view, send)
        return Decision(on, send)

    def learn(self, view: View) -> None:
        self.polling.hear(view)

    def believed_kw(self, view: View) -> float:
        if view.estimate.any_tracked:
            return float(view.estimate.power_kw.sum())
        natural_kw = view.loads.natural_duty(view.ambient_c) * view.loads.rated_kw
        return float(np.where(_unknown(view), natural_kw, view.reports.power_kw()).sum())


def _governing_rule(view: View, slack_c: Floats) -> Codes:
    """The rule that each newest report implies for the coming round, in a band widened by `slack_c`."""
    loads, reports = view.loads, view.reports
    min_c, max_c = loads.min_c - slack_c, loads.max_c + slack_c
    # A load that overrides well past the edge where it should stop is under manual control.
    too_cold, too_hot = reports.temp_c < min_c - (max_c - min_c), reports.temp_c > max_c + (max_c - min_c)
    manual = reports.override & np.where(loads.heats(), too_hot, too_cold)
    if not (fleet := traits_of(view)).all_exact:
        # So is one that overrides well inside its band, unless it is a noisy room like the paper's.
        manual |= reports.override & ~fleet.has_exact_model & (loads.charge(reports.temp_c) > _NEAR_EDGE)
    return rules.governing_rule(
        reports.temp_c, min_c, max_c, reports.lockout_s > 0, manual, reports.min_on_s > 0
    )


def _unknown(view: View) -> Bools:
    """The loads with no report to go by. Their thermostats go on, so they count at their natural duty."""
    unknown: Bools = (view.reports.round == 0) | view.written_off
    return unknown
