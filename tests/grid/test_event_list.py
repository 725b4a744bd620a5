"""Adding, changing and cancelling events between rounds."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from aggregator.dispatch.events import PeakEvent, with_event, without_event


def shed(start_s=3600, end_s=7200, name="a", **keys):
    return PeakEvent(
        name=name, start_s=start_s, end_s=end_s, **{"reduction_kw": 100, "notice_s": 1800} | keys
    )


def test_a_late_event_has_only_the_notice_that_is_left():
    assert with_event((), shed(), 0) == (shed(),)
    assert with_event((), shed(), 3000) == (shed(notice_s=600),)
    assert with_event((), shed(), 4000) == (shed(start_s=4000, notice_s=0),)
    assert with_event((), shed(), 7200) == ()


def test_the_same_event_again_changes_nothing():
    events = with_event((), shed(), 3000)
    for now_s in (3000, 3300, 5000, 9000):
        assert with_event(events, shed(), now_s) == events


def test_a_change_before_the_notice_leaves_no_trace():
    assert with_event((shed(),), shed(reduction_kw=50), 600) == (shed(reduction_kw=50),)
    assert without_event((shed(),), "a", 600) == ()


def test_a_change_during_the_shed_ends_it_and_begins_another():
    changed = with_event((shed(),), shed(reduction_kw=50), 5000)
    assert changed == (shed(cancelled_s=5000), shed(start_s=5000, notice_s=0, reduction_kw=50))


def test_a_cancellation_touches_only_its_own_event_and_only_once():
    events = without_event((shed(), shed(name="b")), "a", 4000)
    assert events == (shed(cancelled_s=4000), shed(name="b"))
    assert without_event(events, "a", 5000) == events
    assert without_event(events, "b", 7200) == events


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"end_s": 3600}, "end_s must come after start_s"),
        ({"reduction_share": 0.4}, "either reduction_kw"),
        ({"reduction_kw": None}, "either reduction_kw"),
        ({"reduction_kw": None, "reduction_share": 40}, "less than or equal to 1"),
    ],
)
def test_an_impossible_event_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        shed(**keys)


def in_force(events, time_s):
    return sorted(
        (event.name, time_s >= event.start_s, event.reduction_kw)
        for event in events
        if event.announced_s <= time_s < event.over_s
    )


small = st.integers(0, 12)
edits = st.tuples(st.sampled_from("ab"), small, st.integers(1, 8), small, st.integers(0, 3))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(edits, max_size=12))
def test_no_edit_rewrites_the_past(edits):
    events, seen = (), []
    for now_s, (name, start_s, length_s, notice_s, reduction_kw) in enumerate(edits):
        if reduction_kw:
            event = shed(start_s, start_s + length_s, name, notice_s=notice_s, reduction_kw=reduction_kw)
            events = with_event(events, event, now_s)
            assert [one for one in in_force(events, now_s) if one[0] == name] == in_force([event], now_s)
        else:
            events = without_event(events, name, now_s)
            assert name not in [one[0] for one in in_force(events, now_s)]
        seen.append(in_force(events, now_s))
    assert [in_force(events, time_s) for time_s in range(len(edits))] == seen
