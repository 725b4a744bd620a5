"""The round optimum, against CVXPY and against enumeration."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.theory.optimum import relaxed_optimum, rounded
from tests.support.losses import corners, random_loss

seeds = st.integers(0, 10**6)


def solved_by_cvxpy(loss):
    x = cp.Variable(len(loss.drift_c))
    comfort = cp.sum_squares(loss.drift_c - cp.multiply(loss.cooling_c, x))
    tracking = cp.square(loss.gap_kw - loss.controllable_kw @ x)
    objective = tracking + loss.sparsity * cp.norm1(x) + loss.comfort_weight / 2 * comfort
    cp.Problem(cp.Minimize(objective), [x >= 0, x <= 1]).solve(cp.CLARABEL)
    return np.clip(x.value, 0, 1)


def assert_agrees_with_cvxpy(loss):
    x, theirs = relaxed_optimum(loss), solved_by_cvxpy(loss)
    assert ((x >= 0) & (x <= 1)).all()
    assert loss.value(x) <= loss.value(theirs) * (1 + 1e-10) + 1e-10
    assert loss.value(x) == pytest.approx(loss.value(theirs), rel=1e-6, abs=1e-6)
    assert loss.controllable_kw @ x == pytest.approx(loss.controllable_kw @ theirs, abs=0.05)


@given(seed=seeds, loads=st.integers(1, 30), sparsity=st.sampled_from([None, 0.0]), flat=st.booleans())
def test_the_relaxed_optimum_agrees_with_cvxpys(seed, loads, sparsity, flat):
    assert_agrees_with_cvxpy(random_loss(seed, loads, sparsity, comfort_weight=0.0 if flat else None))


@pytest.mark.parametrize("t", [1, 360, 10**9])
def test_it_agrees_at_the_papers_size_as_the_temperature_term_fades(t):
    loss = random_loss(t, 1000, sparsity=250.0, comfort_weight=500.0)
    assert_agrees_with_cvxpy(replace(loss, gap_kw=1500.0, cooling_c=loss.cooling_c / t))


def test_identical_loads_share_the_gap_and_their_rounding_meets_it():
    loss = replace(random_loss(1, 10, 0.0, 0.0), gap_kw=15.0, controllable_kw=np.full(10, 5.0))
    assert relaxed_optimum(loss) == pytest.approx([0.3] * 10)
    assert sorted(rounded(loss, relaxed_optimum(loss))) == [0] * 7 + [1] * 3


def test_with_no_load_available_all_stay_off():
    loss = replace(random_loss(1, 4), controllable_kw=np.zeros(4), cooling_c=np.zeros(4))
    assert relaxed_optimum(loss).tolist() == rounded(loss, np.zeros(4)).tolist() == [0] * 4


@given(seed=seeds)
def test_the_binary_optimum_lies_between_the_relaxed_one_and_its_rounding(seed):
    loss = random_loss(seed, 8)
    x = relaxed_optimum(loss)
    binary = rounded(loss, x)
    assert set(binary) <= {0.0, 1.0}
    assert loss.value(x) - 1e-9 <= min(map(loss.value, corners(8))) <= loss.value(binary)
    assert abs(loss.controllable_kw @ (binary - x)) <= loss.controllable_kw.max() / 2 + 1e-9
