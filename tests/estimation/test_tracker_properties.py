"""Whatever loads say, and whatever they are told, the estimate stays a possible one."""

import copy

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.estimation.confirmations import Confirmations
from aggregator.estimation.thermostat_edges import Approach
from tests.support.tracked import Listener, report

LOADS = 3
CHANCES = ("on", "will_run", "can_start", "can_stop")
AMOUNTS = ("power_kw", "running_kw", "lockout_s", "min_on_s")
COLUMNS = (*CHANCES, *AMOUNTS, "temp_c", "charge")
SLACK = 1e-6

timers_s = st.sampled_from([0.0, 0.0, 1.0, 180.0, 86_400.0])
infos = st.fixed_dictionaries(
    {
        "temp_step_c": st.sampled_from([0.0, 0.5, 10.0]),
        "temp_noise_c": st.sampled_from([0.0, 0.2]),
        "report_every_s": st.sampled_from([0.0, 300.0, 86_400.0]),
        "report_on_change": st.booleans(),
        "max_c": st.sampled_from([23.0, 23.5]),
        "min_c": st.sampled_from([22.5, 23.0]),
        "capacitance_kwh_per_c": st.sampled_from([0.01, 1.0]),
        "lockout_s": timers_s,
        "min_on_s": timers_s,
        "tolerance_c": st.sampled_from([0.0, 2.0]),
        "hold_s": st.just(60.0),
        "kind": st.integers(0, 3),
    }
)
reports = st.builds(
    report,
    st.integers(0, LOADS - 1),
    on=st.booleans(),
    temp_c=st.sampled_from([-40.0, 22.5, 23.0, 23.5, 100.0]),
    lockout_s=timers_s,
    min_on_s=timers_s,
    command_round=st.integers(0, 30),
    late=st.sampled_from([0, 0, 1, 7]),
)
commands = st.dictionaries(st.integers(0, LOADS - 1), st.booleans())
rounds = st.lists(st.tuples(st.lists(reports, max_size=3), commands), min_size=1, max_size=12)
rounds_s = st.sampled_from([2.0, 60.0, 900.0])


@settings(max_examples=40)
@given(infos, rounds_s, rounds)
def test_every_column_stays_in_its_range(info, round_s, played):
    listener = Listener(LOADS, round_s, **info)
    for arrivals, told in played:
        estimate = listener.play(*arrivals, commands=told)
        for name in COLUMNS:
            column = getattr(estimate, name)
            assert np.isfinite(column).all(), name
            assert not column.flags.writeable, name
            assert name not in CHANCES + AMOUNTS or column.min() >= -SLACK, name
        assert estimate.on.max() <= 1 + SLACK
        assert (estimate.will_run + estimate.can_start).max() <= 1 + SLACK
        assert (estimate.will_run - estimate.can_stop).min() >= -SLACK
        assert 0 <= estimate.delivery <= 1


@settings(max_examples=20)
@given(infos, rounds, reports)
def test_a_fresh_report_overrules_whatever_was_believed(info, played, last):
    listener, (_, said) = Listener(LOADS, **info), last
    for arrivals, told in played:
        listener.play(*arrivals, commands=told)
    estimate, load = listener.play((0, said)), said["load"]
    assert abs(estimate.on[load] - said["on"]) <= SLACK
    assert (estimate.power_kw[load], estimate.age_s[load]) == (said["mean_kw"], 0)


@settings(max_examples=15)
@given(infos, rounds_s, rounds, rounds)
def test_a_restored_tracker_goes_on_as_the_first(info, round_s, before, after):
    first, second = Listener(LOADS, round_s, **info), Listener(0, round_s)
    for arrivals, told in before:
        first.play(*arrivals, commands=told)
    second.engine.restore(copy.deepcopy(first.engine.state()))
    second.round = first.round
    for arrivals, told in after:
        one, other = (listener.play(*arrivals, commands=told) for listener in (first, second))
        for name in COLUMNS:
            assert getattr(one, name).tolist() == getattr(other, name).tolist(), name


@settings(max_examples=30)
@given(st.lists(st.lists(st.integers(-5, 200), max_size=20), max_size=5))
def test_any_waits_give_chances_and_delays_that_are_possible(batches):
    network = Confirmations(round_s=2.0)
    for waits in batches:
        network.time(np.array(waits, dtype=np.int64), np.abs(np.array(waits, dtype=np.int64)) // 2)
    silence = network.silence_chance(np.arange(-1, 100))
    assert ((silence > 0) & (silence <= 1)).all()
    assert 0 < network.unannounced <= network.report_loss < 1
    assert 0 <= network.command_delay_rounds <= network.usual_rounds <= network.longest_rounds


@settings(max_examples=30)
@given(st.floats(-50, 50), st.floats(1e-8, 4))
def test_a_load_known_to_be_short_of_its_edge_has_a_positive_margin(margin_c, variance):
    approach = Approach(*np.array([[0], [margin_c], [0.01], [variance], [1e-4], [0]]))
    assert approach.margin_if_uncrossed_c()[0] >= max(margin_c, 1e-6)
