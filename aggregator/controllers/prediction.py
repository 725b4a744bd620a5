"""The state of loads as chances, carried forward by the thermal model and the loads' own rules."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Columns, Floats
from fleet_core.loads import rules, thermal
from fleet_core.loads.parameters import Parameters
from fleet_wire.protocol.tables import Reports

Singles = NDArray[np.float32]

# A thermostat keeps its room near the band, so doubt about the temperature stops growing.
_DOUBT_SETTLES_S = 300.0
# With this slope the logistic curve stays within 0.01 of the normal distribution function.
_LOGISTIC_SLOPE = 1.702
_REPORT_RESOLUTION_C = 1e-5
# Over many rounds, a room may have crossed an edge and come back. That adds at most as much again.
_CROSSED_AND_RETURNED = 0.5


@dataclass(frozen=True)
class Physics:
    round_s: float
    lockout_s: float
    ambient_c: float
    noise_c: float
    """The standard deviation of a round's temperature noise."""


@dataclass(frozen=True)
class Odds:
    """Each load's chances in the coming round."""

    runs: Singles
    """That it runs if it hears nothing."""
    can_start: Singles
    """That it is off and would obey."""
    can_stop: Singles
    """That it is on and would obey."""
    stops: Singles
    """That its thermostat switches it off."""


@dataclass
class Prediction(Columns):
    """Loads at the start of a round. Single precision halves the time and the size of a snapshot."""

    offset_c: Singles
    """The expected temperature less the desired."""
    on: Singles
    locked: Singles
    lockout_rounds: Singles
    """How many are left, if it is locked."""
    blind_rounds: Singles
    """Since the report on which all this rests."""
    stride_rounds: Singles
    """How many of those the last step covered."""
    manual: Bools

    @classmethod
    def unheard(cls, loads: Parameters, ambient_c: float) -> Self:
        offset_c, on, locked, lockout, blind, stride = np.zeros((6, len(loads)), dtype=np.float32)
        on[:] = loads.natural_duty(ambient_c)
        return cls(offset_c, on, locked, lockout, blind, stride, np.zeros(len(loads), dtype=bool))

    def reset(self, rows: Bools, reports: Reports, loads: Parameters, manual: Bools, round_s: float) -> None:
        """Take the word of these rows' reports."""
        for column, value in (
            (self.offset_c, reports.temp_c - loads.desired_c),
            (self.on, reports.on),
            (self.locked, reports.lockout_s > 0),
            (self.lockout_rounds, reports.lockout_s / round_s),
            (self.blind_rounds, 0.0),
            (self.stride_rounds, 0.0),
            (self.manual, manual),
        ):
            np.copyto(column, value, where=rows)

    def odds(self, loads: Parameters, physics: Physics) -> Odds:
        doubt_rounds = np.minimum(self.blind_rounds, max(_DOUBT_SETTLES_S / physics.round_s, 1.0))
        slope = _LOGISTIC_SLOPE / (physics.noise_c * np.sqrt(doubt_rounds) + _REPORT_RESOLUTION_C)
        log_not_hot = _log_logistic(slope * (_single(loads.max_c - loads.desired_c) - self.offset_c))
        log_not_cold = _log_logistic(slope * (self.offset_c - _single(loads.min_c - loads.desired_c)))
        # Much of the chance of lying past an edge was already spent in earlier rounds of the silence.
        unspent = np.minimum(np.maximum(self.stride_rounds, 1.0) / np.maximum(doubt_rounds, 1.0), 1.0)
        unspent *= 1.0 + _CROSSED_AND_RETURNED * (1.0 - 1.0 / np.maximum(doubt_rounds, 1.0))
        stays_on = self.on * np.maximum(np.exp(unspent * log_not_cold), self.manual)
        idle = np.maximum(1.0 - self.on - self.locked, 0.0)
        stays_off = idle * np.exp(unspent * log_not_hot)
        return Odds(
            runs=idle - stays_off + stays_on,
            can_start=stays_off * np.exp(log_not_cold),
            can_stop=stays_on * np.exp(log_not_hot) * ~self.manual,
            stops=self.on - stays_on,
        )

    def advance(
        self, loads: Parameters, physics: Physics, odds: Odds, told: NDArray[Any], rounds: Singles | float
    ) -> None:
        """`told` is the chance that a command arrives first: positive for on, and negative for off."""
        told = _single(told)
        obeys_off = np.maximum(-told, 0.0) * odds.can_stop
        self.on[:] = odds.runs + np.maximum(told, 0.0) * odds.can_start - obeys_off
        stopped = odds.stops + obeys_off
        whole_lockout = rules.rounds_in(physics.lockout_s, physics.round_s) + 1
        waiting = self.locked * self.lockout_rounds + stopped * whole_lockout
        self.locked = self.locked + stopped
        self.lockout_rounds[:] = np.maximum(waiting / np.maximum(self.locked, 1e-20) - rounds, 0.0)
        self.locked *= self.lockout_rounds > 0.5
        ambient_c, cooling_c = _single(physics.ambient_c - loads.desired_c), _single(loads.cooling_c())
        share = thermal.approach(physics.round_s * rounds, _single(loads.time_constant_h()))
        self.offset_c[:] = thermal.next_temp_c(self.offset_c, ambient_c, cooling_c * self.on, share)
        self.blind_rounds += rounds
        self.stride_rounds[:] = rounds


def _single(values: Floats) -> Singles:
    return values.astype(np.float32)


def _log_logistic(x: Singles) -> Singles:
    # The limits keep exp from overflowing, and its result out of the slow subnormal range.
    logarithm: Singles = np.maximum(np.minimum(x, 0.0), -50.0) - np.log(
        1.0 + np.exp(-np.minimum(abs(x), 30.0))
    )
    return logarithm
