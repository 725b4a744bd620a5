"""The aggregator's round loop in lockstep, on a fake wire and a fake clock."""

import asyncio
import json

import numpy as np
import pytest

import thermofleet
from tests.support.fake_wire import INFO, REPORT, Fleet, add_device, stop
from tests.support.fleet import ROOT
from thermofleet.mqtt.rig_server import RigServer

SMALL = {"fleet.agents": 4, "run.rounds": 12}


class AllOn(thermofleet.Controller):
    def decide(self, view):
        return np.ones(len(view.ids), dtype=bool)


def simulated(overrides, scenario="paper", **options):
    rounds = thermofleet.simulate(scenario, overrides, **options).rounds
    return rounds.select_dtypes("number").to_dict("list")


def is_of_round(payload, number):
    return payload.startswith(b'{"round":%d,' % number)


def lose(wire, leaf, *rounds):
    wire.loses = lambda topic, payload: topic.endswith(leaf) and any(is_of_round(payload, n) for n in rounds)


def lengths_s(wire):
    ticks = [(json.loads(load)["round"], at_s) for at_s, topic, load in wire.log if topic.endswith("/tick")]
    return np.diff(sorted(dict(reversed(ticks)).values()))


def causes(fleet, caplog):
    caplog.clear()
    fleet.session.losses.explain(1, 1)
    return caplog.text


def test_injected_faults_cost_no_time_and_replay(wire):
    overrides = SMALL | {"faults": [{"kind": kind, "rate": 0.3} for kind in ("drop", "corrupt", "duplicate")]}
    assert Fleet(wire, overrides).play() == simulated(overrides)
    assert lengths_s(wire).max() < 0.01


def test_a_real_loss_costs_five_seconds_and_a_lasting_one_half_of_one(wire, caplog):
    lose(wire, "load-1/report", 3, 4, 5)
    fleet = Fleet(wire, SMALL)
    assert fleet.play()["reports"][1:6] == [4, 3, 3, 3, 4]
    assert lengths_s(wire)[1:6] == pytest.approx([0, 5, 5, 0.5, 0], abs=0.25)
    assert fleet.table("network.csv")["missed_deadline"][1:6] == [0, 1, 1, 1, 0]
    assert "max_queued_messages" in causes(fleet, caplog)


@pytest.mark.parametrize(
    ("topic", "payload"),
    [
        ("agents/load-2/report", b"garbage"),
        ("agents/nobody/report", REPORT),
        ("agents/load-2/report", REPORT | {"round": 1}),
        ("rig/hosts/reading", b"{}"),
    ],
    ids=["malformed", "unknown", "stale", "rig"],
)
def test_nothing_that_is_discarded_extends_a_round(wire, topic, payload):
    lose(wire, "load-1/report", 3)
    Fleet(wire, SMALL).play(wire.repeat(topic, payload))
    assert lengths_s(wire)[2] == pytest.approx(5, abs=0.25)


@pytest.mark.parametrize("copies", [False, True], ids=["skips", "beside a device that repeats itself"])
@pytest.mark.parametrize("devices", [1, 2])
def test_a_skipped_answer_costs_one_round(wire, devices, copies):
    add_device(wire, "flaky", lambda number: None if number == 4 else 0.04)
    if devices == 2:
        add_device(wire, "sound")
    fleet = Fleet(wire, {"fleet.agents": devices, "run.rounds": 200})
    beside = [wire.repeat("agents/sound/report", REPORT | {"round": 4})] if copies else []
    rounds = fleet.play(*beside, hosted=False)
    assert np.flatnonzero(rounds["unmetered"]).tolist() == [3]
    assert sum(rounds["reports"]) == 200 * devices - 1
    assert lengths_s(wire)[3] == pytest.approx(5, abs=0.25)


def test_a_lone_device_that_is_away_for_a_while_finds_the_run_still_going(wire):
    add_device(wire, "flaky", lambda number: None if 4 <= number < 14 else 0.04)
    rounds = Fleet(wire, {"fleet.agents": 1, "run.rounds": 50}).play(hosted=False)
    assert np.flatnonzero(rounds["unmetered"]).tolist() == list(range(3, 13))


def test_a_slow_device_loses_only_the_round_that_it_skips(wire):
    add_device(wire, "slow", lambda number: None if number == 2 else 0.8)
    rounds = Fleet(wire, {"fleet.agents": 1, "run.rounds": 12}).play(hosted=False)
    assert sum(rounds["unmetered"]) == 1
    assert rounds["reports"] == [1, 0] + [1] * 10


