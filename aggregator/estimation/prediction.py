"""The state of loads as chances, carried forward by the thermal model and the loads' own rules.

This is `fleet_core.loads.rules` for a load whose temperature and timers are uncertain.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aggregator.controller import View
from aggregator.estimation.traits import FleetTraits, Singles, Traits, single
from fleet_core.arrays import Bools, Columns, Floats
from fleet_core.loads import thermal

# A thermostat keeps its room near the band, so the uncertainty of a silent load's temperature stops
# growing. This time, _CROSSED_AND_RETURNED and _SLOPE_ERROR_LASTS_S are estimates chosen by hand.
_DOUBT_SETTLES_S = 300.0
# With this slope the logistic curve stays within 0.01 of the normal distribution function.
LOGISTIC_SLOPE = np.float32(1.702)
# The least uncertainty of a temperature. It is below the 0.0001 °C of reports, so a fresh one is decisive.
_REPORT_RESOLUTION_C = np.float32(1e-5)
# During a long silence a room may have crossed an edge and come back, which its present temperature does
# not show. The rate of crossings is raised by up to this share to allow for that.
_CROSSED_AND_RETURNED = 0.5
# The time constant with which a learnt slope error fades while a load is silent. Much of that error comes
# from a recent switch or a draw of hot water, and does not last.
_SLOPE_ERROR_LASTS_S = 600.0


class Physics(NamedTuple):
    """What a prediction takes from the fleet as a whole."""

    fleet: FleetTraits
    noise_c: Singles
    """For each kind, the standard deviation of the error in a round's change of temperature."""


class Odds(NamedTuple):
    """For each load, the probability of each case at the start of the coming round."""

    runs: Singles
    """It runs if it gets no command."""
    can_start: Singles
    """It runs only if it is told to."""
    can_stop: Singles
    """It rests only if it is told to."""
    starts: Singles
    """Its thermostat switches it on."""
    stops: Singles
    """Its thermostat switches it off."""
    can_stay_on: Singles | float = 0.0
    """The part of `stops` that a command would prevent, by the occupant's tolerance."""
    can_stay_off: Singles | float = 0.0
    """Likewise of `starts`."""


