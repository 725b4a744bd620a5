"""Other people's devices, and other people's garbage."""

import json
import sys
from pathlib import Path

import aiomqtt
import pytest

import thermofleet
from tests.support.fake_wire import INFO, REPORT
from tests.support.fleet import ROOT, client_of, rows_of, summary_of, wait_for_round
from tests.support.held import HELD

DEVICE = Path(__file__).parents[2] / "examples" / "device.py"


@pytest.mark.slow
def test_the_example_device_joins_a_paced_fleet_and_is_dispatched(processes, broker, out):
    run = processes.start("run", broker.flag, "--agents=10", "--speed=600", "--rounds=100000", "--out", out)
    wait_for_round(out)
    device = processes.spawn(sys.executable, DEVICE, broker.port)
    device.wait_for("told on, is on")
    device.wait_for("told off, is off")
    wait_for_round(out, lambda row: (row["loads"], row["reports"], row["unmetered"]) == (11, 11, 0))
    run.press_ctrl_c()
    run.finish(130)
    assert (summary_of(out)["agents"], summary_of(out)["lockout_violations"]) == (11, 0)


def test_a_fleet_of_external_devices_alone_meets_the_injected_faults(processes, broker, out):
    for name in ("one", "two"):
        processes.spawn(sys.executable, DEVICE, broker.port, name)
    processes.run("aggregator", broker.flag, "--agents=2", "--rounds=100", "--drop=0.3", "--out", out)
    commands, reports = summary_of(out)["messages"].values()
    assert commands["sent"] == 200
    assert reports["sent"] == commands["delivered"] == 200 - commands["dropped"]
    assert 0 < reports["dropped"] == reports["sent"] - reports["delivered"]
    assert summary_of(out)["unmetered_load_rounds"] == commands["dropped"] > 0


async def test_a_hub_of_someone_else_is_metered_by_its_reports_despite_a_late_will(processes, broker, out):
    hub = f"{ROOT}/hubs/street"
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.subscribe([(f"{hub}/command", 0), (f"{ROOT}/aggregator/status", 0)])
        aggregator = processes.start("aggregator", broker.flag, "--agents=3", "--rounds=30", "--out", out)
        expected_kw = []
        async for message in client.messages:
            if message.payload == b"online":
                info = {name: [value] * 3 for name, value in INFO.items()} | {"ids": ["a", "b", "c"]}
                await client.publish(f"{hub}/info", json.dumps(info))
                continue
            if message.payload == b"offline":
                break
            command = json.loads(message.payload)
            report = {name: [value] * 3 for name, value in REPORT.items()} | command
            await client.publish(f"{hub}/status", "offline")
            await client.publish(f"{hub}/report", json.dumps(report | {"controllable_kw": [4, 5, 6]}))
            expected_kw.append(sum(kw for kw, on in zip((4, 5, 6), command["on"], strict=True) if on))
    aggregator.finish()
    assert [row["power_kw"] for row in rows_of(out)] == expected_kw


def garbage():
    spoilt = [{"temp_c": float("nan")}, {"controllable_kw": -1}, {"override_kw": 900}, {"round": 10**6}]
    junk = [b"", b"\xff\x00", b"[]", b"not JSON", b"[" * 3000, b" " * 2**19]
    yield from ((f"{ROOT}/agents/load-1/report", json.dumps(REPORT | change)) for change in spoilt)
    yield f"{ROOT}/agents/nobody/report", json.dumps(REPORT)
    yield f"{ROOT}/agents/no!body/info", json.dumps(INFO)
    yield f"{ROOT}/agents/load-1/info", json.dumps(INFO)
    for topic in ("agents/load-1/report", "agents/x/info", "agents/load-1/status", "hubs/hub-0/report"):
        yield from ((f"{ROOT}/{topic}", payload) for payload in junk)
    for topic in ("hosts/hello", "hosts/reading", "hosts/gone", "aggregator/claim"):
        yield from ((f"{ROOT}/rig/{topic}", payload) for payload in junk)


def garbage_for_loads():
    yield from ((f"{ROOT}/rig/aggregator/{leaf}", b"{") for leaf in ("tick", "pulse", "briefing", "stop"))
    yield f"{ROOT}/agents/load-2/command", json.dumps({"round": 10**6, "on": True})
    for topic in ("agents/load-2/command", "hubs/hub-0/command"):
        yield from ((f"{ROOT}/{topic}", payload) for payload in (b"on", b'{"round":1}', b" " * 2**19))
    yield f"{ROOT}/hubs/hub-0/command", json.dumps({"round": 1, "loads": [99], "on": [True]})


@pytest.mark.slow
def test_garbage_is_counted_and_changes_nothing(processes, broker, out, release):
    fleet = ("--agents=12", "--hub-size=6", "--set=fleet.single_agents=6", *HELD)
    with client_of(broker) as stranger:
        stranger.publish(f"{ROOT}/agents/load-3/command", '{"round":1,"on":true}', 1, True).wait_for_publish()
        run = processes.start("run", broker.flag, *fleet, "--out", out)
        wait_for_round(out)
        for topic, payload in [*garbage(), *garbage_for_loads()]:
            stranger.publish(topic, payload)
        stranger.publish(f"{ROOT}/done", qos=1).wait_for_publish()
        release()
        output = run.finish()
    expected = thermofleet.simulate(out, out=out.with_name("memory")).folder
    assert (out / "rounds.csv").read_text() == (expected / "rounds.csv").read_text()
    commands, reports = summary_of(out)["messages"].values()
    assert reports["invalid"] == reports["stray"] == len(list(garbage()))
    assert commands["invalid"] == commands["stray"] == len(list(garbage_for_loads())) + 1
    assert 1 <= output.count("Warning: discarded") <= 2
    assert "two devices use the id of agents/load-1" in output


@pytest.mark.parametrize("numbers", [[3, 4, 5, 6, 7, 8], [1, 2, 3, 4, 5, 6], [50, 60, 70, 80, 90, 100]])
async def test_no_message_shortens_the_example_devices_lockout(processes, broker, numbers):
    me = f"{ROOT}/agents/my-house"
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:

        async def next_on(leaf):
            return await anext(
                one.payload async for one in client.messages if one.topic.matches(f"{me}/{leaf}")
            )

        async def runs_when_told(number, on):
            await client.publish(f"{me}/command", json.dumps({"round": number, "on": on}))
            return json.loads(await next_on("report"))["on"]

        await client.subscribe(f"{me}/#")
        processes.spawn(sys.executable, DEVICE, broker.port)
        await next_on("status")
        assert [await runs_when_told(1, True), await runs_when_told(2, False)] == [True, False]
        await client.publish(f"{ROOT}/aggregator/status", "online")
        assert [await runs_when_told(number, True) for number in numbers] == [False] * 5 + [True]
