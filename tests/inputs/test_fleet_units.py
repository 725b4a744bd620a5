"""A fleet file's units are converted or refused, its kinds read, and its rows accounted for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleet_core.loads.kinds import BUILT_IN
from tests.inputs.support import follow, plan_of, refusal_of, write
from thermofleet.inputs.fleet.units import UNITS, has_other_unit, split_unit
from thermofleet.inputs.fleet.values import fields_of

HOUSES = {"fleet.kind": "air-conditioner"}


@pytest.fixture
def read(tmp_path):
    def plan(text, scenario="summer", **keys):
        return plan_of("fleet", write(tmp_path, text), {"run.rounds": 2}, scenario, **keys)

    return plan


@pytest.mark.parametrize(
    ("scenario", "heading", "cells", "field", "expected"),
    [
        ("summer", "Floor Area (sq ft)", "2400|1100", "floor_area_m2", [222.97, 102.19]),
        ("summer", "area_ft²", '"2,400"|1100', "floor_area_m2", [222.97, 102.19]),
        ("summer", "SqFt", "2400|1100", "floor_area_m2", [222.97, 102.19]),
        ("summer", "floor_area_m2", "2400 sq. ft.|100 m²", "floor_area_m2", [222.97, 100]),
        ("summer", "tons", "5|2", "capacity_kw", [17.58, 7.03]),
        ("summer", "Cooling capacity (Btu/h)", "60000|24000", "capacity_kw", [17.58, 7.03]),
        ("winter", "capacity_kw", "5-ton|24 kBtu/h", "capacity_kw", [17.58, 7.03]),
        ("paper", "AC size (tons)", "5|2", "cooling_kw", [17.58, 7.03]),
        ("summer", "Rated power (W)", "3500|4.2 kW", "rated_kw", [3.5, 4.2]),
        ("summer", "EER", "12|10", "cop", [3.517, 2.931]),
        ("summer", "SEER", "14|16", "cop", [3.447, 3.751]),
        ("summer", "Setpoint", "77 °F|24 °C", "desired_c", [25, 24]),
        ("summer", "Setpoint", "77 F|68", "desired_c", [25, 20]),
        ("summer", "spread", "50%|100 %", "spread", [0.5, 1]),
        ("water-heaters", "Volume (gal)", "80|50", "volume_l", [302.83, 189.27]),
        ("water-heaters", "Tank size (imp gal)", "40|50", "volume_l", [181.84, 227.3]),
        ("water-heaters", "volume_l", "190 l|50 gallons", "volume_l", [190, 189.27]),
        ("water-heaters", "draw_gal_per_day", "50|80", "draw_l_per_day", [189.27, 302.83]),
        ("water-heaters", "mains_f", "50|59", "mains_c", [10, 15]),
    ],
)
def test_a_stated_unit_is_converted(read, scenario, heading, cells, field, expected):
    first, second = cells.split("|")
    columns = read(f"id,{heading}\na,{first}\nb,{second}\n", scenario).fleet_table.columns
    assert {name: one.tolist() for name, one in columns.items()} == {field: pytest.approx(expected, abs=0.01)}


def test_tons_serve_houses_and_paper_loads_in_one_file(read):
    plan = read("kind,tons\nAC,5\npaper,2\n")
    np.testing.assert_allclose(plan.fleet_table.columns["capacity_kw"], [17.5843, np.nan])
    np.testing.assert_allclose(plan.fleet_table.columns["cooling_kw"], [np.nan, 7.0337])
    assert "capacity_kw as 'tons' (converted from tons)" in plan.accounts[0]


@pytest.mark.parametrize(
    ("heading", "cell", "advice", "field", "expected"),
    [
        ("Heated area (sq ft)", 2400, "floor_area_m2=Heated area (sq ft)", "floor_area_m2", 222.97),
        ("Condenser tonnage", 5, "capacity_kw=Condenser tonnage", "capacity_kw", 17.58),
        ("Compressor power (W)", 3500, "rated_kw=Compressor power (W)", "rated_kw", 3.5),
    ],
)
def test_an_advised_flag_reads_the_headings_unit(tmp_path, heading, cell, advice, field, expected):
    line = f"--fleet {write(tmp_path, f'id,{heading}{chr(10)}a,{cell}')} --set fleet.kind=air-conditioner"
    columns = follow(line, f"--set 'fleet.columns.{advice}'").fleet_table.columns
    assert columns[field] == pytest.approx([expected], abs=0.01)


@pytest.mark.parametrize(
    ("heading", "field"),
    [
        ("R (K/W)", "resistance_c_per_kw"),
        ("UA", "resistance_c_per_kw"),
        ("C (MJ/K)", "capacitance_kwh_per_c"),
        ("Rated (hp)", "rated_kw"),
        ("HSPF", "cop"),
        ("SEER2", "cop"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_neither_advised_nor_read(tmp_path, heading, field):
    path = write(tmp_path, f"id,{heading}\na,3\n")
    assert f"={heading}" not in refusal_of("fleet", path)
    assert f"a unit that {field} cannot have" in refusal_of("fleet", path, columns={field: heading})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "id,rated_kw\na,3 kW\nb,3 tons\n",
            "line 3: '3 tons' in column 'rated_kw' is not a number in kW or W",
        ),
        ("id,Deadband\n,°F\na,2\n", "line 2: '°F' stands under 'Deadband'"),
        ("id,rated power\n,(hp)\na,2\n", "line 2: '(hp)' stands under"),
        ("id,rated_kw\na,3 MW\n", "line 2: '3 MW'"),
        ("id,Setpoint\na,72 F\nb,22 C\nc,23\n", "line 4: '23' has no unit"),
        ("kind,SEER\nAC,14\nheat pump,14\n", "line 3: SEER rates cooling"),
        ("id,kind,rated_kw\nh1,AC,3.5\nh2,HPWH,4.5\n", "line 3: 'HPWH' is not a kind"),
        ("Building,State,Ceiling\n1,TX,R-30\n2,ID,R-49\n3,OH,R-19\n", "line 1: no column is a load's field"),
    ],
)
def test_a_doubt_is_refused_at_its_line(tmp_path, text, expected):
    assert expected in refusal_of("fleet", write(tmp_path, text), HOUSES)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    field=st.sampled_from(fields_of(BUILT_IN.values())), spell=st.sampled_from([str, str.upper, str.title])
)
def test_a_fields_own_name_is_never_converted(field, spell):
    assert split_unit(spell(field), field)[1] in (None, UNITS[field][0])
    assert not has_other_unit(spell(field), field)


@pytest.mark.parametrize("heading", ["kind", "type", "device_type", "Appliance", "Load Category"])
def test_kinds_are_read_under_their_usual_headings_and_names(read, heading):
    plan = read(f"id,{heading},rated_kw\na,A/C,3.5\nb,Water Heater,4.5\nc,ASHP,3\nd,,3\n")
    assert plan.fleet_table.kinds == ["air-conditioner", "water-heater", "heat-pump", ""]
    assert "kind by the scenario: air-conditioner" in plan.accounts[0]


@pytest.mark.parametrize(("heading", "cell"), [("Heating", "heat pump"), ("type", "HPWH")])
def test_a_column_that_may_hold_kinds_is_not_ignored_in_silence(read, caplog, heading, cell):
    assert read(f"id,{heading},rated_kw\na,{cell},3\n").fleet_table.kinds is None
    assert f"column '{heading}' is ignored" in caplog.text


def test_a_file_of_tanks_is_not_run_as_air_conditioners(read, caplog):
    loads = read("id,Volume (gal),Setpoint (°F)\nt1,80,120\nt2,50,125\n").fleet_table
    assert loads.kinds == ["water-heater"] * 2
    assert "taken as water heaters" in caplog.text
    assert read("id,floor_area_m2,volume_l\nh1,120,190\n").fleet_table.kinds is None


def test_every_skipped_line_is_named(read, caplog):
    assert read("id,rated_kw\na,3\n#2,4\nElm 3,\nb,5\nTotal,12\n").fleet_table.ids == ["a", "b"]
    assert "lines 3 ('#2'), 4 ('Elm 3'), 6 ('Total')" in caplog.text


def test_rows_above_the_header_are_not_skipped_in_silence(read, caplog):
    assert read("z,3\nid,rated_kw\na,3\n").fleet_table.ids == ["a"]
    assert "line 2: this is read as the header, and all above it is skipped" in caplog.text


def test_idaho_is_a_state(read):
    text = "Building,State\n1,TX\n2,ID\n3,OH\n4,NY\n"
    assert read(text, columns={"id": "Building"}).fleet_table.ids == ["1", "2", "3", "4"]
