"""PJM's performance score for regulation, as it stood until RegA and RegD were replaced in October 2025.

It is rebuilt from public implementations, not from PJM's manual.

Signal and response are deviations from the baseline, averaged over 10 s. A 5-minute window starts at
every sample. In each, the response is shifted back by 0 to 300 s, and the shift with the highest sum
of accuracy and delay counts. Precision takes the better of no shift and 10 s, the latency allowed.
"""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fleet_core.arrays import Bools, Floats
from thermofleet.scores.tracking import asked_rounds

QUALIFYING_SCORE = 0.75
QUALIFIED_UNTIL = "October 2025"
SAMPLE_S = 10.0
WINDOW_SAMPLES = 30
MAX_SHIFT_SAMPLES = 30
FLAT_SHARE = 0.01
"""A window is flat where the signal's standard deviation is below this share of the run's largest signal."""

_WINDOWS_AT_ONCE = 4096
# The first 10 s of delay are free.
_DELAY_SCORES = np.minimum(1 - (np.arange(MAX_SHIFT_SAMPLES + 1) - 1) / MAX_SHIFT_SAMPLES, 1)
_TIME_IN_WINDOWS = (np.arange(WINDOW_SAMPLES) - (WINDOW_SAMPLES - 1) / 2) / WINDOW_SAMPLES


def pjm_of_rounds(
    rounds: Mapping[str, Floats], round_s: float, counted: Bools | None = None
) -> dict[str, float] | None:
    """From the columns of rounds.csv."""
    asked_kw, given_kw = (rounds["baseline_kw"] - rounds[name] for name in ("setpoint_kw", "power_kw"))
    if not (asked := asked_rounds(rounds)).all():
        counted = asked if counted is None else asked & counted
    return pjm_score(asked_kw, given_kw, round_s, counted)


def pjm_score(
    signal_kw: Floats, response_kw: Floats, round_s: float, counted: Bools | None = None
) -> dict[str, float] | None:
    """Samples and windows that touch a round which is not `counted` are left out.

    None where rounds are over 10 s, no unbroken 10 minutes are counted, or the signal asks for nothing.
    """
    if round_s > SAMPLE_S:
        return None
    signal, response = _sampled(signal_kw, round_s), _sampled(response_kw, round_s)
    left_out = np.zeros(len(signal_kw)) if counted is None else (~counted).astype(np.float64)
    whole = _sampled(left_out, round_s) < 1e-6
    span = WINDOW_SAMPLES + MAX_SHIFT_SAMPLES
    if len(signal) < span:
        return None
    windows = np.asarray(sliding_window_view(whole, span).all(axis=1))
    if not windows.any() or (largest_kw := np.abs(signal[whole]).max()) < 1e-6:
        return None
    signal, response = signal / largest_kw, response / largest_kw
    pieces = [
        slice(first, first + _WINDOWS_AT_ONCE + span - 1)
        for first in range(0, len(windows), _WINDOWS_AT_ONCE)
    ]
    by_window = np.hstack([_at_best_shift(signal[piece], response[piece]) for piece in pieces])
    accuracy, delay = by_window[:, windows].mean(axis=1)
    error = min(np.abs(response - signal)[whole].mean(), np.abs(response[1:] - signal[:-1])[whole[1:]].mean())
    precision = max(1 - error / np.abs(signal[whole]).mean(), 0.0)
    parts = {"accuracy": float(accuracy), "delay": float(delay), "precision": float(precision)}
    return parts | {"score": sum(parts.values()) / 3}


def _sampled(power_kw: Floats, round_s: float) -> Floats:
    """The mean over each whole 10 s, taken from the energy so that rounds need not divide 10 s."""
    energy = np.concatenate([[0.0], np.cumsum(power_kw) * round_s])
    edges_s = np.arange(int(len(power_kw) * round_s / SAMPLE_S + 1e-9) + 1) * SAMPLE_S
    means_kw: Floats = np.diff(np.interp(edges_s, np.arange(len(energy)) * round_s, energy)) / SAMPLE_S
    return means_kw


def _at_best_shift(signal: Floats, response: Floats) -> Floats:
    """A row of accuracies and a row of delay scores, with a column for each window."""
    asked, given = _centred_windows(signal[:-MAX_SHIFT_SAMPLES]), _centred_windows(response)
    shifts = range(MAX_SHIFT_SAMPLES + 1)
    accuracy = np.array([_accuracy(asked, given[shift : shift + len(asked)]) for shift in shifts])
    best = (accuracy + _DELAY_SCORES[:, None]).argmax(axis=0)
    # A response that matches at no shift has no delay to measure, and earns nothing for it.
    delay = np.where(accuracy.max(axis=0) > 1e-6, _DELAY_SCORES[best], 0.0)
    return np.array([accuracy[best, np.arange(len(asked))], delay])


def _centred_windows(samples: Floats) -> Floats:
    windows = sliding_window_view(samples, WINDOW_SAMPLES)
    centred: Floats = windows - windows.mean(axis=1, keepdims=True)
    return centred


def _accuracy(asked: Floats, given: Floats) -> Floats:
    """The correlation. A flat signal has none, so there it is 1 less the difference of the slopes."""
    asked_std, given_std = (np.sqrt((windows**2).mean(axis=1)) for windows in (asked, given))
    # The rounding noise of a response that stands still must not correlate.
    correlation = (given_std > 1e-7) * (asked * given).mean(axis=1) / np.maximum(asked_std * given_std, 1e-12)
    slope_gap = (asked - given) @ _TIME_IN_WINDOWS / (_TIME_IN_WINDOWS @ _TIME_IN_WINDOWS)
    accuracy: Floats = np.where(asked_std < FLAT_SHARE, 1 - np.abs(slope_gap), correlation).clip(0.0, 1.0)
    return accuracy
