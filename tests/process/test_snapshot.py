import json
import threading
from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator import BinaryOGD
from aggregator.service.snapshot import Freezer, Thawer

plain = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: (
        st.lists(inner)
        | st.tuples(inner, inner)
        | st.lists(inner).map(deque)
        | st.dictionaries(st.integers(), inner)
    ),
    max_leaves=10,
)


def copy_of(value, fresh=None):
    return Thawer(Freezer([]).freeze(value), []).thaw(fresh)


@given(plain)
def test_plain_values_come_back_equal(value):
    assert copy_of(value) == value


def test_an_optimiser_and_a_generator_go_on_where_they_were():
    optimiser, generator = BinaryOGD(50, step_scale=1.0, horizon=9, seed=4), np.random.default_rng(1)
    optimiser.update(generator.normal(size=50))
    optimiser_copy, generator_copy = copy_of((optimiser, generator))
    optimiser.update(generator.normal(size=50))
    optimiser_copy.update(generator_copy.normal(size=50))
    assert np.array_equal(optimiser_copy.x, optimiser.x)
    assert np.array_equal(optimiser_copy.decide(), optimiser.decide())


def test_what_cannot_be_stored_is_named_and_keeps_its_fresh_value():
    used, fresh = (BinaryOGD(1, step_scale=scale, horizon=1) for scale in (2.0, 1.0))
    used.lock, fresh.lock = threading.Lock(), "fresh"
    freezer = Freezer([])
    restored = Thawer(freezer.freeze(used), []).thaw(fresh)
    assert (restored.step_scale, restored.lock, freezer.left_out) == (2.0, "fresh", {"BinaryOGD.lock"})


@pytest.mark.parametrize("name", [["threading", "Thread"], ["aggregator.service.snapshot", "deque"]])
def test_a_file_cannot_name_a_foreign_class(name):
    with pytest.raises(LookupError):
        Thawer(json.dumps([["object", name, {}], []]).encode() + b"\n", []).thaw()
