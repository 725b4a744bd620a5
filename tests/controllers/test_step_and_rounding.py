import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.controllers.bogd_plus import relaxed_step
from aggregator.theory.rounding import round_dependently

ENTRIES = st.lists(
    st.tuples(st.sampled_from([0.0, 1.0]) | st.floats(0, 1), st.just(5.0) | st.floats(0.1, 50)), max_size=30
)
DRAWS = (np.arange(500) + 0.5) / 500


def columns(entries):
    chances, weights = np.array(entries).reshape(-1, 2).T
    return chances, weights, np.arange(len(entries), dtype=np.uint64)


@given(ENTRIES)
def test_each_entry_is_picked_with_its_own_chance(entries):
    chances, weights, keys = columns(entries)
    picked = np.mean([round_dependently(chances, weights, keys, draw) for draw in DRAWS], axis=0)
    assert picked == pytest.approx(chances, abs=1.01 / len(DRAWS))


@given(ENTRIES, st.floats(0, 1, exclude_max=True))
def test_every_draw_keeps_the_total_within_one_load(entries, draw):
    chances, weights, keys = columns(entries)
    picked = round_dependently(chances, weights, keys, draw)
    assert abs(((picked - chances) * weights).sum()) <= weights.max(initial=0) + 1e-9
    assert picked[chances == 1].all()
    assert not picked[chances == 0].any()


@given(ENTRIES, st.floats(0, 1, exclude_max=True))
def test_the_order_of_the_entries_does_not_matter(entries, draw):
    chances, weights, keys = columns(entries)
    backwards = round_dependently(chances[::-1], weights[::-1], keys[::-1], draw)
    assert (backwards[::-1] == round_dependently(chances, weights, keys, draw)).all()


@given(ENTRIES, st.floats(0, 1.5))
def test_the_step_moves_what_is_asked_or_all_there_is(entries, share):
    cost, gain_kw, _ = columns(entries)
    chances = relaxed_step(gain_kw, cost, share * gain_kw.sum())
    assert (chances * gain_kw).sum() == pytest.approx(min(share, 1) * gain_kw.sum(), abs=1e-6)
    assert (np.diff(chances[np.argsort(cost)]) <= 0).all()


@pytest.mark.parametrize("share", [0.02, 0.4, 0.97])
def test_the_step_is_the_optimum_that_cvxpy_finds(share):
    random = np.random.default_rng(1)
    gain_kw, cost = random.uniform(1, 7, 200), random.integers(0, 201, 200) / 200
    m = cp.Variable(200)
    objective = cp.Minimize(gain_kw @ (cp.multiply(cost, m) + 0.05 * cp.square(m) / 2))
    cp.Problem(objective, [m >= 0, m <= 1, gain_kw @ m == share * gain_kw.sum()]).solve(cp.CLARABEL)
    assert relaxed_step(gain_kw, cost, share * gain_kw.sum()) == pytest.approx(m.value, abs=2e-3)
