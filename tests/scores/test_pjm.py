"""PJM's score, on cases that can be worked out by hand."""

import numpy as np
import pytest

from thermofleet.scores.pjm import pjm_score

HOUR_S = np.arange(1800) * 2.0


def square_kw(times_s):
    """±500 kW, turning every 200 s."""
    return np.where(times_s % 400 < 200, 500.0, -500.0)


def parts(signal_kw, response_kw, round_s=2):
    score = pjm_score(signal_kw, response_kw, round_s)
    assert score["score"] == pytest.approx((score["accuracy"] + score["delay"] + score["precision"]) / 3)
    return pytest.approx((score["accuracy"], score["delay"], score["precision"]), abs=1e-9)


@pytest.mark.parametrize("round_s", [0.5, 2, 3, 4, 10])
def test_a_perfect_response(round_s):
    signal_kw = square_kw(np.arange(0, 3600, round_s))
    assert parts(signal_kw, signal_kw, round_s) == (1, 1, 1)


@pytest.mark.parametrize(("late_s", "delay"), [(10, 1), (20, 290 / 300), (60, 250 / 300)])
def test_a_delayed_response(late_s, delay):
    # At each of the 18 turns it is wrong by twice the signal. 10 s are forgiven.
    hour_kw = square_kw(HOUR_S), square_kw(HOUR_S - late_s)
    assert parts(*hour_kw) == (1, delay, 1 - 2 * 18 * (late_s - 10) / 3590)


def test_rounds_that_are_not_counted_leave_no_mark():
    signal_kw, counted = square_kw(HOUR_S), (HOUR_S < 1004) | (HOUR_S > 1054)
    assert pjm_score(signal_kw, signal_kw + 9000 * ~counted, 2)["precision"] < 0.8
    assert pjm_score(signal_kw, signal_kw + 9000 * ~counted, 2, counted)["score"] == pytest.approx(1)
    assert pjm_score(signal_kw, signal_kw, 2, HOUR_S % 500 > 0) is None


def test_half_the_size():
    assert parts(square_kw(HOUR_S), square_kw(HOUR_S) / 2) == (1, 1, 0.5)


@pytest.mark.parametrize("still_kw", [0.0, 1234.567])
def test_no_response(still_kw):
    assert parts(square_kw(HOUR_S), np.full(1800, still_kw)) == (0, 0, 0)


def test_a_flat_signal_that_is_met():
    assert parts(np.full(1800, 500.0), np.full(1800, 500.0)) == (1, 1, 1)


def test_a_flat_signal_compares_slopes():
    # The response drifts by 50 kW in 5 minutes, a tenth of the signal. Its mean error is 300 kW.
    drift_kw = (HOUR_S + 1) * 50 / 300
    assert parts(np.full(1800, 500.0), 500 + drift_kw) == (0.9, 1, 0.4)


def test_a_long_run_scores_as_each_of_its_hours():
    times_s = np.arange(0, 13 * 3600, 10.0)
    assert parts(square_kw(times_s), square_kw(times_s - 60), 10) == (
        1,
        250 / 300,
        1 - 2 * 234 * 50 / (13 * 3600 - 10),
    )


def test_where_there_is_no_score():
    signal_kw = square_kw(HOUR_S)
    assert pjm_score(signal_kw, signal_kw, 11) is None
    assert pjm_score(signal_kw[:299], signal_kw[:299], 2) is None
    assert pjm_score(signal_kw[:300], signal_kw[:300], 2) is not None
    assert pjm_score(signal_kw[:0], signal_kw[:0], 2) is None
    assert pjm_score(0 * signal_kw, signal_kw, 2) is None
