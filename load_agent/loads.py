"""Rooms and their air conditioners, one or a million, a round at a time. No I/O and no clock."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Codes, Floats, Ints, Keys
from fleet_core.draws import uniform
from fleet_core.loads import rules
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.states import State
from fleet_core.loads.thermal import Rooms
from load_agent.settings import FleetSettings

_WARM_UP_ROUNDS = 60
_WARM_UP_ROUND_S = 60.0


class Loads:
    """A load model under the local rules. Loads start off, unlocked and at their desired temperature."""

    def __init__(
        self, fleet: FleetSettings, parameters: Parameters, keys: Keys, seed: int, round_s: float
    ) -> None:
        self._fleet, self._parameters, self._keys = fleet, parameters, keys
        self._seed, self._round_s = seed, round_s
        self.model = Rooms(parameters, keys, seed, round_s, fleet.noise_c)
        self._lockout_rounds = rules.rounds_in(fleet.lockout_s, round_s)
        self.on: NDArray[Any] = np.zeros(len(keys), dtype=bool)
        self.lockout_rounds_left: Ints = np.zeros(len(keys), dtype=np.int64)
        self.manual_rounds_left: Ints = np.zeros(len(keys), dtype=np.int64)

    @property
    def temp_c(self) -> Floats:
        return self.model.temp_c

    def step(self, round_number: int, ambient_c: float, wish: NDArray[Any], down: Bools) -> Codes:
        """Run a round, and return the rule that governed each load. `down` loads have no power."""
        parameters = self._parameters
        locked, manual = self.lockout_rounds_left > 0, self._advance_manual_overrides(round_number)
        state = rules.governing_rule(self.temp_c, parameters.min_c, parameters.max_c, locked, manual)
        state[down] = State.REBOOTING
        on = rules.compressor(state, wish)
        self.lockout_rounds_left = rules.next_lockout(
            self.lockout_rounds_left, self.on > 0, on > 0, self._lockout_rounds
        )
        self.on = on
        self.model.advance(round_number, ambient_c, on)
        return state

    def settle(self, ambient_c: float) -> None:
        """Take the state that an hour as plain thermostats leaves, from a guess at it."""
        parameters = self._parameters
        before = Loads(self._fleet, parameters, self._keys, self._seed, _WARM_UP_ROUND_S)
        before.model.temp_c = parameters.min_c + (parameters.max_c - parameters.min_c) * self._draw(
            "start/temp"
        )
        before.on = self._draw("start/on") < parameters.natural_duty(ambient_c)
        for round_number in range(-_WARM_UP_ROUNDS, 0):
            before.step(round_number, ambient_c, before.on, np.zeros(len(self._keys), dtype=bool))
        self.model.temp_c, self.on = before.temp_c, before.on
        # Spread the timers within their minute, or short rounds would see them end in waves.
        phase = self._draw("start/phase")
        self.lockout_rounds_left, self.manual_rounds_left = (
            np.ceil(np.maximum(left - phase, 0) * _WARM_UP_ROUND_S / self._round_s).astype(np.int64)
            for left in (before.lockout_rounds_left, before.manual_rounds_left)
        )

    def lock_out(self) -> None:
        """Wait out a whole lockout, as a unit must that cannot know when it last ran."""
        self.on = np.zeros(len(self._keys), dtype=bool)
        self.lockout_rounds_left[:] = self._lockout_rounds + 1

    def _draw(self, purpose: str) -> Floats:
        return uniform(self._seed, self._keys, 0, purpose)

    def _advance_manual_overrides(self, round_number: int) -> Bools:
        if self._fleet.overrides_per_load_hour:
            chance = -math.expm1(-self._fleet.overrides_per_load_hour * self._round_s / 3600.0)
            begins = uniform(self._seed, self._keys, round_number, "manual") < chance
            self.manual_rounds_left[begins] = rules.rounds_in(self._fleet.override_s, self._round_s)
        manual = self.manual_rounds_left > 0
        self.manual_rounds_left -= manual
        return manual
