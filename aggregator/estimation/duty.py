"""For how much of the coming round each load will run. In a long round its thermostat may switch it."""

from typing import NamedTuple

import numpy as np

from aggregator.estimation.prediction import Odds, Prediction
from aggregator.estimation.traits import FleetTraits, Singles

LONGEST_UNSPLIT_ROUND_S = 4.0
"""In rounds up to this long, so few thermostats switch mid-round that the forecast ignores them."""
# Avoids a division by zero.
_LEAST_SLOPE_C = 1e-9


class Duty(NamedTuple):
    """The share of the round for which each load is expected to run."""

    unasked: Singles
    """If it gets no command."""
    more: Singles
    """What a command to run adds to that."""
    less: Singles
    """What a command to rest takes from it."""


def duty_within_round(now: Prediction, fleet: FleetTraits, rest_c: Singles, odds: Odds) -> Duty:
    """A load keeps the state in which it begins until it reaches an edge and its timer has ended."""
    loads, was_on = fleet.each, now.on > 0.5
    rise_c = np.maximum(now.offset_after_c(loads, fleet, rest_c, 0.0, 1.0) - now.offset_c, _LEAST_SLOPE_C)
    fall_c = np.maximum(now.offset_c - now.offset_after_c(loads, fleet, rest_c, 1.0, 1.0), _LEAST_SLOPE_C)
    min_on_rounds = np.where(was_on, now.min_on_rounds * (now.in_min_on > 0.5), loads.min_on_rounds)
    min_off_rounds = np.where(was_on, loads.lockout_rounds, now.lockout_rounds * (now.locked > 0.5))
    min_on_rounds = np.maximum(min_on_rounds, fleet.switches_by_round | now.manual)
    min_off_rounds = np.maximum(min_off_rounds, fleet.switches_by_round)

    def expected(on: Singles, slack_c: Singles) -> Singles:
        run = np.maximum((now.offset_c - loads.stop_edge_c + slack_c) / fall_c, min_on_rounds)
        rest = np.maximum((loads.run_edge_c + slack_c - now.offset_c) / rise_c, min_off_rounds)
        duty: Singles = on * np.minimum(run, 1.0) + (1.0 - on) * (1.0 - np.minimum(rest, 1.0))
        return duty

    unasked = expected(odds.runs, now.slack_c(loads))
    told_on = expected(odds.runs + odds.can_start, loads.tolerance_c)
    told_off = expected(odds.runs - odds.can_stop, loads.tolerance_c)
    return Duty(unasked, told_on - unasked, unasked - told_off)
