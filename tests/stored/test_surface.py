"""Every name, flag and key of each release is still there. Additions pass, and removals fail."""

import functools
import importlib
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import thermofleet
from tests.stored.release import in_every_release, name_of, stored_paths

HERE = Path(__file__).parent
SURFACES = {name_of(path.parent): json.loads(path.read_text()) for path in stored_paths("surface.json")}
SMALL = {"fleet.agents": 3, "run.rounds": 2}
VARIABLE = r"THERMOFLEET_[A-Z_]*[A-Z]"
# Listed by 0.2.0, but always refused. tests/process/test_command_line.py checks that they still are.
REFUSED_FLAGS = {
    "thermofleet simulate": ("--signal-topic", "--openadr"),
    "thermofleet capacity": ("--signal-topic", "--openadr", "--endless"),
}
REPORT_ROW = "load round controllable_kw override_kw override temp_c on lockout_s command_round"
ROWS = {
    "view.loads": "resistance_c_per_kw capacitance_kwh_per_c rated_kw cop desired_c min_c max_c",
    "view.reports": REPORT_ROW,
    "view.arrivals": REPORT_ROW,
}
DOCUMENTED_MODULES = {
    "aggregator.optimum": "RoundLoss relaxed_optimum rounded",
    "aggregator.bounds": "Problem RoundLoss lipschitz_moduli split_bound rounding_bound any_horizon_bound "
    "one_horizon_bound longest_horizon finite_time_bound",
    "aggregator.loss": "RoundLoss",
}


def released(section):
    """A test case for each name and value in this section of any release's surface."""
    return [
        pytest.param(name, value, id=f"{release}/{name}")
        for release, surface in SURFACES.items()
        for name, value in surface.get(section, {}).items()
    ]


class Onlooker(thermofleet.Controller):
    """Keeps the last view that it was given."""

    view = None

    def decide(self, view):
        return thermofleet.Decision(view.uniform("on") < 0.5)

    def learn(self, view):
        Onlooker.view = view


@functools.cache
def handed_out():
    """One of each object that a user's program is given or makes."""
    result = thermofleet.simulate("paper", SMALL | {"controller.name": f"{__name__}:Onlooker"})
    view = Onlooker.view
    return {
        "view": view,
        **{f"view.{part}": getattr(view, part) for part in ("settings", "loads", "reports", "arrivals")},
        "view.battery": view.battery,
        "decision": thermofleet.Decision(view.written_off),
        "controller": Onlooker(),
        "result": result,
        "simulation": thermofleet.Simulation("paper", SMALL),
        "optimiser": importlib.import_module("aggregator").BinaryOGD(2, step_scale=1.0, horizon=9),
    }


def parameters_of(function):
    """Each parameter as `name` or `name=default`, after a `*` if it is keyword-only."""
    return [
        "*" * (one.kind is one.KEYWORD_ONLY) + one.name + f"={one.default!r}" * (one.default is not one.empty)
        for one in inspect.signature(function).parameters.values()
    ]


def assert_takes(function, released):
    """Every call that fitted the released parameters still fits, and means the same."""
    now = parameters_of(function)
    names = [re.sub(r"^\*|=.*", "", one) for one in now]
    for position, one in enumerate(released):
        name, _, default = one.lstrip("*").partition("=")
        assert name in names, f"{function} lost {name}"
        found = now[names.index(name)]
        assert not default or found.endswith(f"={default}"), f"{function} changed the default of {name}"
        assert one[0] == "*" or (names.index(name), found[0]) == (position, name[0]), f"{name} has moved"
    required = {one.lstrip("*") for one in now if "=" not in one}
    assert required <= {one.lstrip("*") for one in released}, f"{function} needs more arguments"


def assert_has(owner, members):
    """A method comes with its parameters, and any other attribute with None."""
    for member, parameters in members.items():
        value = getattr(owner, member)
        if parameters is not None:
            assert_takes(value, parameters)