def test_a_dead_device_soon_stops_holding_up_the_others(wire, caplog):
    add_device(wire, "dead", lambda number: 0.0 if number < 3 else None)
    fleet = Fleet(wire, SMALL)
    assert fleet.play(loads=5)["unmetered"] == [0, 0] + [1] * 10
    assert lengths_s(wire)[2:] == pytest.approx([5, 5, 0.5] + [0] * 6, abs=0.25)
    assert "unanswered" in causes(fleet, caplog)
    assert "max_queued" not in caplog.text


def test_a_revised_info_changes_no_score(wire):
    overrides = SMALL | {"signal.baseline_kw": "natural"}
    fleet = Fleet(wire, overrides, controller=AllOn())

    async def revise():
        await fleet.reach(3)
        wire.publish(f"{ROOT}/agents/load-1/info", INFO | {"rated_kw": 50, "rig_number": 1})

    rounds = fleet.play(revise())
    assert fleet.state.run.engine.estimate.parameters.rated_kw[1] == 50
    # The battery is the aggregator's estimate, which should follow the revision.
    expected = {
        name: column
        for name, column in simulated(overrides, controller=AllOn).items()
        if "battery" not in name
    }
    assert {name: rounds[name] for name in expected} == expected


def test_a_controller_may_think_for_minutes(wire):
    async def think(work):
        await asyncio.sleep(200 * (fleet.state.run.next_round in (3, 13)))
        return work()

    fleet = Fleet(wire, SMALL, controller=AllOn())
    assert fleet.play(think=think) == simulated(SMALL, controller=AllOn)


def test_commands_wait_for_a_connection_that_was_lost_while_the_controller_thought(wire):
    async def think(work):
        link = fleet.session.link
        if fleet.state.run.next_round == 3 and link.ups == 1:
            link.go_down()
            asyncio.get_running_loop().call_later(2, link.go_up)
        return work()

    fleet = Fleet(wire, SMALL, controller=AllOn())
    assert fleet.play(think=think) == simulated(SMALL, controller=AllOn)


def test_a_broker_restart_is_named_and_true_power_is_kept(wire, caplog):
    fleet = Fleet(wire, SMALL)

    async def restart():
        await fleet.reach(5)
        await wire.outage(8)

    rounds = fleet.play(restart())
    assert (rounds["round"], sum(rounds["unmetered"])) == (list(range(1, 13)), 0)
    assert "max_queued" not in caplog.text
    assert "lost its connection" in causes(fleet, caplog)
    assert "max_queued" not in caplog.text


def test_a_frozen_host_is_named(wire, caplog):
    fleet = Fleet(wire, SMALL)

    async def freeze():
        await fleet.reach(5)
        wire.loses = lambda topic, payload: "aggregator/" not in topic
        await asyncio.sleep(10)
        wire.loses = lambda topic, payload: False

    fleet.play(freeze())
    assert "(h) fell silent" in causes(fleet, caplog)
    assert "max_queued" not in caplog.text


def test_lockstep_fails_when_every_host_has_left(wire):
    fleet = Fleet(wire, SMALL)

    async def host_for_a_while():
        host = asyncio.create_task(fleet.host())
        await fleet.reach(5)
        await stop(host)

    with pytest.raises(thermofleet.RunFailedError, match="every host"):
        fleet.play(host_for_a_while(), hosted=False)


def test_readings_that_never_arrive_end_the_run_with_their_cause(wire):
    wire.loses = lambda topic, payload: topic.endswith("hosts/reading")
    with pytest.raises(thermofleet.RunFailedError, match="readings never arrive"):
        Fleet(wire, SMALL).play()


def test_an_exception_in_the_background_ends_the_run(wire, monkeypatch):
    monkeypatch.setattr(RigServer, "_send_heartbeat", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Fleet(wire, SMALL).play()


@pytest.mark.parametrize("column", ["loads.rated_kw", "reports.temp_c", "arrivals.on", "written_off", "keys"])
def test_a_view_cannot_be_written_to(column):
    table, _, name = column.rpartition(".")
    simulation = thermofleet.Simulation("paper", SMALL)
    simulation.step(None)
    with pytest.raises(ValueError, match="read-only"):
        getattr(getattr(simulation.view, table, simulation.view), name)[:] = 0


def test_replacing_a_column_of_a_view_changes_no_score():
    class Scaling(AllOn):
        def learn(self, view):
            view.loads.rated_kw = view.loads.rated_kw / 2

    overrides = SMALL | {"signal.baseline_kw": "natural"}
    assert simulated(overrides, controller=Scaling) == simulated(overrides, controller=AllOn)
