"""A live setpoint and an endless run, on a fake wire and a fake clock. Rounds last a second."""

import asyncio
import gc
import logging
import sys
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

import thermofleet
from aggregator.dispatch.live.echo import Reach, SetpointEcho
from aggregator.dispatch.live.topic import TopicSetpoints
from aggregator.service.checkpoint import Checkpoint
from tests.process.test_round_loop import simulated
from tests.support.fake_wire import Fleet, stop
from thermofleet.inputs.signal.recording import read_recording, recording_lines
from thermofleet.results.tables import TableWriter

TOPIC = "grid/setpoint"
LIVE = {"fleet.agents": 6, "run.rounds": 16, "signal.topic": TOPIC, "signal.max_age_s": "3min"}


async def publish(fleet, payloads):
    for round_number, payload in payloads.items():
        await fleet.reach(round_number)
        fleet.wire.publish(TOPIC, payload)


def asked(fleet):
    rounds, network = fleet.table(), fleet.table("network.csv")
    rows = zip(rounds["setpoint_kw"], rounds["baseline_kw"], network["commands_sent"], strict=True)
    return [setpoint if sent else None if setpoint == baseline else "?" for setpoint, baseline, sent in rows]


@pytest.mark.parametrize("speed", [60, None])
def test_a_setpoint_holds_from_the_next_round_until_its_age(wire, speed, caplog):
    fleet = Fleet(wire, LIVE, speed=speed)
    payloads = {
        2: b"12.5",
        4: b"garbage",
        7: {"setpoint_kw": 9},
        9: b" 9\n",
        13: b"0",
        14: {"setpoint_kw": None},
    }
    fleet.play(publish(fleet, payloads))
    assert asked(fleet) == [None] * 2 + [12.5] * 3 + [None] * 2 + [9] * 5 + [None, 0, None, None]
    assert sum(fleet.table("network.csv")["reports_invalid"]) == 1
    assert caplog.text.count("return to their thermostats") == 2


@pytest.mark.parametrize(
    ("payload", "echo", "is_warned_of"), [(b"25000", "25,000", True), (b"12.5", "12.5", False)]
)
def test_a_setpoint_is_echoed_and_warned_of_if_out_of_reach(wire, caplog, payload, echo, is_warned_of):
    caplog.set_level(logging.INFO)
    fleet = Fleet(wire, LIVE)
    fleet.play(publish(fleet, {2: payload}))
    assert f"Setpoint on {TOPIC}: {echo} kW" in caplog.messages
    assert caplog.text.count(f"asks for {echo} kW, but the fleet") == is_warned_of


def test_a_setpoint_every_two_seconds_does_not_flood_the_log(caplog):
    caplog.set_level(logging.INFO)
    echo = SetpointEcho(TOPIC)
    for now in range(0, 200, 2):
        if now < 60:
            echo.hear({10: 25_000, 12: 26_000, 58: None}.get(now, 40 + now / 10))
        echo.log(lambda: Reach(40, 100), now)
    assert [line.partition(", but")[0].replace(f" on {TOPIC}", "") for line in caplog.messages] == [
        "Setpoint: 40 kW",
        "a setpoint asks for 25,000 kW",
        "Setpoint: 43 kW (15 heard since the last line, from 40.2 kW to 26,000 kW)",
        "a setpoint asks for 26,000 kW",
        "Setpoint: nothing is asked any more (13 heard since the last line, from 43.2 kW to 45.6 kW)",
    ]


def test_a_setpoint_gives_way_to_a_shed_but_not_to_its_recovery(wire):
    shed = {"start_s": 240, "end_s": 420, "reduction_share": 1}
    fleet = Fleet(wire, LIVE | {"signal.max_age_s": "1h", "signal.events": [shed]})
    assert fleet.play(publish(fleet, {1: b"9"}))["setpoint_kw"][1:] == [9] * 3 + [0] * 3 + [9] * 9


def test_only_the_rounds_that_ask_count_as_error(tmp_path):
    (tmp_path / "requests.csv").write_text("round,setpoint_kw\n3,12.5\n6,\n")
    result = thermofleet.simulate("paper", LIVE | {"signal.recording": tmp_path / "requests.csv"})
    assert result.rounds["released"].tolist() == [1] * 2 + [0] * 3 + [1] * 11
    assert result.summary["rmse_kw"] == pytest.approx(
        ((result.rounds["power_kw"][2:5] - 12.5) ** 2).mean() ** 0.5
    )


