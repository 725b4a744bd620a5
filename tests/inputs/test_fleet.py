import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from fleet_wire.protocol.messages import Info
from fleet_wire.protocol.packing import info_columns
from load_agent.population import populate
from tests.inputs.support import follow, plan_of, refusal_of, write
from tests.support.kinds import Code
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario, scenario_toml

CLEAN = "id,rated_kw,resistance_c_per_kw,desired_c\nhouse-a,4.5,2.125,22\n007,6,,24.5\n"
LAYOUTS = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "headings as people write them": CLEAN.replace(
        CLEAN.split()[0], "Load ID,Rated (kW),Resistance (°C/kW),Desired °C"
    ).encode("cp1252"),
    "title, notes and a total": "Our street, 2024\n\n"
    + CLEAN.replace("22\n", "22,,new roof\n,,,\n,,,,ask the owner\n")
    + "Total,10.5\nSource: a survey\n",
    "row of units": CLEAN.replace("\n", "\n,kW,°C/kW,°C\n", 1),
}


def loads_of(plan):
    fleet = plan.scenario.fleet
    return populate(fleet, plan.scenario.run.seed, range(fleet.agents), plan.fleet_table)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_given_values_hold_and_the_rest_are_drawn(tmp_path, layout):
    plan = plan_of("fleet", write(tmp_path, LAYOUTS[layout]), resistance_c_per_kw=[3, 4])
    loads = loads_of(plan)
    assert loads.roster.ids.tolist() == ["house-a", "007"]
    assert loads.parameters.rated_kw.tolist() == [4.5, 6]
    assert loads.parameters.desired_c.tolist() == [22, 24.5]
    assert loads.parameters.resistance_c_per_kw[0] == 2.125
    assert 3 <= loads.parameters.resistance_c_per_kw[1] <= 4
    for row in zip(*info_columns(loads.parameters).values(), strict=True):
        Info(**dict(zip(vars(loads.parameters), row, strict=True)))


def test_a_workbook_and_a_table_without_ids(tmp_path):
    pd.DataFrame({"rated_kw": [4.5, 6]}).to_excel(tmp_path / "fleet.xlsx")
    loads = loads_of(plan_of("fleet", tmp_path / "fleet.xlsx"))
    assert loads.roster.ids.tolist() == ["load-0", "load-1"]
    assert loads.parameters.rated_kw.tolist() == [4.5, 6]


def test_agents_takes_the_first_rows(tmp_path):
    path = write(tmp_path, CLEAN)
    assert loads_of(plan_of("fleet", path, agents=1)).roster.ids.tolist() == ["house-a"]
    assert "--agents 2 or fewer" in refusal_of("fleet", path, agents=3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (CLEAN.replace("2.125", "-2"), ["line 2", "resistance_c_per_kw is -2"]),
        (CLEAN.replace(",6,", ",6000,"), ["line 3", "rated_kw is 6000"]),
        (CLEAN.replace("24.5", "76"), ["line 3", "desired_c is 76", "°C"]),
        (CLEAN.replace("4.5,2", "big,2"), ["line 2", "'big'"]),
        (CLEAN.replace("007", "house-a"), ["line 3", "also on line 2"]),
        (CLEAN.replace("007", "a/#"), ["line 3", "MQTT topics"]),
        (CLEAN.replace("007", ""), ["line 3", "MQTT topics"]),
        (CLEAN.replace("rated_kw", "rated_hp"), ["line 1", "did you mean rated_kw"]),
        (CLEAN.replace("desired_c", "Rated kW"), ["line 1", "more than one column may be rated_kw"]),
        ("min_c,max_c\n20,21\n22,21\n", ["line 3", "must be in order"]),
        ("desired_c,min_c\n20,21\n", ["line 2", "must be in order"]),
        ("rated_kw,capacitance_kwh_per_c\n5,2\n900,0.001\n", ["line 3", "could cool its room"]),
        ("id,x,y\na,2,2\n", ["line 1", "no column is a load's field"]),
        ("id,rated_kw\n", ["no rows"]),
        ("1,2\n3,4\n", ["no header", "thermofleet init"]),
    ],
)
def test_a_bad_fleet_is_named_with_its_line(tmp_path, text, expected):
    message = refusal_of("fleet", write(tmp_path, text))
    assert [part for part in expected if part not in message] == [], message


def test_the_line_on_what_was_read_names_ignored_columns(tmp_path):
    plan = plan_of("fleet", write(tmp_path, "owner,cop\nAda,3\n"))
    assert "columns ignored: 'owner'" in plan.accounts[0]
    assert np.array_equal(plan.fleet_table.columns["cop"], [3])


