"""A home's usual setpoints through the day: from those that it logged, or else from its temperatures."""

from dataclasses import dataclass

import numpy as np

from fleet_core.arrays import Floats, Ints
from thermofleet.inputs.tables.stamps import DAY_S
from thermofleet.studies.fit.season import Season

_SLOT_S = 1800.0
_SLOTS = round(DAY_S / _SLOT_S)
_LEVEL_STEP_C = 0.1
_CHANGE_COST_C_H = 0.5
"""A change of setpoint must explain this many degree-hours a day."""
_CYCLE_S = 2 * 3600.0
"""A unit that both ran and rested within this time is taken to be holding its setpoint."""


@dataclass(frozen=True)
class UsualSetpoints:
    """One for each half hour of the day."""

    slots_c: Floats

    def at(self, clock_s: Floats) -> Floats:
        return self.slots_c[_slot(clock_s)]

    def changes(self) -> list[tuple[float, float]]:
        """The time of day and the new setpoint. Empty if it never changes."""
        slots = np.flatnonzero(self.slots_c != np.roll(self.slots_c, 1))
        return [(slot * _SLOT_S, float(self.slots_c[slot])) for slot in slots.tolist()]


def usual_setpoints(season: Season) -> UsualSetpoints:
    least_c, most_c = _setpoint_bounds_c(season)
    low_c, high_c = np.quantile(
        np.concatenate([one[np.isfinite(one)] for one in (least_c, most_c)]), (0.001, 0.999)
    )
    levels_c = np.arange(round(low_c / _LEVEL_STEP_C), round(high_c / _LEVEL_STEP_C) + 1) * _LEVEL_STEP_C
    slot, is_on = _slot(season.clock_s), ~season.is_off
    rows_in_slot = np.maximum(np.bincount(slot, is_on, _SLOTS), 1)

    def misses_c_h(level_c: float) -> Floats:
        miss_c = np.maximum(np.maximum(least_c - level_c, level_c - most_c), 0.0)
        return np.bincount(slot, miss_c * is_on, _SLOTS) / rows_in_slot * _SLOT_S / 3600

    costs = np.column_stack([misses_c_h(level_c) for level_c in levels_c])
    return UsualSetpoints(levels_c[_cheapest_day(costs)])


def _slot(clock_s: Floats) -> Ints:
    return (clock_s % DAY_S // _SLOT_S).astype(np.int64)


def _setpoint_bounds_c(season: Season) -> tuple[Floats, Floats]:
    """A cooler that rests for long is set above the room's temperature. One that never does is set below."""
    window = np.ones(season.rows_in(_CYCLE_S))

    def smoothed(values: Floats) -> Floats:
        return np.convolve(values, window, "same") / np.convolve(np.ones(len(values)), window, "same")

    duty, indoor_c = smoothed(season.running), smoothed(season.indoor_c)
    # Smoothing again widens each long rest or run from its middle to its whole length.
    rests, runs = (smoothed(middle.astype(np.float64)) > 0 for middle in (duty < 0.001, duty > 0.999))
    may_be_lower, may_be_higher = (rests, runs) if season.kind.heats else (runs, rests)
    is_logged = np.isfinite(season.setpoint_c)
    return (
        np.where(is_logged, season.setpoint_c, np.where(may_be_lower, -np.inf, indoor_c)),
        np.where(is_logged, season.setpoint_c, np.where(may_be_higher, np.inf, indoor_c)),
    )


def _cheapest_day(costs: Floats) -> Ints:
    """The level for each slot, by Viterbi's algorithm. The middle of three days joins up at midnight."""
    totals = [np.zeros(costs.shape[1])]
    for slot_costs in np.tile(costs, (3, 1)):
        totals.append(np.minimum(totals[-1], totals[-1].min() + _CHANGE_COST_C_H) + slot_costs)
    levels = [int(totals[-1].argmin())]
    for total in totals[-2:0:-1]:
        stays = total[levels[-1]] <= total.min() + _CHANGE_COST_C_H
        levels.append(levels[-1] if stays else int(total.argmin()))
    return np.array(levels[::-1][_SLOTS : 2 * _SLOTS])
