"""Which loads are cheapest to switch, and how commands make use of the occupants' tolerance.

The cost of a command is how far the thermostat's band would have to move for the thermostat to do the
same by itself. Taking the cheapest therefore acts like one shift of all bands: loads go on cycling over
their band's width, and go into their tolerance together and no further than the target needs.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aggregator.controller import View
from aggregator.estimation.traits import FleetTraits, Singles
from fleet_core.arrays import Bools, Floats, Ints

# These values were chosen by hand, and have no published source. benchmarks/controllers.py scores them.

# The extra cost, in band widths, of keeping a load as it is past its edge. It is above zero because the load
# drifts further for as long as the hold lasts. A lower cost saves starts, and uses more of the tolerance.
HOLDING_COST = 0.25
# A hold is renewed early enough that the chance of losing every renewal is below this.
_LAPSE_CHANCE = 0.001
# Even where no loss has been seen, this leaves time for a second try.
_LEAST_RENEWAL_ROUNDS = 2
# About the time between two turns of a fast regulation signal.
_LOOK_AHEAD_S = 40.0
# `for_fewest_starts` reorders loads only over this share of the band. A larger share gives it more scope to
# save starts, but spreads a shed less evenly.
_NEAR_EDGE = 0.4
# Caps the factor on a small load's cost, so that small loads still take their turn.
_MOST_WEIGHT = 3.0


def merit_order(
    view: View, fleet: FleetTraits, rows: Ints, temp_c: Floats, was_on: NDArray[Any], up: bool
) -> Floats:
    """A rank for telling each load in `rows` to run, if `up`, or else to rest. The lowest is cheapest.

    The cost, in widths of the load's band, equals the rank for a stop, and the rank plus 1 for a start.
    So a start costs the load's charge, and a stop costs 1 − charge. Keeping a load as it is costs its
    distance past its edge, plus `HOLDING_COST`.
    """
    loads = view.loads
    emptiness: Floats = (temp_c[rows] - loads.min_c[rows]) / fleet.band_c[rows]
    if fleet.has_heaters:
        emptiness = np.where(fleet.heats[rows], 1.0 - emptiness, emptiness)
    rank = -emptiness if up else emptiness
    if fleet.has_tolerance:
        stays = ((was_on[rows] > 0.5) == up) & (loads.tolerance_c[rows] > 0)
        rank -= stays * (1.0 - HOLDING_COST)
    return rank


def for_fewest_starts(cost: Floats, approach_per_s: Floats, relative_power: Floats) -> Floats:
    """Change the costs of unlike loads, so that following a signal takes fewer starts in all.

    A load that is about to reach its edge goes first, or it would switch against the signal's next turn
    and another would have to make up for it. After those, large loads go first, since each does the work
    of several. Both act only near the edge, so that in a long shed all loads still give alike.
    """
    cost = cost - np.minimum(np.maximum(approach_per_s * _LOOK_AHEAD_S, 0.0), _NEAR_EDGE)
    weight = 1.0 / np.maximum(relative_power**2, 1.0 / _MOST_WEIGHT)
    return cost + (weight - 1.0) * np.minimum(np.maximum(cost, 0.0), _NEAR_EDGE)


def lapsing_holds(
    fleet: FleetTraits, offset_c: Singles, hold_rounds: Singles, loss: float
) -> tuple[Bools, Bools]:
    """The loads outside their own band whose hold is ending, and whether their thermostats want them on.

    They are told to do as their thermostats want, unless the target needs otherwise. Then a lost command
    only delays the switch, and no heat pump falls back on its strips because its band has narrowed.
    """
    loads, must_run = fleet.each, offset_c > fleet.each.run_edge_c
    tries = math.log(_LAPSE_CHANCE) / math.log(min(max(loss, _LAPSE_CHANCE), 1.0 - _LAPSE_CHANCE))
    ending = hold_rounds < np.minimum(max(tries, _LEAST_RENEWAL_ROUNDS), np.maximum(loads.hold_rounds, 1.0))
    outside = (must_run | (offset_c < loads.stop_edge_c)) & (loads.tolerance_c > 0)
    return outside & ending & (hold_rounds > -1.0), must_run
