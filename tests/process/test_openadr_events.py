"""From OpenADR's events to instructions, and from those to a run's sheds, on a fake clock."""

import math
import time
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.live.openadr import OpenAdrRequests
from aggregator.live.openadr_events import (
    Instruction,
    UnsupportedEventError,
    by_priority,
    instructions_of,
    without_overlaps,
)
from aggregator.live.settings import OpenAdrSettings

SETTINGS = OpenAdrSettings(url="http://127.0.0.1:1")


def signal(name, kind, *values, seconds=60, **more):
    intervals = [{"duration": timedelta(seconds=seconds), "signal_payload": value} for value in values]
    return {"signal_name": name, "signal_type": kind, "intervals": intervals} | more


def event(*signals, ven_id="me", **descriptor):
    return {
        "event_descriptor": {"event_id": "e", "event_status": "far"} | descriptor,
        "active_period": {"dtstart": datetime.fromtimestamp(1000, UTC)},
        "event_signals": list(signals),
        "targets": [{"ven_id": ven_id}],
    }


def read(one):
    return [instruction[1:5] for instruction in instructions_of(one, "me", SETTINGS.level_shares)]


def test_intervals_follow_each_other_and_kw_beat_a_level():
    level, delta = signal("SIMPLE", "level", 3, 0), signal("LOAD_DISPATCH", "delta", -40, seconds=0)
    assert read(event(level)) == [(1000, 1060, "shed_share", 0.5), (1060, 1120, "shed_share", 0)]
    assert read(event(level, delta)) == [(1000, math.inf, "delta_kw", -40)]


@pytest.mark.parametrize(("scale", "power_kw"), [("none", 0.002), ("k", 2), ("M", 2000)])
def test_units(scale, power_kw):
    setpoint = signal("LOAD_DISPATCH", "setpoint", 2, measurement={"unit": "W", "scale": scale})
    assert read(event(setpoint))[0][3] == power_kw


@pytest.mark.parametrize("descriptor", [{"event_status": "cancelled"}, {"test_event": True}])
def test_what_asks_for_nothing(descriptor):
    assert read(event(signal("SIMPLE", "level", 1), **descriptor)) == []


@pytest.mark.parametrize(
    "one",
    [
        event(signal("ELECTRICITY_PRICE", "price", 1)),
        event(signal("SIMPLE", "level", 4)),
        event(signal("SIMPLE", "level", 1), ven_id="another"),
        event(signal("LOAD_DISPATCH", "setpoint", -1)),
        event(signal("LOAD_DISPATCH", "delta", math.nan)),
        event(signal("LOAD_DISPATCH", "delta", None)),
        event(signal("LOAD_DISPATCH", "delta", 1, measurement={"unit": "Wh", "scale": "k"})),
    ],
)
def test_what_the_fleet_opts_out_of(one):
    with pytest.raises(UnsupportedEventError):
        read(one)


def test_priority_zero_is_the_lowest():
    ranked = by_priority([event(priority=number) for number in (0, 2, 1)])
    assert [one["event_descriptor"]["priority"] for one in ranked] == [1, 2, 0]


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 10)), max_size=6))
def test_at_each_moment_the_first_instruction_holds(spans):
    given_ = [
        Instruction(str(n), start, start + length, "delta_kw", n, 0)
        for n, (start, length) in enumerate(spans)
    ]
    kept = without_overlaps(given_)
    assert len({one.name for one in kept}) == len(kept)
    assert all(a.end <= b.start for a, b in pairwise(sorted(kept, key=lambda one: one.start)))
    for moment in range(31):
        wanted, found = (
            [one.value for one in some if one.start <= moment < one.end] for some in (given_, kept)
        )
        assert found == wanted[:1]


def follow(monkeypatch, told, rounds, late_s=lambda number: 0.0):
    """`told` has the server's instructions from a round on. Rounds last 10 s."""
    source, events, setpoints = OpenAdrRequests(SETTINGS, 10), (), []
    for number in range(1, rounds + 1):
        monkeypatch.setattr(time, "time", lambda number=number: 10 * (number - 1) + late_s(number))
        source.instructions = told.get(number, source.instructions)
        events = source.events(events, number)
        setpoints.append(source.setpoint_kw(number, 100.0))
    return [(one.start_s, one.over_s, one.reduction_kw) for one in events], setpoints


SHED = Instruction("e/0", 50, 200, "delta_kw", -30, 3600)


def test_a_shed_is_placed_once_however_the_rounds_jitter(monkeypatch):
    sheds, _ = follow(monkeypatch, {2: [SHED]}, 30, lambda number: (number % 3 - 2) * 2)
    assert sheds == [(50, 200, 30)]


def test_a_change_and_a_cancellation_leave_the_past_alone(monkeypatch):
    sheds, _ = follow(monkeypatch, {2: [SHED], 9: [SHED._replace(value=-10)], 13: []}, 30)
    assert sheds == [(50, 80, 30), (80, 120, 10)]


def test_a_shed_keeps_to_the_wall_clock_after_a_pause(monkeypatch):
    sheds, _ = follow(monkeypatch, {2: [SHED]}, 30, lambda number: 60 * (number >= 9))
    assert sheds == [(50, 80, 30), (80, 140, 30)]


def test_setpoints_and_increases_are_no_sheds(monkeypatch):
    told = [Instruction("a", 10, 30, "setpoint_kw", 70, 0), Instruction("b", 30, 40, "delta_kw", 5, 0)]
    assert follow(monkeypatch, {1: told}, 5) == ([], [None, 70, 70, 105, None])
