"""A hub's message gives the same table whether it is read as rows or as arrays."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from fleet_wire.protocol.messages import Command, HubCommand, HubReport, Report, decode
from fleet_wire.protocol.packing import hub_commands, hub_reports, hub_rows
from fleet_wire.protocol.tables import Commands, Reports
from tests.support.columns import full_rows

FIRST, SIZE = 10, 3
FLAGS = ("on", "override", "opted_out")


@st.composite
def messages(draw, model):
    """Any optional field may be missing, and the rows need not fit the hub."""
    count, fields = draw(st.integers(0, SIZE + 1)), {"round": 7}
    for name, field in model.model_fields.items():
        if name != "round" and (field.is_required() or draw(st.booleans())):
            cell = st.booleans() if name in FLAGS else st.integers(0, SIZE)
            fields[name] = draw(st.lists(cell, min_size=count, max_size=count))
    return decode(model, json.dumps(fields).encode())


def assert_alike(rows, arrays, table):
    assert (rows is None) == (arrays is None)
    assert rows is None or full_rows(table.from_rows(rows)) == full_rows(arrays)


@settings(max_examples=60)
@given(messages(HubReport))
def test_reports(message):
    assert_alike(hub_rows(message, Report, FIRST, SIZE), hub_reports(message, FIRST, SIZE), Reports)


@settings(max_examples=40)
@given(messages(HubCommand))
def test_commands(message):
    assert_alike(hub_rows(message, Command, FIRST, SIZE), hub_commands(message, FIRST, SIZE), Commands)
