import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import thermofleet
from aggregator.controllers import BUILT_IN

EXAMPLE = Path(__file__).parents[2] / "examples/my_controller.py"
SMALL = ("--agents", 40, "--rounds", 30, "--drop", 0.2)
HEAD = "import numpy as np\nfrom thermofleet import Controller\n"


def test_the_example_beats_bogd(processes, tmp_path):
    shutil.copy(EXAMPLE, tmp_path)
    processes.run("simulate", "--controller", "my_controller:MyController", "--out", "mine")
    summary = json.loads((tmp_path / "mine/summary.json").read_text())
    assert summary["controller"] == "my_controller:MyController"
    assert summary["rmse_kw"] < thermofleet.simulate().summary["rmse_kw"]


@pytest.mark.parametrize("controller", ["my_controller:MyController", "bogd-plus"])
def test_a_controller_does_the_same_over_mqtt(processes, tmp_path, controller):
    shutil.copy(EXAMPLE, tmp_path)
    for command in ("simulate", "run"):
        processes.run(command, *SMALL, "--controller", controller, "--out", command)
    in_memory, over_mqtt = (pd.read_csv(tmp_path / name / "rounds.csv") for name in ("simulate", "run"))
    pd.testing.assert_frame_equal(in_memory, over_mqtt, rtol=0, atol=1e-6)


@pytest.mark.parametrize("known", ["after", "before"])
def test_the_setpoint_is_shown_early_only_when_the_scenario_says_so(monkeypatch, known):
    seen = []

    class Spy(thermofleet.Controller):
        def decide(self, view):
            seen.append((view.setpoint_kw, view.last_setpoint_kw))

    monkeypatch.setitem(BUILT_IN, "spy", Spy)
    overrides = {"controller.name": "spy", "signal.known": known, "signal.hold_rounds": 1, "run.rounds": 4}
    setpoints_kw = thermofleet.simulate("paper", overrides).rounds.setpoint_kw.tolist()
    now_kw, last_kw = zip(*seen, strict=True)
    assert now_kw == pytest.approx(setpoints_kw if known == "before" else [None] * 4)
    assert last_kw == pytest.approx([None, *setpoints_kw[:-1]])


def simulate_source(tmp_path, monkeypatch, source, name="{module}:Mine", **options):
    module = f"module_{tmp_path.name}"
    (tmp_path / f"{module}.py").write_text(HEAD + source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    controller = {"controller.name": name.format(module=module), "controller.options": options}
    return thermofleet.simulate("paper", {"fleet.agents": 10, "run.rounds": 3, **controller})


def deciding(body):
    return f"class Mine(Controller):\n    def decide(self, view):\n        {body}\n"


def test_options_reach_the_constructor(tmp_path, monkeypatch):
    source = deciding("return np.arange(10) < self.count")
    source += "    def __init__(self, count):\n        self.count = count\n"
    assert simulate_source(tmp_path, monkeypatch, source, count=4).rounds.running[0] == 4


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("", "bogd_plus", "choose bogd, bogd-plus"),
        ("", "nowhere:Mine", "cannot import 'nowhere'"),
        (deciding("pass"), "{module}.py:Mine", "without .py"),
        (deciding("pass"), "{module}:Mien", "has no 'Mien'.*Mine"),
        ("def broken(:", "{module}:Mine", "SyntaxError"),
        ("raise SystemExit(0)", "{module}:Mine", "SystemExit"),
        ("class Mine: pass", "{module}:Mine", "subclass of thermofleet.Controller"),
        ("class Mine(Controller): pass", "{module}:Mine", "abstract method.*decide"),
        (
            deciding("pass") + "    def __init__(self, gain): pass",
            "{module}:Mine",
            "'gain'.*controller.options",
        ),
        (deciding("pass") + "    def __init__(self): open('gone')", "{module}:Mine", "FileNotFoundError"),
    ],
)
def test_a_class_that_cannot_be_used_is_refused(tmp_path, monkeypatch, source, name, message):
    with pytest.raises(thermofleet.BadInputError, match=message):
        simulate_source(tmp_path, monkeypatch, source, name)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"round 1 at module_\w+.py line 5: ZeroDivisionError"),
        ("return [True]", "one value for each of the 10 loads"),
        ("return np.full(10, 0.5)", "true or false"),
    ],
)
def test_a_failing_decision_is_named(tmp_path, monkeypatch, body, message):
    with pytest.raises(thermofleet.RunFailedError, match=message):
        simulate_source(tmp_path, monkeypatch, deciding(body))