@dataclass
class Prediction(Columns):
    """What is expected of each load at the start of a round."""

    offset_c: Singles
    on: Singles
    locked: Singles
    lockout_rounds: Singles
    """Rounds of lockout left, if it is locked out."""
    in_min_on: Singles
    min_on_rounds: Singles
    """Rounds of minimum on-time left, if it is within that time."""
    hold_rounds: Singles
    """Rounds for which its last command still widens its band. Negative once that hold has ended."""
    blind_rounds: Singles
    """Rounds since the report that this prediction started from."""
    stride_rounds: Singles
    """How many of those the last step covered."""
    idle_error_c: Singles
    """The first-order model's error while it is off: the observed rise per round less the predicted."""
    running_error_c: Singles
    manual: Bools

    @classmethod
    def unheard(cls, duty: Floats) -> Self:
        zeros: list[Any] = [np.zeros(len(duty), dtype=np.float32) for _ in fields(cls)]
        prediction = cls(*zeros)
        prediction.manual = np.zeros(len(duty), dtype=bool)
        prediction.on[:], prediction.hold_rounds[:] = duty, -1.0
        return prediction

    def reset(self, rows: Bools | bool, view: View, fleet: FleetTraits, manual: Bools, delay: int) -> None:
        """Restart these rows from their newest reports. Commands take `delay` rounds to arrive."""
        reports = view.reports
        columns: list[tuple[NDArray[Any], NDArray[Any] | float]] = [
            (self.offset_c, fleet.offset_c(reports.temp_c)),
            (self.on, reports.on),
            (self.locked, reports.lockout_s > 0),
            (self.lockout_rounds, reports.lockout_s / view.round_s),
            (self.blind_rounds, 0.0),
            (self.stride_rounds, 0.0),
            (self.manual, manual),
        ]
        if fleet.has_min_on:
            columns += [
                (self.in_min_on, (reports.min_on_s > 0) * reports.on),
                (self.min_on_rounds, reports.min_on_s / view.round_s),
            ]
        if fleet.has_tolerance:
            columns.append((self.hold_rounds, hold_rounds_left(view, fleet, delay)))
        for column, value in columns:
            np.copyto(column, value, where=rows)

    def slack_c(self, loads: Traits) -> Singles:
        """How far each band is widened throughout the coming round, without a new command."""
        return loads.tolerance_c * (self.hold_rounds >= 1.0)

    def odds(self, loads: Traits, physics: Physics) -> Odds:
        fleet, idle = physics.fleet, np.maximum(1.0 - self.on - self.locked, 0.0)
        free_on = np.maximum(self.on - self.in_min_on, 0.0) if fleet.has_min_on else self.on
        margins_c = np.array([loads.run_edge_c - self.offset_c, self.offset_c - loads.stop_edge_c])
        commanded_c = margins_c + loads.tolerance_c if fleet.has_tolerance else margins_c
        within, uncrossed = self._chances_within(commanded_c, loads, physics)
        may_stay_on, may_stay_off = free_on * np.maximum(uncrossed[1], self.manual), idle * uncrossed[0]
        stays_on, stays_off = may_stay_on, may_stay_off
        if fleet.has_tolerance:
            _, uncrossed = self._chances_within(margins_c + self.slack_c(loads), loads, physics)
            stays_on, stays_off = free_on * np.maximum(uncrossed[1], self.manual), idle * uncrossed[0]
        starts, stops = idle - stays_off, free_on - stays_on
        runs = starts + stays_on + self.in_min_on if fleet.has_min_on else starts + stays_on
        can_start, can_stop = stays_off * within[1], stays_on * within[0] * ~self.manual
        if not fleet.has_tolerance:
            return Odds(runs, can_start, can_stop, starts, stops)
        stay_on, stay_off = may_stay_on - stays_on, may_stay_off - stays_off
        return Odds(runs, can_start + stay_on, can_stop + stay_off, starts, stops, stay_on, stay_off)

    def _chances_within(self, margins_c: Singles, loads: Traits, physics: Physics) -> tuple[Singles, Singles]:
        """For each edge, the chances that a load is inside it, and has not crossed it since the last step."""
        if not np.count_nonzero(self.blind_rounds):
            within = np.exp(_log_logistic(LOGISTIC_SLOPE / _REPORT_RESOLUTION_C * margins_c))
            return within, within
        doubt_rounds = np.minimum(self.blind_rounds, max(_DOUBT_SETTLES_S / physics.fleet.round_s, 1.0))
        doubt_c = physics.noise_c.take(loads.kind) * np.sqrt(doubt_rounds) + _REPORT_RESOLUTION_C
        log_within = _log_logistic(LOGISTIC_SLOPE / doubt_c * margins_c)
        # Earlier steps of the silence already counted most crossings, so count only this step's share.
        doubt_rounds = np.maximum(doubt_rounds, 1.0)
        unspent = np.minimum(np.maximum(self.stride_rounds, 1.0) / doubt_rounds, 1.0)
        unspent *= 1.0 + _CROSSED_AND_RETURNED * (1.0 - 1.0 / doubt_rounds)
        return np.exp(log_within), np.exp(unspent * log_within)

    def advance(
        self,
        loads: Traits,
        physics: Physics,
        rest_c: Singles,
        odds: Odds,
        told: Singles,
        rounds: Singles | float,
    ) -> None:
        """`told` is the chance that a command arrives first: positive for on, and negative for off.

        `rest_c` is the offset at which each load would settle if it never ran.
        """
        fleet, told_on, told_off = physics.fleet, np.maximum(told, 0.0), np.maximum(-told, 0.0)
        obeys_on, obeys_off = told_on * odds.can_start, told_off * odds.can_stop
        self.on[:] = odds.runs + obeys_on - obeys_off
        started, stopped = odds.starts + obeys_on, odds.stops + obeys_off
        if fleet.has_tolerance:
            prevented = told_on * odds.can_stay_on + told_off * odds.can_stay_off
            started, stopped = np.maximum(started - prevented, 0.0), np.maximum(stopped - prevented, 0.0)
            self.hold_rounds[:] = (
                np.where(abs(told) > 0.5, loads.hold_rounds + 1.0, self.hold_rounds) - rounds
            )
        _count_down(self.locked, self.lockout_rounds, stopped, loads.lockout_rounds, rounds)
        if fleet.has_min_on:
            _count_down(self.in_min_on, self.min_on_rounds, started, loads.min_on_rounds, rounds)
        self.offset_c[:] = self.offset_after_c(loads, fleet, rest_c, self.on, rounds)
        self.blind_rounds += rounds
        self.stride_rounds[:] = rounds

    def offset_after_c(
        self,
        loads: Traits,
        fleet: FleetTraits,
        rest_c: Singles,
        duty: Singles | float,
        rounds: Singles | float,
    ) -> Singles:
        """Each offset after running for the share `duty` of this many rounds."""
        share = thermal.approach(fleet.round_s * rounds, loads.time_constant_h)
        offset_c = thermal.next_temp_c(self.offset_c, rest_c, loads.pull_c * duty, share)
        if not fleet.all_exact:
            lasting = np.exp(self.blind_rounds * (-fleet.round_s / _SLOPE_ERROR_LASTS_S))
            offset_c += self.slope_error_c(duty) * lasting * rounds
        return offset_c

    def slope_error_c(self, duty: NDArray[Any] | float) -> Singles:
        error_c: Singles = self.idle_error_c + (self.running_error_c - self.idle_error_c) * duty
        return error_c


def rest_offset_c(view: View, fleet: FleetTraits) -> Singles:
    """The offset at which each load would settle if it never ran."""
    return single(fleet.offset_c(fleet.surroundings_c(view.ambient_c)))


def hold_rounds_left(view: View, fleet: FleetTraits, delay: int = 0) -> Singles:
    """For how many rounds after its newest report each load's last command keeps its band wide."""
    reports = view.reports
    since = np.maximum(reports.round - reports.command_round - delay, 0)
    return single(np.where(reports.command_round > 0, fleet.each.hold_rounds - since, -1.0))


def _count_down(
    chance: Singles, left: Singles, begun: Singles, whole: Singles, rounds: Singles | float
) -> None:
    """Step a timer that runs with this chance, after starting it with the chance `begun`."""
    waiting = chance * left + begun * whole
    chance += begun
    left[:] = np.maximum(waiting / np.maximum(chance, 1e-20) - rounds, 0.0)
    chance *= left > 0.5


def _log_logistic(x: Singles) -> Singles:
    # The limits keep exp from overflowing, and its result out of the slow subnormal range.
    softened = np.log(1.0 + np.exp(-np.minimum(abs(x), 30.0)))
    logarithm: Singles = np.maximum(np.minimum(x, 0.0), -50.0) - softened
    return logarithm
