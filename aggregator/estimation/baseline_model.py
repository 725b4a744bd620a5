"""A regression of a fleet's power on the time of day and the weather.

    power = profile(time of day) + Σ weight × weather term

The profile runs in straight lines between half hours. It is fitted by ridge regression. Each day of the
history is also predicted from the other days: that chooses the penalties, and measures the model's error.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from aggregator.estimation.power_history import DAY_S, PowerHistory
from fleet_core.arrays import Floats

_KNOTS = 48
_KNOT_CLOCKS_S = np.arange(_KNOTS) * DAY_S / _KNOTS
# The penalties that are tried. Tanks need a free profile and no weather, and houses the reverse.
_PROFILE_PENALTIES, _WEATHER_PENALTIES = (0.01, 1.0, 100.0), (0.01, 1.0, 1e6)
# Cooling fades out, and heating sets in, around these outdoor temperatures.
_BENDS_C = np.array([0.0, 10.0, 18.0, 24.0])
# The error at a time of day is measured over this long either side of it.
_ERROR_WINDOW_S = 2 * 3600.0


@dataclass(frozen=True)
class BaselineModel:
    """What a fleet draws on its thermostats, and how far off that has been."""

    profile_kw: Floats
    weights_kw: Floats
    errors_kw: Floats
    """At each half hour: the root mean square error of an interval, on days left out of the fit."""

    @classmethod
    def fit(cls, history: PowerHistory) -> Self:
        terms, power_kw = _weather_terms(history.drivers), history.power_kw
        mean_terms = terms.mean(axis=0)
        design = np.hstack([np.ones((len(terms), 1)), _knot_shares(history.clocks_s), terms - mean_terms])
        days = (history.times_s[-1] - history.times_s) // DAY_S
        fold_of_row = np.unique(days, return_inverse=True)[1]
        folds = [days == day for day in np.unique(days)]
        grams = np.array([design[fold].T @ design[fold] for fold in folds])
        moments = np.array([design[fold].T @ power_kw[fold] for fold in folds])[..., np.newaxis]

        def misses_kw(penalty: Floats) -> Floats:
            others = np.linalg.solve(grams.sum(axis=0) - grams + penalty, moments.sum(axis=0) - moments)
            predicted_kw: Floats = (design * others[fold_of_row, :, 0]).sum(axis=1)
            return power_kw - predicted_kw

        penalties = [
            np.diag(np.repeat([1e-9, profile, weather], [1, _KNOTS, terms.shape[1]]))
            for profile, weather in product(_PROFILE_PENALTIES, _WEATHER_PENALTIES)
        ]
        squares = [misses_kw(penalty) ** 2 for penalty in penalties]
        best = int(np.argmin(np.sum(squares, axis=1)))
        fitted = np.linalg.solve(grams.sum(axis=0) + penalties[best], moments.sum(axis=0))[:, 0]
        level_kw, profile_kw, weights_kw = np.split(fitted, [1, 1 + _KNOTS])
        near = _apart_s(history.clocks_s) <= _ERROR_WINDOW_S
        errors_kw = np.sqrt(squares[best] @ near / np.maximum(near.sum(axis=0), 1))
        return cls(profile_kw + level_kw - mean_terms @ weights_kw, weights_kw, errors_kw)

    def power_kw(self, clocks_s: Floats, drivers: Floats) -> Floats:
        """For each time of day, with its drivers."""
        power_kw = _knot_shares(clocks_s) @ self.profile_kw + _weather_terms(drivers) @ self.weights_kw
        return np.maximum(power_kw, 0.0)

    def error_kw(self, clock_s: float) -> float:
        return float(np.interp(clock_s, _KNOT_CLOCKS_S, self.errors_kw, period=DAY_S))


def _weather_terms(drivers: Floats) -> Floats:
    """Each is scaled so that it varies by about 1 between days, and so bears a like penalty."""
    temps_c, suns, humidity = drivers[:, :, 0], drivers[:, :, 1] / 100, drivers[:, 0, 2:] * 5
    warmth = (temps_c - 25) / 5
    linear = np.hstack([warmth, suns, humidity])
    # A compressor's efficiency depends on the temperature now, and so does the cost of all other heat.
    bends = np.maximum(temps_c[:, 2:3] - _BENDS_C, 0.0) / 5
    return np.hstack([linear, linear * warmth[:, :1] / 2, bends])


def _apart_s(clocks_s: Floats) -> Floats:
    """How far each time of day is from each knot, the short way round the clock."""
    return np.abs((clocks_s[:, np.newaxis] - _KNOT_CLOCKS_S + DAY_S / 2) % DAY_S - DAY_S / 2)


def _knot_shares(clocks_s: Floats) -> Floats:
    return np.maximum(1 - _apart_s(clocks_s) * (_KNOTS / DAY_S), 0.0)
