"""Offsets and opt-outs between a real aggregator and host, and to devices that no host emulates."""

import json

import pytest

from tests.process.test_checkpoint import path, resumed_rounds  # noqa: F401 (a fixture)
from tests.process.test_round_loop import simulated
from tests.process.test_telemetry_on_the_wire import HARSH, HUBS
from tests.support.fake_wire import INFO, REPORT, Fleet
from tests.support.fleet import ROOT

EVENT = {"start_s": 240, "end_s": 2400, "notice_s": 120, "reduction_share": 0.6}
RUN = HARSH | {"fleet.accepts": "offset", "fleet.tolerance_c": 2, "fleet.opt_out_share": 0.7}
RUN |= {"run.round_s": 120, "run.rounds": 26, "fleet.step_s": 30, "fleet.max_command_age_s": 300}
RUN |= {"signal.kind": "none", "signal.events": [EVENT], "run.history_s": "2d"}
MIXED = {"fleet.accepts": {"offset": 0.6, "on-off": 0.4}}


@pytest.mark.parametrize(
    "more",
    [{}, HUBS | MIXED, HUBS | {"fleet.hub_encoding": "binary", "controller.name": "setback"}],
    ids=["agents", "json hubs, mixed", "binary hubs, setback"],
)
def test_an_event_under_every_fault_runs_and_resumes_as_it_simulates(wire, path, more, caplog):  # noqa: F811
    rounds = resumed_rounds(wire, path, RUN | more, "field")
    assert rounds == simulated(RUN | more, "field")
    assert rounds["event_phase"][8] == rounds["event_phase"][19] == 2
    assert rounds["opted_out"][18] > 0
    assert sum(rounds["lockout_violations"]) == sum(rounds["min_on_violations"]) == 0
    assert "could not restore" not in caplog.text


def add_thermostat(wire, form, opts_out_in):
    """An outside thermostat that reports only in answer to a command. Returns the offsets that it gets."""
    me, offsets_c = f"{ROOT}/{form}/den", {}

    def send(leaf, fields):
        if form == "hubs":
            fields = {name: cell if name == "round" else [cell] for name, cell in fields.items()}
        wire.publish(f"{me}/{leaf}", fields | {"ids": ["den"]})

    def hear(topic, payload):
        if topic.endswith("aggregator/status") and payload == b"online":
            send("info", INFO | {"accepts": "offset", "tolerance_c": 3, "hold_s": 3600})
        elif topic == f"{me}/command":
            command = json.loads(payload)
            number, is_out = command["round"], command["round"] >= opts_out_in
            offsets_c[number] = (
                command.get("offset_c", [0])[0] if form == "hubs" else command.get("offset_c", 0)
            )
            news = {"round": number, "offset_c": 0 if is_out else offsets_c[number], "opted_out": is_out}
            send("report", REPORT | news)

    wire.listeners.append(hear)
    return offsets_c


@pytest.mark.parametrize("form", ["agents", "hubs"])
def test_an_outside_thermostat_gets_offsets_and_can_opt_out(wire, form):
    offsets_c = add_thermostat(wire, form, opts_out_in=6)
    event = {"start_s": 120, "end_s": 480, "notice_s": 120, "reduction_share": 0.3}
    keys = {"fleet.agents": 2, "run.round_s": 60, "run.rounds": 8, "signal.events": [event]}
    keys |= {"controller.name": "setback", "controller.options.ahead_c": 0.5}
    rounds = Fleet(wire, keys, "peak-event").play(loads=3)
    assert list(offsets_c.values()) == [-0.5] * 2 + [2] * 6
    assert rounds["opted_out"] == [0] * 5 + [1] * 3
    assert sum(rounds["unmetered"]) == 0


@pytest.mark.parametrize("offset_c", [b"NaN", b"1e999", b"101", b'"2"', b"[2]", b"null"])
def test_a_command_with_a_malformed_offset_is_discarded(wire, offset_c):
    keys = {"fleet.agents": 2, "fleet.accepts": "offset", "fleet.tolerance_c": 2, "run.rounds": 6}
    keys |= {"controller.name": "thermostat"}
    fleet = Fleet(wire, keys)

    async def send_it():
        await fleet.reach(2)
        wire.publish(f"{ROOT}/agents/load-0/command", b'{"round": 3, "on": false, "offset_c": %s}' % offset_c)

    assert fleet.play(send_it()) == simulated(keys)
    assert sum(fleet.table("network.csv")["commands_invalid"]) == 1
