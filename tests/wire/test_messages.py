import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet_core.errors import BadInputError
from fleet_core.loads.kinds import KIND_LABELS
from fleet_core.loads.parameters import FIRST_ORDER_FIELDS, Parameters
from fleet_wire.faults.channel import Transmission
from fleet_wire.mqtt.access import Address
from fleet_wire.protocol import messages
from fleet_wire.protocol.messages import HubReport, Report, decode
from fleet_wire.protocol.packing import Layout, hub_reports, info_fields, info_values
from fleet_wire.protocol.tables import Reports
from fleet_wire.protocol.tally import Tally
from fleet_wire.rig import messages as rig
from load_agent.population import populate
from load_agent.settings import FleetSettings
from tests.support.columns import full_rows
from tests.support.kinds import Code

REPORT = {"round": 1, "controllable_kw": 5.0, "override_kw": 0.0, "override": False, "temp_c": 22.0}
REPORT |= {"on": True, "lockout_s": 0.0, "power_kw": 4.0, "min_on_s": 0.0}
MODELS = [
    *(
        getattr(messages, name)
        for name in ("Info", "Command", "Report", "HubInfo", "HubCommand", "HubReport")
    ),
    *rig.RigMessage.__subclasses__(),
]
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
values = scalars | st.lists(scalars, max_size=3)


@pytest.mark.parametrize("model", MODELS)
@given(data=st.data())
def test_anything_decodes_to_a_message_or_to_none(model, data):
    shaped = st.fixed_dictionaries(dict.fromkeys(model.model_fields, values)).map(json.dumps).map(str.encode)
    assert isinstance(decode(model, data.draw(st.binary() | shaped)), model | None)


@given(st.sampled_from(list(REPORT)), values)
def test_a_report_that_decodes_is_sane(field, value):
    report = decode(Report, json.dumps(REPORT | {field: value}).encode())
    if report is not None:
        assert all(math.isfinite(number or 0) for number in vars(report).values())
        assert report.round >= 1
        assert 0 <= report.controllable_kw <= 1000
        assert 0 <= report.override_kw <= 1000
        assert 0 <= (report.power_kw or 0) <= 1000


def test_unknown_fields_are_ignored_and_flags_may_be_numbers():
    report = decode(Report, json.dumps(REPORT | {"firmware": "1.2", "on": 1, "override": 0}).encode())
    assert (report.on, report.override, report.command_round) == (True, False, 0)


def test_the_fields_of_a_report_are_in_the_order_of_the_columns():
    shuffled = json.dumps(dict(reversed(REPORT.items()))).encode()
    fields = ["mean_kw" if name == "power_kw" else name for name in vars(decode(Report, shuffled))]
    assert ["load", *fields] == list(Reports.__dataclass_fields__)


rows = st.tuples(
    st.integers(0, 6), st.integers(1, 3), st.floats(0, 9), st.floats(0, 9), st.booleans(),
    st.floats(-40, 60), st.booleans(), st.floats(0, 300), st.integers(0, 3),
    st.floats(0, 9), st.floats(0, 180), st.floats(10, 32), st.floats(-3, 3), st.booleans(),
)  # fmt: skip


@given(st.lists(rows, max_size=20), st.lists(rows, max_size=3))
def test_reports_cross_the_wire_exactly_and_corrupted_ones_do_not_parse(intact, corrupted):
    layout = Layout(["agents/a", "hubs/b", "agents/c", "hubs/d"], [1, 3, 1, 2])
    sent = Transmission(Reports.from_rows(intact), Reports.from_rows(corrupted), Tally())
    arrived, invalid = [], 0
    for device, payload in layout.payloads(sent):
        first, size = int(layout.firsts[device]), int(layout.sizes[device])
        message = decode(Report if size == 1 else HubReport, payload)
        if message is None:
            invalid += 1
        else:
            arrived += (
                [(first, *vars(message).values())]
                if size == 1
                else full_rows(hub_reports(message, first, size))
            )
    assert np.array_equal(sorted(arrived), sorted(intact))
    assert invalid == len(corrupted)


def test_a_report_of_the_release_draws_by_the_papers_formula_and_is_sent_as_it_was():
    reports = Reports.from_rows([(0, 1, 5.0, 0.0, False, 22.0, True, 0.0, 1)])
    ((_, payload),) = Layout(["agents/a"], [1]).payloads(
        Transmission(reports, Reports.from_rows([]), Tally())
    )
    assert json.loads(payload).keys() == REPORT.keys() - {"power_kw", "min_on_s"} | {"command_round"}
    assert Reports.from_rows([(0, *vars(decode(Report, payload)).values())]).power_kw() == [5.0]


@pytest.mark.parametrize(
    "keys", [{}, {"tolerance_c": 2}, {"tolerance_c": 2, "accepts": {"offset": 0.5, "on-off": 0.5}}]
)
def test_the_info_of_every_kind_crosses_the_wire_exactly(keys):
    fleet = FleetSettings(agents=8, mix=dict.fromkeys(KIND_LABELS, 0.25), **keys)
    loads = populate(fleet, 1, range(8)).parameters
    hub = decode(messages.HubInfo, json.dumps({"ids": list("abcdefgh"), **info_fields(loads)}).encode())
    assert full_rows(Parameters(*info_values(hub))) == full_rows(loads)
    for at, row in enumerate(full_rows(loads)):
        fields = {name: cell for name, (cell,) in info_fields(loads.take([at])).items()}
        assert full_rows(Parameters(*info_values(decode(messages.Info, json.dumps(fields).encode())))) == [
            row
        ]


@pytest.mark.parametrize("hub", [False, True])
def test_an_info_of_the_release_is_a_paper_load_with_the_scenarios_lockout(hub):
    fields = dict(zip(FIRST_ORDER_FIELDS, [2.0, 2.0, 5.6, 2.5, 22.0, 21.0, 23.0], strict=True))
    if hub:
        fields = {"ids": ["a"], **{name: [value] for name, value in fields.items()}}
    info = decode(messages.HubInfo if hub else messages.Info, json.dumps(fields).encode())
    assert full_rows(Parameters(*info_values(info)).with_lockout(300))[0][7:15] == (
        Code.PAPER,
        300,
        0,
        0,
        0,
        0,
        False,
        None,
    )


@given(st.text() | st.text().map("mqtt://{}".format))
def test_an_address_parses_to_one_that_prints_as_itself_or_is_refused(url):
    try:
        address = Address.parse(url)
    except BadInputError:
        return
    assert Address.parse(str(address)) == address
