"""From OpenADR's events to instructions, and from those to a run's sheds, on a fake clock."""

import logging
import math
import time
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import thermofleet
from aggregator.dispatch.events import PeakEvent
from aggregator.dispatch.live.echo import Reach
from aggregator.dispatch.live.openadr import OpenAdrRequests
from aggregator.dispatch.live.openadr_events import Instruction, without_overlaps
from aggregator.dispatch.live.openadr_schedule import Schedule
from aggregator.dispatch.live.openadr_xml import read_message
from aggregator.dispatch.live.settings import OpenAdrSettings
from aggregator.service.live_inputs import wall_clock_s
from tests.support.openadr_messages import (
    LIGHTING,
    VEN,
    distribute,
    envelope,
    event,
    level,
    power,
    signal,
    target,
)
from thermofleet.scenario.files import MAX_SCENARIO_BYTES, load_scenario, scenario_toml

SETTINGS = OpenAdrSettings(url="http://127.0.0.1:1", groups=["007", "north"], resources=["Thermostat"])


def take(schedule, *events):
    """The responses that the server is owed."""
    responses = schedule.take(read_message(envelope(distribute(*events)).encode()), 0, answer_all=False)
    return [
        (one["event_id"], one["modification_number"], one["opt_type"], one["response_code"])
        for one in responses
    ]


def read(*events, opt="optIn"):
    schedule = Schedule(VEN, SETTINGS)
    assert {response[2] for response in take(schedule, *events)} == {opt}
    return [instruction[1:5] for instruction in schedule.instructions]


def test_intervals_follow_each_other_and_kw_beat_a_level():
    delta = signal("LOAD_DISPATCH", "delta", -40, length="PT0S")
    assert read(event(level(3, 0))) == [(1000, 1060, "shed_share", 0.5), (1060, 1120, "shed_share", 0)]
    assert read(event(level(3, 0), delta)) == [(1000, math.inf, "delta_kw", -40)]


@pytest.mark.parametrize(("length", "seconds"), [("PT1H30M", 5400), ("P1DT1S", 86_401), ("1W", 604_800)])
def test_durations(length, seconds):
    assert read(event(level(1, length=length)))[0][1] == 1000 + seconds


@pytest.mark.parametrize("before", [(), (level(1),)])
@pytest.mark.parametrize(
    ("value", "unit", "power_kw"),
    [
        (30_000, power("none"), 30),
        (0.3, power("M"), 300),
        (2, power("k", "J/s"), 2),
        (5e6, power("m"), 5),
        (7, "", 7),
    ],
    ids=["W", "MW", "kJ/s", "mW", "no unit"],
)
def test_a_unit_is_read_whatever_signal_comes_before(before, value, unit, power_kw):
    setpoint = signal("LOAD_DISPATCH", "setpoint", value, unit=unit)
    assert read(event(*before, setpoint))[0][3] == pytest.approx(power_kw)


@pytest.mark.parametrize("descriptor", [{"status": "cancelled"}, {"test": "true"}, {"test": "drill"}])
def test_what_asks_for_nothing(descriptor):
    assert read(event(level(1), **descriptor)) == []


@pytest.mark.parametrize(
    "targets",
    [
        "",
        target(venID=VEN),
        target(groupID="007"),
        target(groupName="north", venID="another"),
        target(groupID="Group_123", venID=VEN),
        target(resourceID="thermofleet", venID=VEN),
        LIGHTING.replace("Interior_Lighting", "Thermostat"),
    ],
)
def test_targets_that_mean_the_fleet(targets):
    assert read(event(level(1), targets=targets))


def test_of_two_signals_the_fleet_follows_its_own():
    assert read(event(level(3, targets=LIGHTING), level(1)))[0][3] == 0.15


OPTED_OUT = {
    "ELECTRICITY_PRICE": event(signal("ELECTRICITY_PRICE", "price", 1)),
    "its level is 4": event(level(4)),
    "another VEN": event(level(1), targets=target(venID="123")),
    "'Group_123', which signal.openadr.groups": event(level(1), targets=target(groupID="Group_123")),
    "groupID '7'": event(level(1), targets=target(groupID="7")),
    "partyID": event(level(1), targets=target(partyID="someone")),
    "pnode": event(level(1), targets="<power:pnode><power:node>N1</power:node></power:pnode>"),
    "'lamps', which signal.openadr.resources": event(level(1), targets=target(resourceID="lamps", venID=VEN)),
    "it is meant for endDeviceAsset": event(level(1), targets=LIGHTING),
    "its signal is meant for endDeviceAsset": event(level(1, targets=LIGHTING)),
    "-1 kW": event(signal("LOAD_DISPATCH", "setpoint", -1)),
    "nan kW": event(signal("LOAD_DISPATCH", "delta", "NaN")),
    "malformed": event(level("")),
    "not a duration": event(level(1, length="soon")),
    "powerApparent": event(level(1), signal("LOAD_DISPATCH", "delta", 1, unit=power("k", "VA", "Apparent"))),
    "scale 'kilo'": event(signal("LOAD_DISPATCH", "delta", 1, unit=power("kilo"))),
    "1,000 intervals to come": event(level(*[1] * 1001)),
}


@pytest.mark.parametrize("reason", OPTED_OUT)
def test_what_the_fleet_opts_out_of(reason, caplog):
    assert read(OPTED_OUT[reason], opt="optOut") == []
    assert reason in caplog.text


