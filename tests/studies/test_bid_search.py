"""The search for a bid, on made-up fleets whose answer is known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thermofleet.studies.capacity.search import (
    LARGEST_GAP,
    BidSearch,
    SeededBid,
    confidence,
    failures_allowed,
    seeds_needed,
)


def search(margin_of, seeds=22, allowed=0):
    """The bracket, and the margin of each run that was asked for."""
    searching = BidSearch(range(seeds), 0.9, least_kw=10, most_kw=5000)
    searching.allowed = allowed
    steps = searching.steps(1000)
    while True:
        try:
            runs = next(steps)
        except StopIteration as ended:
            return ended.value, searching.margins
        assert not searching.margins.keys() & set(runs), "a run was asked for twice"
        searching.margins |= {run: margin_of(*run) for run in runs}


SHAPES = {
    "smooth": lambda ratio: 0.3 * (1 - ratio**2),
    "cliff": lambda ratio: min(0.1, 3 * (1 - ratio)),
    "step": lambda ratio: 1.0 if ratio <= 1 else -1.0,
}


@given(
    st.lists(st.floats(20, 4000), min_size=1, max_size=25), st.sampled_from(list(SHAPES)), st.integers(0, 3)
)
def test_the_bid_passes_on_every_seed_allowed_for_and_a_little_more_fails(edges_kw, shape, allowed):
    allowed = min(allowed, len(edges_kw) - 1)
    (passed_kw, failed_kw), margins = search(
        lambda bid_kw, seed: SHAPES[shape](bid_kw / edges_kw[seed]), len(edges_kw), allowed
    )
    assert sum(margins[SeededBid(passed_kw, seed)] < 0 for seed in range(len(edges_kw))) <= allowed
    assert passed_kw <= sorted(edges_kw)[allowed] < failed_kw <= LARGEST_GAP * passed_kw


@given(st.integers(0, 10**6))
def test_it_ends_soundly_even_where_scores_are_noise(salt):
    (passed_kw, _), margins = search(lambda *run: hash((salt, *run)) % 100 - 15, seeds=6)
    assert passed_kw is None or all(margins[SeededBid(passed_kw, seed)] >= 0 for seed in range(6))


def test_nothing_and_no_limit_are_found_on_two_seeds():
    bracket, margins = search(lambda bid_kw, seed: -1.0)
    assert (bracket, {run.seed for run in margins}) == ((None, 10), {0, 1})
    assert search(lambda bid_kw, seed: 1.0)[0] == (5000, None)


@pytest.mark.parametrize(("hopeless", "has_a_bid"), [({7}, True), ({0, 7}, True), ({0, 7, 9}, False)])
def test_seeds_that_never_pass_matter_only_beyond_the_share(hopeless, has_a_bid):
    (passed_kw, _), _ = search(lambda bid_kw, seed: -1.0 if seed in hopeless else 1 - bid_kw / 700)
    assert 580 < passed_kw <= 700 if has_a_bid else passed_kw is None


def test_larger_bids_are_tried_where_the_first_is_lost_in_noise():
    (passed_kw, failed_kw), _ = search(lambda bid_kw, seed: min(0.1 - 180 / bid_kw, 1 - bid_kw / 2500))
    assert 1800 <= passed_kw <= 2500 < failed_kw


def test_small_bids_may_fail_too():
    (passed_kw, _), _ = search(lambda bid_kw, seed: 0.2 - math.log(bid_kw / 150) ** 2)
    assert 195 < passed_kw < 235


def test_it_is_frugal_and_its_bids_hold_on_other_seeds():
    random, runs, holding = np.random.default_rng(1), [], []
    for _ in range(200):
        edges_kw = random.uniform(500, 2000) * random.lognormal(0, 0.06, 1022)
        (passed_kw, _), margins = search(
            lambda bid_kw, seed, at=edges_kw: SHAPES["smooth"](bid_kw / at[seed])
        )
        runs.append(len(margins))
        holding.append((edges_kw[22:] >= passed_kw).mean() >= 0.9)
    assert np.mean(runs) < 40
    assert np.mean(holding) > 0.9


def test_confidence_is_binomial():
    assert (seeds_needed(0.9), seeds_needed(0.95), seeds_needed(0.9, failures=1)) == (22, 45, 38)
    assert confidence(22, 0, 0.9) == pytest.approx(1 - 0.9**22)
    assert [failures_allowed(seeds, 0.9) for seeds in (1, 22, 37, 38, 52)] == [0, 0, 0, 1, 2]