@functools.cache
def help_of(command):
    return subprocess.run(
        [sys.executable, "-P", "-m", "thermofleet", *command.split()[1:], "--help"],
        env=os.environ | {"TYPER_USE_RICH": "0"},
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def flags_in(help_text):
    """Those that head a line of the help, so that a mention in an example does not count."""
    heads = re.findall(r"^  (-[\w-]+(?:(?:, | / )-[\w-]+)*)", help_text, re.MULTILINE)
    return [flag for head in heads for flag in re.split(", | / ", head)]


@pytest.mark.parametrize(("path", "parameters"), released("exports"))
def test_an_export_takes_the_same_arguments(path, parameters):
    package, name = path.split(".")
    module = importlib.import_module(package)
    assert name in module.__all__
    exported = getattr(module, name)
    if parameters is None:
        assert inspect.isclass(exported)
    else:
        assert_takes(exported, parameters)


@pytest.mark.parametrize(("path", "parameters"), released("documented"))
def test_a_name_in_a_documented_module_takes_the_same_arguments(path, parameters):
    module, _, name = path.rpartition(".")
    assert_takes(getattr(importlib.import_module(module), name), parameters)


@pytest.mark.parametrize(("name", "bases"), released("errors"))
def test_an_error_is_caught_by_the_same_clauses(name, bases):
    assert {base.__name__ for base in getattr(thermofleet, name).__mro__} >= set(bases)


@pytest.mark.parametrize(("name", "attributes"), released("objects"))
def test_an_object_keeps_its_attributes_and_methods(name, attributes):
    assert_has(handed_out()[name], attributes)


@pytest.mark.parametrize(("identifier", "then"), released("environments"))
def test_a_gymnasium_environment_keeps_its_arguments_members_and_spaces(identifier, then):
    gymnasium = pytest.importorskip("gymnasium")
    importlib.import_module("thermofleet.gym")
    for action, spaces in then["spaces"].items():
        environment = gymnasium.make(identifier, overrides=SMALL, action=action).unwrapped
        assert gymnasium.spaces.flatdim(environment.observation_space) == spaces["observations"]
        assert gymnasium.spaces.flatdim(environment.action_space) == spaces["actions"]
    environment.reset(seed=1)
    assert_takes(type(environment), then["parameters"])
    assert_has(environment, then["members"])


@pytest.mark.parametrize("name", ROWS)
def test_a_row_unpacks_into_the_released_columns(name):
    table = handed_out()[name]
    assert table.rows() == list(zip(*(getattr(table, one) for one in ROWS[name].split()), strict=True))
    assert table.from_rows(table.rows()).rows() == table.rows()
    assert len(table.rows()) == 3


def test_a_single_row_answers_as_its_table_does():
    loads, reports = handed_out()["view.loads"], handed_out()["view.reports"]
    assert reports.take(1).power_kw() == reports.power_kw()[1]
    assert loads.take(1).cooling_c() == loads.cooling_c()[1]
    assert loads.take(1).natural_duty(34.0) == loads.natural_duty(34.0)[1]
    assert loads.take(1).retention(60.0) == pytest.approx(loads.retention(60.0)[1])


@pytest.mark.parametrize("path", DOCUMENTED_MODULES)
def test_a_module_that_the_docs_named_is_still_there(path):
    module = importlib.import_module(path)
    assert [name for name in DOCUMENTED_MODULES[path].split() if not callable(getattr(module, name))] == []


@pytest.mark.parametrize(("command", "names"), released("commands"))
def test_a_command_keeps_its_flags_and_variables(command, names):
    offered = flags_in(help_of(command)) + re.findall(VARIABLE, help_of(command))
    assert set(names) - set(offered) == set(REFUSED_FLAGS.get(command, ())) & set(names)


@pytest.mark.parametrize("file", ["compose", "stack"])
def test_compose_keeps_its_variables(file):
    offered = re.findall(VARIABLE, (HERE.parents[1] / "compose" / f"{file}.yaml").read_text())
    assert {name for surface in SURFACES.values() for name in surface.get(file, ())} - set(offered) == set()


@pytest.mark.parametrize("stored", in_every_release("init.toml"))
def test_the_file_that_init_wrote_is_still_the_papers_experiment(stored):
    assert thermofleet.simulate(stored, SMALL).rounds.equals(thermofleet.simulate("paper", SMALL).rounds)


@pytest.mark.parametrize(("name", "overrides"), released("scenarios"))
def test_every_scenario_key_is_taken(name, overrides, tmp_path, monkeypatch):
    """Between them, these set every key but `run.endless` and a fault's, which the stored runs set."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERE / "format-1" / "inputs" / "fleet.csv", tmp_path)
    for inputs in stored_paths("inputs"):
        shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    book = openpyxl.Workbook()
    for title, rows in {
        "signal": [["regd"], [0.0], [0.5], [-0.5], [1.0]],
        "fleet": [["id", "rated_kw"], ["a", 5.0], ["b", 6.0], ["c", 4.5], ["d", 5.5]],
        "weather": [["time", "temp"], ["01/07/2024 13:00", 33.0], ["01/07/2024 14:00", 35.0]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("inputs.xlsx")
    summary = thermofleet.simulate("paper", overrides).summary
    assert (summary["complete"], summary["agents"], summary["rounds"]) == (True, 4, 3), name
