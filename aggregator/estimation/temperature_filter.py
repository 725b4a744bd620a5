"""A Kalman filter for each load's temperature, and for the errors of its slopes when idle and when running.

The means live in a `Prediction`, which carries them forward. This holds their doubt, and corrects them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from aggregator.estimation.prediction import Prediction
from fleet_core.arrays import Bools, Codes, Columns, Floats, Ints
from fleet_core.loads.kinds import MAX_KINDS
from fleet_core.stateful import Stateful

# These values were chosen by hand, and have no published source. benchmarks/telemetry.py scores them.

# Before anything is learnt, a slope is doubted by this share of the change that running causes.
_SLOPE_DOUBT_SHARE = 0.2
# The doubt of a learnt slope grows back over this time, as the weather and the walls' temperature change.
_SLOPE_LASTS_S = 3600.0
# At first a temperature is taken to wander by this share of its band in `_WANDER_S`. Each kind adapts it.
_WANDER_SHARE, _WANDER_S = 0.15, 300.0
_LEAST_WANDER, _MOST_WANDER = 0.01, 100.0
# Each report moves its kind's wander by this share of its surprise, which is capped for a broken sensor.
_WANDER_GAIN, _MOST_SURPRISE = 0.005, 9.0
# Rounded readings less than this far apart repeat the same error, so together they count as one.
_INDEPENDENT_S = 120.0
# The resolution of an exact report.
_LEAST_DOUBT_C = 1e-4


class OffsetReadings(NamedTuple):
    """What some loads' reports say of their offsets."""

    rows: Ints
    offset_c: Floats
    step_c: Floats
    noise_c: Floats
    afresh: Bools
    """The prediction is worthless: there was none, or it missed a switch."""


@dataclass
class _Doubt(Columns):
    covariance: Floats
    """Of the offset, the idle slope and the running slope, as of the last report."""
    idle_rounds: Floats
    """Since the last report."""
    running_rounds: Floats
    slope_variance: Floats
    """Before anything is learnt."""
    wander_variance: Floats
    """What a round adds to the offset's variance, before its kind's factor."""
    kind: Codes

    @classmethod
    def of(cls, slope_variance: Floats, wander_variance: Floats, kind: Codes) -> Self:
        covariance = slope_variance[:, None, None] * np.diag([0.0, 1.0, 1.0])
        return cls(
            covariance, np.zeros(len(kind)), np.zeros(len(kind)), slope_variance, wander_variance, kind
        )


class TemperatureFilter(Stateful):
    SAVED = ("_doubt", "_wander_factor")

    def __init__(self, round_s: float) -> None:
        self._round_s = round_s
        self._doubt = _Doubt.of(np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.uint8))
        self._wander_factor: Floats = np.ones(MAX_KINDS)

    def admit(self, running_step_c: Floats, band_c: Floats, kind: Codes) -> None:
        """`running_step_c` is the change that running causes in a round. Give 0 where slopes are exact."""
        wander_variance = (_WANDER_SHARE * band_c) ** 2 * (self._round_s / _WANDER_S)
        joined = _Doubt.of((_SLOPE_DOUBT_SHARE * running_step_c) ** 2, wander_variance, kind.copy())
        self._doubt = _Doubt.join([self._doubt, joined])

    def advance(self, on: Bools) -> None:
        self._doubt.running_rounds += on
        self._doubt.idle_rounds += ~on

    def variance(self) -> tuple[Floats, Floats]:
        """Each offset's variance now, and about what a further round adds to it."""
        doubt, (idle, running) = self._doubt, (self._doubt.idle_rounds, self._doubt.running_rounds)
        wander, of = doubt.wander_variance * self._wander_factor.take(doubt.kind), doubt.covariance
        variance = of[:, 0, 0] + idle**2 * of[:, 1, 1] + running**2 * of[:, 2, 2] + wander * (idle + running)
        return variance + _LEAST_DOUBT_C**2, wander

    def correct(self, now: Prediction, readings: OffsetReadings) -> None:
        rows, read_c = readings.rows, readings.offset_c
        doubt = self._doubt.take(rows)
        rounds = doubt.idle_rounds + doubt.running_rounds
        wander = doubt.wander_variance * self._wander_factor.take(doubt.kind)
        covariance = _carried(doubt, wander * rounds)
        covariance[:, 0, 0] += readings.afresh * 1e6
        repeats = np.maximum(_INDEPENDENT_S / self._round_s / np.maximum(rounds, 1.0), 1.0)
        repeats[readings.afresh] = 1.0
        error_variance = readings.step_c**2 / 12 * repeats + readings.noise_c**2 + _LEAST_DOUBT_C**2
        miss_c, miss_variance = read_c - now.offset_c[rows], covariance[:, 0, 0] + error_variance
        gain = covariance[:, 0] / miss_variance[:, None]
        # A jump far beyond the doubt is a draw of hot water or a broken sensor, and not a trend.
        surprise = np.minimum(miss_c**2 / miss_variance, _MOST_SURPRISE)
        trend_c = np.copysign(np.sqrt(surprise * miss_variance), miss_c)
        now.idle_error_c[rows] += gain[:, 1] * trend_c
        now.running_error_c[rows] += gain[:, 2] * trend_c
        bound_c = reading_bound_c(readings.step_c, readings.noise_c)
        now.offset_c[rows] = read_c - np.minimum(np.maximum(miss_c * (1.0 - gain[:, 0]), -bound_c), bound_c)

        covariance -= gain[:, :, None] * covariance[:, None, 0]
        regained = np.minimum(rounds * (self._round_s / _SLOPE_LASTS_S), 1.0)
        for slope in (1, 2):
            covariance[:, slope, slope] += regained * np.maximum(
                doubt.slope_variance - covariance[:, slope, slope], 0.0
            )
        self._doubt.covariance[rows] = covariance
        self._doubt.idle_rounds[rows] = self._doubt.running_rounds[rows] = 0.0
        telling = ~readings.afresh & (repeats < 2.0)
        self._learn_wander(doubt.kind[telling], surprise[telling])

    def _learn_wander(self, kind: Codes, surprise: Floats) -> None:
        """Move each kind's wander until its misses are as large as its doubt says."""
        counts = np.bincount(kind, minlength=MAX_KINDS)
        excess = np.bincount(kind, surprise - 1.0, minlength=MAX_KINDS) / (counts + 1.0 / _WANDER_GAIN)
        # Rounded, because the last bits of a sum depend on the order in which the loads joined.
        self._wander_factor = (
            (self._wander_factor * (1.0 + excess)).round(9).clip(_LEAST_WANDER, _MOST_WANDER)
        )


def reading_bound_c(step_c: Floats, noise_c: Floats) -> Floats:
    """How far from the truth a reading can be."""
    return step_c / 2 + 3.0 * noise_c


def _carried(doubt: _Doubt, wandered: Floats) -> Floats:
    """The covariance now. The offset has moved by each slope's error times the rounds spent on that slope."""
    covariance, idle, running = doubt.covariance, doubt.idle_rounds, doubt.running_rounds
    first = covariance[:, 0] + idle[:, None] * covariance[:, 1] + running[:, None] * covariance[:, 2]
    first[:, 0] += idle * first[:, 1] + running * first[:, 2] + wandered
    covariance[:, 0] = covariance[:, :, 0] = first
    return covariance
