"""The local rules, by which a load has the last word: the paper's five, and a minimum on-time.

The first that applies governs: lockout, minimum on-time, manual override, too hot, too cold, available.
A command widens a switched load's band for a while. It shifts that of a thermostat that takes offsets.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Codes, Floats, Ints, constant, single
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.states import State

# Timers are reported to 0.0001 s, so one that reads 0 has ended.
_TICK_S = 5e-5
# From about this many loads, arithmetic on the whole array is faster than assigning through a mask.
_MANY_LOADS = 600
# Plain numbers: numpy takes ten times as long to compare an array with an enum.
_AVAILABLE, _LOCKED_OUT, _TOO_HOT, _TOO_COLD, _MANUAL, _MIN_ON = (
    int(State[name]) for name in ("AVAILABLE", "LOCKED_OUT", "TOO_HOT", "TOO_COLD", "MANUAL", "MIN_ON")
)
# The rules under which a load must run, as a set of bits. Bit n stands for the rule with the code n.
_FORCED_IF_COOLS, _FORCED_IF_HEATS = (
    np.uint8(1 << _MANUAL | 1 << _MIN_ON | 1 << beyond_band) for beyond_band in (_TOO_HOT, _TOO_COLD)
)
# As arrays, which numpy need not convert in each step.
_CODES = [np.array(code, dtype=np.uint8) for code in range(len(State))]
_ONE_BIT = _CODES[1]


def rounds_in(duration_s: float, round_s: float) -> int:
    """A duration in rounds, rounded up. For the lockout this is the paper's K."""
    return math.ceil(duration_s / round_s - 1e-9)


def governing_rule(
    temp_c: Floats,
    min_c: Floats,
    max_c: Floats,
    locked: Bools,
    manual: Bools | None,
    min_on: Bools | None = None,
) -> Codes:
    """The first rule that applies to each load."""
    state: Codes = (temp_c < min_c).view(np.uint8) * _CODES[_TOO_COLD]
    # Each line overrules those above it.
    _overrule(state, temp_c > max_c, _TOO_HOT)
    if manual is not None:
        _overrule(state, manual, _MANUAL)
    if min_on is not None:
        _overrule(state, min_on, _MIN_ON)
    _overrule(state, locked, _LOCKED_OUT)
    return state


def _overrule(state: Codes, applies: Bools, rule: int) -> None:
    if len(state) < _MANY_LOADS:
        np.putmask(state, applies, _CODES[rule])
    else:
        # The same without branches, which a processor cannot predict.
        state ^= (state ^ _CODES[rule]) * applies.view(np.uint8)


def overrides(state: Codes, heats: Bools | bool = False) -> Bools:
    """The paper's u: the load runs whatever the aggregator asks."""
    return _is_among(state, _forcing_rules(heats))


def compressor(state: Codes, wish: NDArray[Any], heats: Bools | bool = False) -> NDArray[Any]:
    """Whether each load runs: as wished only if it is available."""
    if wish.dtype == bool:
        # AVAILABLE has the code 0, so a wish to run adds it to the rules under which the load runs.
        return _is_among(state, wish.view(np.uint8) | _forcing_rules(heats))
    return np.where(state == _AVAILABLE, wish, overrides(state, heats))


def _forcing_rules(heats: Bools | bool) -> Any:
    if isinstance(heats, np.ndarray):
        return _FORCED_IF_COOLS + heats * (_FORCED_IF_HEATS - _FORCED_IF_COOLS)
    return _FORCED_IF_HEATS if heats else _FORCED_IF_COOLS


def _is_among(state: Codes, rules: Any) -> Bools:
    """`rules` is a set of bits, for all loads or for each. This is quicker than comparing with each rule."""
    is_among: Bools = (rules >> state & _ONE_BIT).view(bool)
    return is_among


def _ends_s(now_s: float, lengths_s: Floats, rows: Ints) -> Any:
    return now_s + (lengths_s.item(0) if lengths_s.strides == (0,) else lengths_s[rows])


def _ended(loads: int, is_used: bool) -> Floats:
    """Timers that have already run out. Unused ones are zeros, for which no memory is allocated."""
    return np.full(loads, -np.inf) if is_used else np.zeros(loads)


def _left_s(until_s: Floats, now_s: float) -> Floats:
    left_s = until_s - now_s
    return np.maximum(left_s, 0.0, out=left_s)


