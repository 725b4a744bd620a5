"""What the help offers, and what a stopped run prints."""

import json

import pytest
from typer.testing import CliRunner

from fleet_core.errors import BadInputError
from tests.support.fleet import wait_for_round
from thermofleet.cli import main
from thermofleet.scenario.files import BUILT_IN_FOLDER, built_in_names

LIVE = ["--signal-topic=grid/setpoint", "--openadr=http://127.0.0.1:1/"]
REFUSED = {"simulate": LIVE, "capacity": [*LIVE, "--endless", "--capacity-kw=5"]}


@pytest.fixture(scope="module")
def invoke():
    main._add_commands()
    return lambda *arguments: CliRunner().invoke(main.app, arguments, env={"COLUMNS": "120"})


@pytest.mark.parametrize(("command", "flag"), [(name, flag) for name in REFUSED for flag in REFUSED[name]])
def test_a_refused_flag_is_not_listed_but_still_gets_its_reason(invoke, command, flag, tmp_path):
    name = flag.partition("=")[0]
    assert name in invoke("run", "--help").output
    assert name not in invoke(command, "--help").output
    refusal = invoke(command, "summer", flag, "--agents=5", f"--out={tmp_path}").exception
    assert isinstance(refusal, BadInputError)
    assert any(reason in str(refusal) for reason in ("live request", "leave it out", "never gets a score"))


@pytest.mark.parametrize("command", ["run", "simulate", "compare", "capacity", "aggregator", "agents"])
def test_the_help_describes_each_built_in_scenario_as_its_file_does(invoke, command):
    words = " ".join(invoke(command, "--help").output.split())
    for name in built_in_names():
        first_line = (BUILT_IN_FOLDER / f"{name}.toml").read_text().splitlines()[0]
        assert first_line.startswith("# ")
        assert first_line.endswith(".")
        assert f"{name} {first_line[2:]}" in words


@pytest.mark.parametrize("command", ["simulate", pytest.param("run", marks=pytest.mark.slow)])
def test_a_stopped_endless_run_prints_its_scores(processes, tmp_path, command):
    pace = ["--speed=max"] * (command == "run")
    process = processes.start(command, "--agents=5", "--endless", *pace, "--out=out")
    wait_for_round(tmp_path / "out", after=3)
    process.press_ctrl_c()
    output, summary = process.finish(130), json.loads((tmp_path / "out/summary.json").read_text())
    assert f"steered 5 loads for {summary['rounds']:,} rounds" in output
    assert f"{summary['rmse_kw']:,.2f} kW" in output
    assert "Stopped. The rounds so far are in out" in output
