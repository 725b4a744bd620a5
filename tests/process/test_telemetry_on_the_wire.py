"""Rare reports between a real aggregator and host, and from devices that no host emulates."""

import asyncio

import numpy as np
import pytest

from fleet_wire.protocol.binary_reports import encode_binary
from tests.process.test_checkpoint import path, resumed_rounds  # noqa: F401 (a fixture)
from tests.process.test_round_loop import simulated
from tests.support.fake_wire import INFO, REPORT, Fleet
from tests.support.fleet import ROOT

EVERY_FAULT = [
    {"kind": "drop", "rate": 0.1},
    {"kind": "burst", "rate": 0.1, "burst_rounds": 3},
    {"kind": "delay", "loads": 0.5, "delay_s": 40, "jitter_s": 40},
    {"kind": "duplicate", "rate": 0.1},
    {"kind": "corrupt", "rate": 0.1},
    {"kind": "partition", "loads": 0.5, "start_s": 200, "end_s": 400},
    {"kind": "reboot", "loads": 0.5, "start_s": 500, "end_s": 700},
    {"kind": "outage", "start_s": 900, "end_s": 1000},
]
HARSH = {"fleet.agents": 24, "run.round_s": 30, "run.rounds": 50, "faults": EVERY_FAULT}
HARSH |= {"fleet.telemetry.temp_noise_c": 0.1, "fleet.overrides_per_load_hour": 0.5}
HUBS = {"fleet.hub_size": 7, "fleet.single_agents": 3}
MIX = {"fleet.kind": "paper", "fleet.mix": dict.fromkeys(("paper", "air-conditioner", "water-heater"), 1 / 3)}


@pytest.mark.parametrize(
    "more", [{}, HUBS | MIX, HUBS | {"fleet.hub_encoding": "binary", "controller.name": "priority-stack"}]
)
def test_field_with_every_fault_runs_and_resumes_as_it_simulates(wire, path, more):  # noqa: F811
    rounds = resumed_rounds(wire, path, HARSH | more, "field")
    assert rounds == simulated(HARSH | more, "field")
    assert sum(rounds["starts"]) > 10
    assert sum(rounds["lockout_violations"]) == sum(rounds["min_on_violations"]) == 0


RARE = {"report_every_s": 600, "report_on_change": True}
UNASKED = {name: value for name, value in REPORT.items() if name != "round"}
BESIDE_HOUSES = {"fleet.agents": 2, "fleet.kind": "air-conditioner", "run.round_s": 60, "run.rounds": 30}


async def rare_device(fleet, news, form="agent", info=INFO | RARE):
    """It reports with its `info`, and then what `news` has for a round, while that round lasts."""
    me = f"{ROOT}/{'agents' if form == 'agent' else 'hubs'}/rare"

    def send(leaf, fields):
        if form == "binary" and leaf == "report":
            numbered = encode_binary(1, {name: np.array([value]) for name, value in fields.items()})
            fields = bytes([numbered[0] - 1]) + numbered[len(b"?\xa5round\x01") :]
        elif form != "agent":
            fields = {name: [value] for name, value in fields.items()} | {"ids": ["rare"]}
        fleet.wire.publish(f"{me}/{leaf}", fields)

    def greet(topic, payload):
        if topic.endswith("aggregator/status") and payload == b"online":
            send("info", info)
            send("report", UNASKED)

    fleet.wire.listeners.append(greet)
    for number, changes in news.items():
        await fleet.reach(number)
        for change in changes:
            await asyncio.sleep(0.2)
            send("report", UNASKED | change)


@pytest.mark.parametrize("form", ["agent", "hub", "binary"])
def test_a_rare_device_is_metered_between_its_reports_until_it_is_overdue(wire, form):
    fleet = Fleet(wire, BESIDE_HOUSES, speed=60)
    news = {5: [{"power_kw": 5}, {"on": False, "power_kw": 2}], 12: [{"controllable_kw": 4}]}
    rounds = fleet.play(rare_device(fleet, news, form), loads=3)
    # Round 12's report holds for the 10 rounds that were announced, and for 3 more.
    assert rounds["paper_kw"] == [5] * 4 + [2] + [0] * 6 + [4] * 14 + [0] * 5
    assert rounds["unmetered"] == [0] * 25 + [1] * 5
    network = fleet.table("network.csv")
    assert sum(network["missed_deadline"]) == sum(network["reports_invalid"]) == 0
    assert sum(network["commands_delivered"]) == sum(network["commands_sent"]) == 90
    assert fleet.state.run.engine.estimate.newest.controllable_kw[2] == 4


def test_lockstep_does_not_wait_for_a_rare_device_and_says_so(wire, caplog):
    fleet = Fleet(wire, BESIDE_HOUSES)
    fleet.play(rare_device(fleet, {}), loads=3)
    commands_s = wire.times_of("rare/command")
    assert commands_s[-1] - commands_s[0] < 0.5
    assert caplog.text.count("run with --speed 1") == 1


@pytest.mark.parametrize(
    ("on_change", "restart_round", "violations"), [(True, 7, 1), (True, 14, 0), (False, 7, 0)]
)
def test_the_audit_allows_for_when_a_rare_device_reports(wire, on_change, restart_round, violations):
    fleet = Fleet(wire, BESIDE_HOUSES, speed=60)
    info = INFO | RARE | {"report_on_change": on_change, "lockout_s": 480}
    news = {5: [{"on": False}], restart_round: [{"on": True}]}
    assert sum(fleet.play(rare_device(fleet, news, info=info), loads=3)["lockout_violations"]) == violations


def test_an_emulated_load_must_name_the_round(wire):
    fleet = Fleet(wire, BESIDE_HOUSES)

    async def pose_as_one():
        await fleet.reach(3)
        wire.publish(f"{ROOT}/agents/load-0/report", UNASKED)

    assert fleet.play(pose_as_one()) == simulated(BESIDE_HOUSES)
    assert sum(fleet.table("network.csv")["reports_invalid"]) == 1


@pytest.mark.parametrize(
    "wrong", [{"controllable_kw": [900]}, {"override_kw": [900]}, {"power_kw": [900]}, {"loads": [2]}]
)
def test_a_hubs_short_report_is_checked_like_a_long_one(wire, wrong):
    overrides = BESIDE_HOUSES | {"fleet.hub_size": 2, "run.rounds": 5}
    fleet = Fleet(wire, overrides)

    async def send_it():
        await fleet.reach(3)
        columns = {name: [value] for name, value in UNASKED.items()}
        wire.publish(f"{ROOT}/hubs/hub-0/report", columns | {"round": 3, "loads": [1]} | wrong)

    assert fleet.play(send_it()) == simulated(overrides)
    assert sum(fleet.table("network.csv")["reports_invalid"]) == 1
