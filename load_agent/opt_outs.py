"""Occupants who take control back from the aggregator, once it has kept them uncomfortable for long enough.

The seed picks which homes would ever do so, and gives each its patience in degree-hours. A home whose
patience is used up ignores all commands until midnight, and then starts afresh.
"""

import numpy as np

from fleet_core.arrays import Bools, Floats, Keys
from fleet_core.draws import uniform

MOST_PATIENCE_C_H = 0.25
"""Patience is uniform up to this: a quarter of an hour at 1 °C beyond the band. A guess, with no source."""
_DAY_S = 86_400.0


class OptOuts:
    """Which homes have opted out today."""

    def __init__(self, share: float, keys: Keys, seed: int) -> None:
        would_ever = uniform(seed, keys, 0, "opt out") < share
        patience_c_h = MOST_PATIENCE_C_H * uniform(seed, keys, 0, "patience")
        self._patience_c_h = np.where(would_ever, patience_c_h, np.inf)
        self._endured_c_h: Floats = np.zeros(len(keys))
        self._day = 0
        self.out: Bools = np.zeros(len(keys), dtype=bool)
        self.changed: Bools = self.out
        """The homes that left or came back as this round began."""

    def begin_round(self, clock_s: float) -> None:
        """`clock_s` is the local time, from the midnight before the run."""
        if (day := int(clock_s // _DAY_S)) != self._day:
            self._day, self._endured_c_h = day, np.zeros(len(self.out))
        out = self._endured_c_h > self._patience_c_h
        self.out, self.changed = out, out != self.out

    def endure(self, discomfort_c_h: Floats) -> None:
        """Add the discomfort that commands caused in a round."""
        self._endured_c_h += discomfort_c_h
