"""A fault that names no load says so."""

import pytest

import thermofleet
from fleet_wire.faults.model import Fault
from fleet_wire.faults.names import check_load_names
from fleet_wire.protocol.tables import Roster

FLEET = Roster.join([Roster.of(["load-0", "den"]), Roster.of(["load-2", "load-3"], "hub-0")])


def check(loads, per="load", **options):
    check_load_names([Fault(kind="outage"), Fault(kind="reboot", loads=loads, per=per)], FLEET, **options)


@pytest.mark.parametrize(
    ("loads", "per"), [(["dne"], "load"), ([4], "load"), ([], "load"), (["hub-0"], "load"), ([2], "hub")]
)
def test_a_fault_that_names_nothing_is_refused(loads, per):
    with pytest.raises(thermofleet.BadInputError, match=r"faults\.1\.loads: .* touches nothing"):
        check(loads, per)


@pytest.mark.parametrize(("loads", "per"), [(["den", 3], "load"), (["hub-0", "den"], "hub"), (0.5, "load")])
def test_known_names_pass_in_silence(loads, per, caplog):
    check(loads, per)
    assert not caplog.text


@pytest.mark.parametrize(("loads", "refuse"), [(["den", "dne"], True), (["dne"], False)])
def test_otherwise_an_unknown_name_is_warned_of(loads, refuse, caplog):
    check(loads, refuse=refuse)
    assert "no load dne," in caplog.text


@pytest.mark.parametrize("runner", [thermofleet.simulate, thermofleet.run])
def test_numbers_with_a_fleet_file_are_refused_before_any_file_is_made(runner, tmp_path):
    (tmp_path / "fleet.csv").write_text("id,rated_kw\nden,5\nloft,6\n")
    overrides = {"fleet.file": tmp_path / "fleet.csv", "faults": [{"kind": "partition", "loads": [1]}]}
    with pytest.raises(thermofleet.BadInputError, match=r"no load load-1.* such as den, loft"):
        runner("paper", overrides, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
