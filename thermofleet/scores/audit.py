"""Count compressor starts and broken lockouts from the true on/off history alone.

This shares no code with the back-up controller, so that a fault there cannot hide itself.
"""

import numpy as np

from fleet_core.arrays import Bools, Ints, padded
from fleet_core.stateful import Stateful

_LONG_AGO = -(2**60)


class Audit(Stateful):
    SAVED = ("_seen_off", "_last_on_round")

    def __init__(self, lockout_s: float, round_s: float) -> None:
        self._lockout_s, self._round_s = lockout_s, round_s
        self._seen_off: Bools = np.zeros(0, dtype=bool)
        self._last_on_round: Ints = np.zeros(0, dtype=np.int64)

    def admit(self, loads: int, known_off: bool) -> None:
        """Grow to `loads`. A unit that is first seen running has started only if `known_off`."""
        self._seen_off = padded(self._seen_off, loads, known_off)
        self._last_on_round = padded(self._last_on_round, loads, _LONG_AGO)

    def check(self, round_number: int, on: Bools, metered: Bools) -> tuple[int, int]:
        """The starts in this round, and how many of them came too soon."""
        seen_off, last_on_round = self._seen_off[: len(on)], self._last_on_round[: len(on)]
        running = on & metered
        starting = running & seen_off
        # The lockout runs from the end of the first round off.
        rested_s = (round_number - last_on_round[starting] - 2) * self._round_s
        seen_off[metered] = ~on[metered]
        last_on_round[running] = round_number
        return len(rested_s), int(np.count_nonzero(rested_s < self._lockout_s - 1e-6))
