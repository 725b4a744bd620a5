"""The back-up controller: the paper's five rules. The load has the last word."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Codes, Floats, Ints
from fleet_core.loads.states import State


def rounds_in(duration_s: float, round_s: float) -> int:
    """A duration in rounds, rounded up. For the lockout this is the paper's K."""
    return math.ceil(duration_s / round_s - 1e-9)


def governing_rule(temp_c: Floats, min_c: Floats, max_c: Floats, locked: Bools, manual: Bools) -> Codes:
    """The first rule that applies to each load at the start of a round."""
    state = np.zeros(len(temp_c), dtype=np.uint8)
    # Each line overrules those above it.
    state[temp_c < min_c] = State.TOO_COLD
    state[temp_c > max_c] = State.TOO_HOT
    state[manual] = State.MANUAL
    state[locked] = State.LOCKED_OUT
    return state


def overrides(state: Codes) -> Bools:
    """The paper's u: the compressor runs whatever the aggregator asks."""
    override: Bools = (state == State.MANUAL) | (state == State.TOO_HOT)
    return override


def compressor(state: Codes, wish: NDArray[Any]) -> NDArray[Any]:
    """Whether each compressor runs: as wished only if the load is available."""
    return np.where(state == State.AVAILABLE, wish, overrides(state))


def next_lockout(rounds_left: Ints, was_on: Bools, is_on: Bools, lockout_rounds: int) -> Ints:
    """A unit that goes off in round k stays off through round k + K."""
    return np.where(was_on & ~is_on, lockout_rounds, np.maximum(rounds_left - 1, 0))
