"""From a relaxed decision to a binary one, without bias and with the total kept."""

import numpy as np

from fleet_core.arrays import Bools, Floats, Keys


def round_dependently(chances: Floats, weights: Floats, keys: Keys, draw: float) -> Bools:
    """Systematic sampling: lay the chances end to end, and pick those under a comb of unit spacing.

    Over a uniform `draw` from [0, 1), each entry is picked with exactly its chance. Laid out by weight,
    the picked weights sum to within the largest weight of their expectation, whatever the draw.
    `keys` break ties, so that the order of the entries does not matter.
    """
    picked = chances >= 1.0
    undecided = ((chances > 0.0) & ~picked).nonzero()[0]
    undecided = undecided[np.lexsort((keys[undecided], weights[undecided]))]
    teeth_passed = np.zeros(len(undecided) + 1)
    teeth_passed[1:] = np.floor(chances[undecided].cumsum() + draw)
    picked[undecided] = teeth_passed[1:] > teeth_passed[:-1]
    return picked