def test_finished_intervals_do_not_count_toward_the_limit():
    assert len(read(event(level(*[1] * 1001), start=-60_000))) == 1


def test_priority_zero_is_the_lowest():
    ranked = [event(level(n + 1), event_id=f"e{n}", priority=n) for n in (0, 2, 1)]
    assert [[one[3] for one in read(*ranked[:count])] for count in (1, 2, 3)] == [[0.15], [0.5], [0.3]]


@pytest.mark.parametrize("is_dropped_between", [False, True])
@pytest.mark.parametrize("stale", [0, 1])
def test_only_a_higher_modification_number_revives_an_event(stale, is_dropped_between):
    schedule = Schedule(VEN, SETTINGS)
    assert take(schedule, event(level(1))) == [("e", 0, "optIn", 200)]
    assert take(schedule, event(level(1))) == []
    assert take(schedule, event(level(1), modification=1, status="cancelled")) == [("e", 1, "optIn", 200)]
    if is_dropped_between:
        take(schedule)
    assert take(schedule, event(level(1), modification=stale)) == [("e", stale, "optOut", 450)]
    assert schedule.instructions == []
    take(schedule, event(level(1), modification=2))
    assert len(schedule.instructions) == 1


@given(st.lists(st.integers(0, 3), min_size=1, max_size=8))
def test_the_newest_version_holds_in_whatever_order_they_come(numbers):
    schedule = Schedule(VEN, SETTINGS)
    for number in numbers:
        take(schedule, event(signal("LOAD_DISPATCH", "setpoint", number), modification=number))
    assert [one.value for one in schedule.instructions] == [max(numbers)]


@given(
    st.sampled_from([">0<", ">1<", "PT60S", "1970-01-01T00:16:40Z", "far"]),
    st.text("0159-+.:eEPTSWYZ", max_size=30),
)
def test_no_text_in_an_event_is_more_than_a_reason_to_opt_out(old, text):
    broken = event(level(1)).replace(old, f">{text}<" if old[0] == ">" else text)
    assert len(take(Schedule(VEN, SETTINGS), broken)) == 1


def test_an_event_is_echoed_once(caplog):
    caplog.set_level(logging.INFO)
    schedule = Schedule(VEN, SETTINGS)
    for events in [[event(signal("LOAD_DISPATCH", "setpoint", 25, unit=power("M")))]] * 3 + [[]] * 2:
        take(schedule, *events)
    assert caplog.messages == [
        "OpenADR event e: following a setpoint of 25,000 kW from 1970-01-01 00:16:40 UTC, "
        "until 1970-01-01 00:17:40 UTC",
        "OpenADR event e: over or cancelled",
    ]


@pytest.mark.parametrize(
    ("kind", "value", "warning"),
    [
        ("setpoint_kw", 25_000, "asks for 25,000 kW, but the fleet draws about 100.0 kW with every load on"),
        ("setpoint_kw", 0.04, "cannot stay far from 40.0 kW"),
        ("delta_kw", 70, "asks for 110 kW"),
        ("delta_kw", -50, "asks for 50 kW less"),
        ("setpoint_kw", 50, None),
        ("delta_kw", -20, None),
        ("shed_share", 0.5, None),
    ],
)
def test_an_interval_out_of_reach_is_warned_of_once_and_ahead(kind, value, warning, caplog, monkeypatch):
    source = OpenAdrRequests(10, wall_clock_s)
    source.instructions = [Instruction("e/0", 1000, 2000, kind, value, 0)]
    for now in (0, 100, 200):
        monkeypatch.setattr(time, "time", lambda now=now: now)
        source.echo(lambda: Reach(40, 100))
    assert [warning in line for line in caplog.messages] == [True] * bool(warning)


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
    source, events, setpoints = OpenAdrRequests(10, wall_clock_s), (), []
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


def test_a_long_schedule_is_placed_as_its_turn_comes(monkeypatch):
    monkeypatch.setattr("aggregator.dispatch.live.openadr._MOST_SHEDS_AHEAD", 3)
    told = [Instruction(f"e/{n}", 20 * n, 20 * n + 10, "delta_kw", -1, 0) for n in range(1, 1200)]
    assert follow(monkeypatch, {1: told}, 21)[0] == [(20 * n, 20 * n + 10, 1) for n in range(1, 13)]


def finished(count):
    return tuple(
        PeakEvent(name=f"openadr:{n:0>150}/0", start_s=n, end_s=n + 1, reduction_kw=1) for n in range(count)
    )


def test_finished_events_never_fill_a_run():
    source = OpenAdrRequests(10, wall_clock_s)
    source.instructions = [Instruction("next/0", 0, math.inf, "delta_kw", -5, 0)]
    assert len(source.events(finished(10_001), 2000)) == 10_002


def test_a_run_of_many_finished_events_opens_again(tmp_path):
    scenario = load_scenario("paper", {"signal.openadr.url": SETTINGS.url, "run.round_s": 1})
    grown = scenario.signal.model_copy(update={"events": finished(1001), "recording": "requests.csv"})
    text = scenario_toml(scenario.model_copy(update={"signal": grown})) + "#" * MAX_SCENARIO_BYTES
    (tmp_path / "scenario.toml").write_text(text)
    (tmp_path / "requests.csv").write_text("round,setpoint_kw\n")
    assert len(load_scenario(tmp_path).signal.events) == 1001
    with pytest.raises(thermofleet.BadInputError, match="at most 1,000"):
        load_scenario("paper", {"signal.events": [one.model_dump() for one in grown.events]})
