"""The fast decoder takes and refuses exactly what the pydantic models do."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet_wire.protocol import fast_decoding
from fleet_wire.protocol.fast_decoding import FastDecoder, field_values
from fleet_wire.protocol.messages import (
    MAX_AGENT_PAYLOAD_BYTES,
    MAX_HUB_PAYLOAD_BYTES,
    Command,
    HubCommand,
    HubReport,
    Report,
    decode,
)

REPORT = {"controllable_kw": 5.4928, "override_kw": 0.0, "override": False, "temp_c": -21.2871, "on": True}
REPORT |= {"lockout_s": 0.0, "command_round": 11, "power_kw": 4.0, "min_on_s": 60.0}
PLAIN = {
    Command: {"round": 12, "on": True},
    Report: {"round": 12, **REPORT},
    HubCommand: {"round": 12, "loads": [0, 2], "on": [True, False]},
    HubReport: {"round": 12, "loads": [0, 2], **{name: [cell, cell] for name, cell in REPORT.items()}},
}
DECODERS = {model: FastDecoder(model) for model in PLAIN}
BOUNDS = (-273, 0, 1, 1000, 5000, 10**9, 2 * 10**9, 2**63, 2**64)
CELLS = [
    *(json.dumps(bound + step) for bound in BOUNDS for step in (-1, 0, 0.0, 1)),
    *(json.dumps(math.nextafter(bound, side)) for bound in BOUNDS for side in (-math.inf, math.inf)),
    *("true", "false", "null", "NaN", "Infinity", "-Infinity", "1e400", "1e-400", "1E2", "1e0", "-0", "-0.0"),
    *("01", "1.", ".5", "+1", "1e", "0x1", '"1"', '"on"', '"\\ud800"', "[]", "[1]", "{}", "", "9" * 400),
]


def assert_agrees(model, payload):
    most_bytes = MAX_AGENT_PAYLOAD_BYTES if model in (Command, Report) else MAX_HUB_PAYLOAD_BYTES
    slow, fast = decode(model, payload, most_bytes), DECODERS[model].decode(payload)
    assert (fast and field_values(fast)) == (slow and tuple(vars(slow).values())), payload


@pytest.mark.parametrize("model", PLAIN)
def test_a_plain_message_does_not_need_pydantic(model, monkeypatch):
    monkeypatch.delattr(fast_decoding, "decode")
    message = DECODERS[model].decode(json.dumps(PLAIN[model]).encode())
    assert {name: getattr(message, name) for name in PLAIN[model]} == PLAIN[model]


@pytest.mark.parametrize("model", PLAIN)
def test_they_agree_on_odd_values_and_at_every_bound(model):
    for name in (*PLAIN[model], "unknown"):
        assert_agrees(
            model, json.dumps({key: at for key, at in PLAIN[model].items() if key != name}).encode()
        )
        for cell in CELLS:
            for value in (cell, f"[{cell}]", f"[{cell},{cell}]", f"[{cell},{cell},{cell}]"):
                assert_agrees(model, json.dumps(PLAIN[model] | {name: "?"}).replace('"?"', value).encode())
                assert_agrees(model, f'{json.dumps(PLAIN[model])[:-1]},"{name}":{value}}}'.encode())


@pytest.mark.parametrize("model", PLAIN)
@given(st.data())
def test_they_agree_on_damaged_payloads(model, data):
    payload = json.dumps(PLAIN[model]).encode()
    start = data.draw(st.integers(0, len(payload)))
    patch = data.draw(
        st.binary(max_size=2) | st.text('0123456789.eE-+,:"[]{} \n\f\\', max_size=3).map(str.encode)
    )
    assert_agrees(model, payload[:start] + patch + payload[start + data.draw(st.integers(0, 2)) :])


@given(st.floats(-300, 1100).map(repr) | st.integers(0, 10**40).map("21.{}".format))
def test_they_read_a_number_to_the_same_bits(text):
    assert_agrees(Report, json.dumps(PLAIN[Report] | {"temp_c": "?"}).replace('"?"', text).encode())


@pytest.mark.parametrize(("model", "most_bytes"), [(Command, 4096), (HubCommand, 1_500_000)])
def test_a_payload_has_a_longest_size(model, most_bytes):
    payload = json.dumps(PLAIN[model]).encode()
    assert DECODERS[model].decode(payload.ljust(most_bytes)) is not None
    assert DECODERS[model].decode(payload.ljust(most_bytes + 1)) is None
