import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from fleet_wire.protocol.messages import Info
from fleet_wire.protocol.packing import info_columns
from load_agent.population import populate
from tests.inputs.support import plan_of, refusal_of, write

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
        (CLEAN.replace("rated_kw", "rated_w"), ["line 1", "did you mean rated_kw"]),
        (CLEAN.replace("desired_c", "Rated kW"), ["line 1", "two columns are rated_kw"]),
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
