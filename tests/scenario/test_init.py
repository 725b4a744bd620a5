import re
from pathlib import Path

import pandas as pd
import pytest

from thermofleet.inputs.fleet.advice import kinds_in
from thermofleet.inputs.plan import make_plan
from thermofleet.inputs.starter import TEMPLATE, fleet_text, scenario_text, write_new
from thermofleet.scenario.explain import all_keys
from thermofleet.scenario.files import built_in_names, load_scenario
from thermofleet.scenario.model import Scenario


def test_the_starter_is_the_papers_experiment_and_is_never_overwritten(processes, tmp_path):
    processes.run("init")
    path = tmp_path / "scenario.toml"
    assert load_scenario(path, {"name": "paper"}).model_dump() == load_scenario("paper").model_dump()
    path.write_text("mine")
    assert "already exists" in processes.refusal("init")
    assert path.read_text() == "mine"


def test_a_refusal_writes_neither_file(processes, tmp_path):
    (tmp_path / "fleet.csv").write_text("mine")
    assert "fleet.csv" in processes.refusal("init", "new.toml", "--fleet", "fleet.csv")
    assert not (tmp_path / "new.toml").exists()
    assert (tmp_path / "fleet.csv").read_text() == "mine"


def test_the_example_fleet_drives_a_run(processes, tmp_path):
    processes.run("init", "studies/my.toml", "--fleet", 'data/my "houses".csv')
    processes.run("simulate", "studies/my.toml", "--rounds", 3, "--out", "run")
    written = pd.read_csv(tmp_path / "data" / 'my "houses".csv', index_col=0)
    assert written.equals(pd.read_csv(tmp_path / "run" / "loads.csv", index_col=0)[written.columns])


def test_the_starter_holds_every_key_and_each_can_be_switched_on(tmp_path):
    text = re.sub(r"^# (?=\w+ = |\[(?!signal.openadr))", "", TEMPLATE.read_text(), flags=re.MULTILINE)
    # These exclude others, or need a kind of one's own.
    given = {
        ("run", "duration_s"),
        ("signal", "topic"),
        ("fleet", "options"),
        ("settlement", "control_share"),
    }
    for _, key in given:
        text = text.replace(f"\n{key} =", f"\n# {key} =", 1)
    text = text.replace("baseline_kw = 2400", 'baseline_kw = "forecast"')
    openadr = re.search(r"^# \[signal.openadr\]\n(.+\n)+", text, flags=re.MULTILINE)[0]
    (tmp_path / "all.toml").write_text(text.replace(openadr, ""))
    (tmp_path / "openadr.toml").write_text(openadr.removeprefix("# "))
    scenario = load_scenario(tmp_path / "all.toml")

    def gather(section, path):
        for key in getattr(section, "model_fields_set", ()):
            given.add((*path, key))
            value = getattr(section, key)
            for entry in value if isinstance(value, tuple) else [value]:
                gather(entry, (*path, key))

    gather(scenario, ())
    gather(load_scenario(tmp_path / "openadr.toml"), ())
    assert given == set(all_keys(Scenario))


@pytest.mark.parametrize(
    "section", ["run", "fleet", "signal", "weather", "controller", "events", "settlement", "prices"]
)
def test_the_reference_lists_every_key(section):
    page = (Path(__file__).parents[2] / "docs" / "reference" / "scenario.md").read_text()
    part = page.split(f"## `[{section}]`")[1].split("\n## ")[0]
    assert [key for key in all_keys(Scenario) if key[:-1] == (section,) and f"`{key[-1]}`" not in part] == []


@pytest.mark.parametrize("name", built_in_names())
def test_a_starter_is_its_built_in_scenario_and_its_fleet_has_the_same_kinds(tmp_path, name):
    path, fleet, built_in = tmp_path / "my.toml", tmp_path / "loads.csv", load_scenario(name)
    path.write_text(scenario_text(path, None, name), encoding="utf-8")
    assert load_scenario(path, {"name": name}).model_dump() == built_in.model_dump()
    write_new({fleet: fleet_text(name)})
    path.write_text(scenario_text(path, fleet, name), encoding="utf-8")
    plan = make_plan(load_scenario(path))
    assert kinds_in(plan.scenario.fleet, plan.fleet_table) == {
        built_in.fleet.kinds()[code] for code in built_in.fleet.shares()
    }


def test_a_fleet_table_alone_suits_the_scenario_that_capacity_starts_from(processes):
    assert "thermofleet simulate summer --fleet houses.csv" in processes.run("init", "--fleet", "houses.csv")
    assert "200 loads" in processes.run("simulate", "summer", "--fleet", "houses.csv", "--rounds", 2)


def test_from_takes_a_built_in_name(processes, tmp_path):
    assert "water-heaters" in processes.refusal("init", "--from", "spring")
    processes.run("init", "--from", "winter")
    assert load_scenario(tmp_path / "scenario.toml").fleet.kind == "heat-pump"