@pytest.mark.parametrize("name", ["fleet.csv", "fleet.xlsx"])
def test_a_host_needs_neither_pandas_nor_the_other_files(tmp_path, name):
    frame = pd.DataFrame({"id": ["a", "b", "c"], "rated_kw": [4, 5, 6]})
    (frame.to_csv if name.endswith("csv") else frame.to_excel)(tmp_path / name, index=False)
    script = f"""
import sys
from thermofleet import simulate
from thermofleet.inputs.plan import resolve_fleet
from thermofleet.scenario.files import load_scenario
files = {{"fleet.file": {str(tmp_path / name)!r}, "signal.file": "absent", "weather.file": "absent"}}
fleet, table = resolve_fleet(load_scenario("paper", files))
simulate("regulation", {{"run.rounds": 3}})
print(fleet.agents, fleet.start, table.ids, "pandas" in sys.modules)
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output == "3 steady ['a', 'b', 'c'] False\n"


MIXED = """id,Kind,floor_area_m2,volume_l,rated_kw,Setpoint (°F)
a,Air conditioner,140,,,77
b,water_heater,,190,4.5,149
c,heat-pump,,,3.25,
d,,,,,68
"""


def test_each_row_may_be_of_its_own_kind_and_a_run_keeps_that(tmp_path):
    plan = plan_of("fleet", write(tmp_path, MIXED))
    loads = loads_of(plan)
    assert loads.parameters.kind.tolist() == [
        Code.AIR_CONDITIONER,
        Code.WATER_HEATER,
        Code.HEAT_PUMP,
        Code.PAPER,
    ]
    assert loads.parameters.desired_c[[0, 1, 3]].tolist() == [25, 65, 20]
    assert loads.parameters.rated_kw[[1, 2]].tolist() == [4.5, 3.25]
    designs = {stock.code: stock.design for stock in loads.stocks}
    assert designs[Code.WATER_HEATER].volume_l.tolist() == [190]
    alike = plan_of(
        "fleet",
        write(tmp_path, "id\na\n", "a.csv"),
        {"fleet.house.floor_area_m2": 140},
        kind="air-conditioner",
    )
    assert loads_of(alike).stocks[0].design.aperture_m2 == designs[Code.AIR_CONDITIONER].aperture_m2
    write(tmp_path, scenario_toml(plan.keep_inputs(tmp_path)), "scenario.toml")
    again = loads_of(make_plan(load_scenario(tmp_path)))
    np.testing.assert_equal(vars(again.parameters), vars(loads.parameters))


def test_a_file_of_kinds_alone(tmp_path):
    plan = plan_of("fleet", write(tmp_path, "type\nheat pump\nwater heater\n"), columns={"kind": "type"})
    assert plan.fleet_table.kinds == ["heat-pump", "water-heater"]


def test_columns_for_other_kinds_leave_a_paper_fleet_as_it_was(tmp_path, caplog):
    plan = plan_of("fleet", write(tmp_path, "kind,floor_area_m2,cop\nwindow unit,5,3\n"))
    assert (plan.fleet_table.kinds, list(plan.fleet_table.columns)) == (None, ["cop"])
    assert "column 'kind' is ignored" in caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            MIXED.replace("149", "302"),
            ["line 3", "desired_c is 150", "35 to 75 °C for the kind water-heater"],
        ),
        (MIXED.replace("140,", "140,190"), ["line 2", "air-conditioner has no volume_l"]),
        (MIXED.replace("heat-pump", "boiler"), ["line 4", "'boiler' is not a kind"]),
        (MIXED.replace("floor_area_m2", "Area (acres)"), ["line 1", "did you mean floor_area_m2"]),
        ("kind,max_c,deadband_c\nwater-heater,21,10\n", ["line 2", "must be from 20 to 75 °C"]),
    ],
)
def test_a_value_must_suit_its_kind(tmp_path, text, expected):
    message = refusal_of("fleet", write(tmp_path, text))
    assert [part for part in expected if part not in message] == [], message


def test_a_column_that_suits_no_house_can_be_left_out(tmp_path):
    path = write(tmp_path, "kind,R,rated_kw\nair-conditioner,2,3\n")
    house = follow(f"--fleet {path}", "--set fleet.columns.resistance_c_per_kw=none")
    assert list(house.fleet_table.columns) == ["rated_kw"]
    assert follow(f"--fleet {path}", "--set fleet.columns.kind=none").fleet_table.kinds is None
