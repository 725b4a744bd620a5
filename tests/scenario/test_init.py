import re
from pathlib import Path

import pandas as pd
import pytest

from thermofleet.inputs.starter import TEMPLATE
from thermofleet.scenario.explain import all_keys
from thermofleet.scenario.files import load_scenario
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
    text = re.sub(r"^# (?=\w+ = |\[\[)", "", TEMPLATE.read_text(), flags=re.MULTILINE)
    # These exclude others.
    given = {("run", "duration_s"), ("signal", "topic")}
    for _, key in given:
        text = text.replace(f"\n{key} =", f"\n# {key} =", 1)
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


@pytest.mark.parametrize("section", ["run", "fleet", "signal", "weather", "controller"])
def test_the_reference_lists_every_key(section):
    page = (Path(__file__).parents[2] / "docs" / "scenario.md").read_text()
    part = page.split(f"## `[{section}]`")[1].split("\n## ")[0]
    assert [key for key in all_keys(Scenario) if key[:-1] == (section,) and f"`{key[-1]}`" not in part] == []
