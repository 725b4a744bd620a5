"""A binary report means what the JSON one does, and is refused for the same reasons."""

import json
import math
import struct

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import thermofleet
from fleet_wire.protocol.binary_reports import is_binary
from fleet_wire.protocol.messages import MAX_HUB_PAYLOAD_BYTES, HubReport, decode
from fleet_wire.protocol.packing import binary_hub_reports, hub_reports
from tests.support.columns import full_rows
from tests.support.fleet import ROOT, client_of
from tests.support.processes import wait_until

REPORT = {
    "round": 12,
    "loads": [0, 2],
    "controllable_kw": [5.6, 0],
    "override_kw": [0, 4.8],
    "override": [0, 1],
}
REPORT |= {"temp_c": [22.1, -4.9], "on": [0, 1], "lockout_s": [60, 0], "command_round": [12, 11]}
REPORT |= {"power_kw": [0.1, 4.8], "min_on_s": [0, 30], "offset_c": [-1.5, 0], "opted_out": [0, 1]}
CODES = {"loads": "I", "command_round": "I", "on": "B", "override": "B", "opted_out": "B"}
BOUNDS = (-273, 0, 1000, 2e9)
ODD = {
    "d": [
        *BOUNDS,
        *(math.nextafter(at, side) for at in BOUNDS for side in (-1e99, 1e99)),
        math.nan,
        math.inf,
    ],
    "I": [0, 2, 3, 4999, 5000, 10**9, 10**9 + 1, 2**32 - 1],
    "B": [0, 1, 2, 255],
}


def packed(report):
    """As docs/reference/protocol.md says."""
    return {
        name: struct.pack(f"<{len(at)}{CODES.get(name, 'd')}", *at) if isinstance(at, list) else at
        for name, at in report.items()
    }


def read_alike(report, size=3):
    binary = binary_hub_reports(msgspec.msgpack.encode(packed(report)), 10, size)
    message = decode(HubReport, json.dumps(report).encode())
    plain = None if message is None else hub_reports(message, 10, size)
    assert (binary is None) == (plain is None), report
    for name, column in vars(plain).items() if plain else ():
        np.testing.assert_array_equal(getattr(binary, name), column, strict=True)
    return binary


def test_a_report_reads_as_in_json():
    assert full_rows(read_alike(REPORT | {"firmware": "1.2"}))[1] == (
        12,
        12,
        0,
        4.8,
        True,
        -4.9,
        True,
        0,
        11,
        4.8,
        30,
        0,
        True,
    )


@pytest.mark.parametrize("name", HubReport.model_fields)
def test_each_field_has_the_limits_that_it_has_in_json(name):
    without = {key: at for key, at in REPORT.items() if key != name}
    assert (read_alike(without, size=3 - (name == "loads")) is None) == HubReport.model_fields[
        name
    ].is_required()
    for value in (None, True, 0, 1, 1.0, 10**9, 10**9 + 1, "12345678" * 2):
        read_alike(REPORT | {name: value})
    for cell in ODD[CODES.get(name, "d")]:
        for cells in ([], [cell], [0, cell], [cell, 0], [0, 0, cell]):
            read_alike(REPORT | {name: cells})


def test_a_report_must_fit_its_hub_and_have_whole_cells_and_a_longest_size():
    assert read_alike(REPORT, size=2) is None
    assert read_alike({name: [] for name in REPORT} | {"round": 1}) is None
    for wrong in ({"temp_c": bytes(17)}, {"note": bytes(MAX_HUB_PAYLOAD_BYTES)}):
        assert binary_hub_reports(msgspec.msgpack.encode(packed(REPORT) | wrong), 0, 3) is None
    assert binary_hub_reports(b"\x81\xa1x" + b"\x91" * 100_000, 0, 3) is None


@given(st.data())
def test_a_damaged_report_is_sane_or_refused(data):
    payload = msgspec.msgpack.encode(packed(REPORT))
    at, patch = data.draw(st.integers(0, len(payload))), data.draw(st.binary(max_size=3))
    reports = binary_hub_reports(payload[:at] + patch + payload[at + data.draw(st.integers(0, 3)) :], 0, 3)
    if reports is not None:
        assert set(reports.load) <= {0, 1, 2}
        assert np.isfinite(reports.temp_c + reports.lockout_s + reports.power_kw()).all()


def test_a_run_with_binary_hubs_equals_simulate(broker):
    faults = [{"kind": kind, "rate": 0.1} for kind in ("drop", "duplicate", "corrupt")]
    keys = {
        "fleet.agents": 22,
        "fleet.hub_size": 10,
        "fleet.single_agents": 1,
        "fleet.hub_encoding": "binary",
    }
    keys |= {"run.rounds": 12, "faults": [*faults, {"kind": "delay", "delay_s": 2, "jitter_s": 2}]}
    with client_of(broker, f"{ROOT}/hubs/+/report") as listener:
        result = thermofleet.run("neighbourhood", keys, broker=broker.flag.partition("=")[2])
        wait_until(lambda: any(is_binary(payload) for _, payload in listener.heard), "a binary report")
    assert result.rounds.equals(thermofleet.simulate("neighbourhood", keys).rounds)