def test_without_a_setpoint_the_loads_are_thermostats(wire):
    plain = {"fleet.agents": 6, "run.rounds": 16, "fleet.start": "steady", "controller.name": "thermostat"}
    assert Fleet(wire, LIVE).play()["power_kw"] == simulated(plain)["power_kw"]


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"-1",
        b"NaN",
        b"1e999",
        b"true",
        b'"5"',
        b"null",
        b"{}",
        b"[5]",
        b"5 kW",
        b"1,5",
        b"\xff",
        b"1" * 5000,
    ],
    ids=lambda payload: repr(payload[:8]),
)
def test_garbage_is_ignored(payload):
    source = TopicSetpoints(TOPIC, 300, 60, lambda: 0.0)
    assert source.hear(TOPIC, b"7", False)
    assert not source.hear(TOPIC, payload, False)
    assert not source.hear(TOPIC, b"8", True)
    assert source.setpoint_kw(1, 0.0) == 7


@pytest.mark.parametrize(("down_s", "holds"), [(0, True), (60, False)])
def test_a_setpoint_ages_while_the_aggregator_is_down(wire, tmp_path, down_s, holds):
    fleet, path = Fleet(wire, LIVE, speed=60), tmp_path / "checkpoint.bin"
    fleet.state.run.live.hear(TOPIC, b"7", False)
    Checkpoint(fleet.state, path, []).save()
    wire.stall(down_s)
    Checkpoint(resumed := fleet.new_state(), path, []).restore()
    resumed.run.live_input.start(type("Session", (), {"routes": {}}), 60)
    assert resumed.run.live.setpoint_kw(1, 0.0) == (7 if holds else None)


@given(st.dictionaries(st.integers(1, 10**9), st.none() | st.floats(0, 1e10)))
def test_a_recording_reads_back_bit_for_bit(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "requests.csv"
    path.write_text("\n".join(recording_lines(sorted(changes.items()))))
    assert read_recording(path) == sorted(changes.items())


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"signal.topic": TOPIC}, "name its folder"),
        ({"signal.topic": "grid/#"}, "one topic"),
        ({"signal.topic": "thermofleet/v1/default/agents/x/report"}, "fleet's own"),
        ({"signal.topic": TOPIC, "signal.file": "a.csv"}, "keep one"),
        ({"run.endless": True, "weather.file": "a.csv"}, "must end"),
        ({"signal.recording": __file__}, "does not begin with"),
    ],
)
def test_refusals(overrides, cause):
    with pytest.raises(thermofleet.BadInputError, match=cause):
        thermofleet.simulate("paper", overrides)


@pytest.mark.parametrize("scenario", ["paper", "regulation"])
def test_an_endless_run_begins_as_any_long_one(scenario, monkeypatch):
    monkeypatch.setattr("thermofleet.inputs.signal.setpoint._ROUNDS_PLANNED_OF_ENDLESS", 10)
    endless, long = (
        thermofleet.Simulation(scenario, {"fleet.agents": 5} | length)
        for length in ({"run.endless": True}, {"run.rounds": 50})
    )
    assert [endless.step(None) for _ in range(50)] == [long.step(None) for _ in range(50)]
    assert (endless.done, long.done) == (False, True)


@pytest.mark.slow
def test_an_endless_runs_memory_stays_flat(wire, monkeypatch):
    monkeypatch.setattr(TableWriter, "save_round", lambda *_: None)
    overrides = {
        "fleet.agents": 2,
        "run.endless": True,
        "signal.topic": TOPIC,
        "controller.name": "bogd-plus",
    }
    fleet, held = Fleet(wire, overrides, speed=600), []

    async def main():
        tasks = [asyncio.create_task(work) for work in (fleet.host(), fleet.aggregator())]
        for number in range(1200):
            await asyncio.sleep(0.1)
            wire.publish(TOPIC, b"%d" % (number % 17))
            wire.log.clear()
            if number == 200:
                tracemalloc.start()
            if number in (500, 1199):
                gc.collect()
                # Python keeps up to 4,096 names that were looked up, and how soon that fills is chance.
                getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()
                held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        for task in tasks:
            await stop(task)

    wire.run(main())
    assert fleet.state.run.next_round > 1100
    # One number kept each round would be 32 bytes.
    assert (held[1] - held[0]) / 700 < 16