class LocalControl:
    """The thermostats and timers of an array of loads. It reads no clock: each call is told the time."""

    def __init__(self, loads: Parameters) -> None:
        self.loads = loads
        self._has_tolerance, self._has_min_on = bool(loads.tolerance_c.any()), bool(loads.min_on_s.any())
        self.on: NDArray[Any] = np.zeros(len(loads), dtype=bool)
        self.locked_until_s: Floats = np.full(len(loads), -np.inf)
        self.runs_until_s: Floats = _ended(len(loads), self._has_min_on)
        self.held_until_s: Floats = _ended(len(loads), self._has_tolerance)
        self.switched: Ints = np.zeros(0, dtype=np.int64)
        """The loads that the last `switch` changed."""
        self.min_c = loads.min_c
        """The lower edge of the band by which `rule` last judged."""
        self._last_hold_ends_s = -math.inf
        self._heats = single(loads.heats())
        self._has_offsets = self._has_tolerance and bool(loads.takes_offset.any())
        self._offset_c = np.zeros(len(loads)) if self._has_offsets else constant(0.0, len(loads))
        # A heater that stands in a room, as a tank does, has a high-limit cutout that ends a manual run.
        self._has_high_limit = self._heats & ~np.isnan(loads.room_c)

    def hear_command(self, rows: Bools | Ints, until_s: float, offset_c: Floats | None = None) -> None:
        """Widen or shift these loads' bands, up to `until_s` and through their hold.

        `offset_c` has an entry for every load. A positive one asks for less power.
        """
        if self._has_tolerance:
            self.held_until_s[rows] = until_s + self.loads.hold_s[rows]
            self._last_hold_ends_s = float(self.held_until_s.max())
        if self._has_offsets:
            most_c = self.loads.tolerance_c[rows] * self.loads.takes_offset[rows]
            self._offset_c[rows] = 0.0 if offset_c is None else np.clip(offset_c[rows], -most_c, most_c)

    def end_holds(self, rows: Bools) -> None:
        """Give these loads their own bands back."""
        if self._has_tolerance:
            self.held_until_s[rows] = -np.inf

    def offset_c(self, now_s: float) -> Floats:
        """The offsets in force."""
        return np.where(self._is_held(now_s), self._offset_c, 0.0) if self._has_offsets else self._offset_c

    def is_held_away(self, now_s: float, temp_c: Floats) -> Bools:
        """Whether a command has moved the edge of each band on the side where its temperature lies."""
        min_c, max_c = self.band_c(now_s)
        return np.where(temp_c > self.loads.desired_c, max_c > self.loads.max_c, min_c < self.loads.min_c)

    def _is_held(self, now_s: float) -> Bools:
        return self.held_until_s > now_s + _TICK_S

    def band_c(self, now_s: float) -> tuple[Floats, Floats]:
        """The edges at which each load switches itself now."""
        if now_s >= self._last_hold_ends_s:
            return self.loads.min_c, self.loads.max_c
        slack_c = self.loads.tolerance_c * self._is_held(now_s)
        if self._has_offsets:
            slack_c *= ~self.loads.takes_offset
            warmer_c = np.where(self._heats, -1.0, 1.0) * self.offset_c(now_s)
            return self.loads.min_c - slack_c + warmer_c, self.loads.max_c + slack_c + warmer_c
        return self.loads.min_c - slack_c, self.loads.max_c + slack_c

    def rule(self, now_s: float, temp_c: Floats, manual: Bools | None = None) -> Codes:
        min_c, max_c = self.band_c(now_s)
        self.min_c = min_c
        if manual is not None:
            manual = manual & ~(self._has_high_limit & (temp_c > max_c))
        min_on = self.runs_until_s > now_s + _TICK_S if self._has_min_on else None
        return governing_rule(temp_c, min_c, max_c, self.locked_until_s > now_s + _TICK_S, manual, min_on)

    def step(
        self,
        now_s: float,
        temp_c: Floats,
        wish: NDArray[Any],
        manual: Bools | None = None,
        down: Bools | None = None,
    ) -> Codes:
        """Switch by the rules, and return the one that governed each load.

        `wish` is the command, or `on` where there is none. Loads that are `down` stop as soon as they may.
        """
        state = self.rule(now_s, temp_c, manual)
        if self._has_offsets:
            wish = np.where(self.loads.takes_offset, self.on, wish)
        on = compressor(state, wish, self._heats)
        if on.dtype != bool:
            # A relaxed controller's share of the power holds through the minimum on-time.
            on = np.where(state == _MIN_ON, self.on, on)
        if down is not None:
            on[down & (state != _MIN_ON)] = False
            state[down] = State.REBOOTING
        self.switch(now_s, on)
        return state

    def switch(self, now_s: float, on: NDArray[Any]) -> None:
        """Note that the loads are now on or off, and start the timers of those that changed."""
        running = on.astype(bool, copy=False)
        changed = (running != self.on.astype(bool, copy=False)).nonzero()[0]
        self.on, self.switched = on, changed
        if len(changed):
            started = running[changed]
            self.locked_until_s[changed] = np.where(
                started, -np.inf, _ends_s(now_s, self.loads.lockout_s, changed)
            )
            if self._has_min_on:
                self.runs_until_s[changed] = np.where(
                    started, _ends_s(now_s, self.loads.min_on_s, changed), -np.inf
                )

    def lock_out(self, now_s: float) -> None:
        """Stop, and wait out a whole lockout. A load does so when it cannot know when it last ran."""
        self.on = np.zeros(len(self.loads), dtype=bool)
        self.locked_until_s = now_s + self.loads.lockout_s
        self.runs_until_s[:] = -np.inf

    def lockout_left_s(self, now_s: float) -> Floats:
        return _left_s(self.locked_until_s, now_s)

    def min_on_left_s(self, now_s: float) -> Floats:
        return _left_s(self.runs_until_s, now_s) if self._has_min_on else constant(0.0, len(self.loads))
