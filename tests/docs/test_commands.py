"""Follows the README, the tutorial and some guides from top to bottom, at a small size."""

import json
import shlex
import shutil
import sys

import pytest

from tests.docs.pages import ROOT, code_blocks
from tests.fit.emulated_logs import run_homes, summer, write_ecobee

pytestmark = pytest.mark.slow

# These need a package index, or would start this suite again.
_NOT_RUN = ("python3 -m venv ", ". .venv/bin/activate", "pip install ", "make test")


def small(arguments):
    """Of a flag that is given twice, the last counts."""
    if arguments[0] == "capacity":
        return [*arguments, "--agents=100", "--seeds=1", "--jobs=1", "--set=run.round_s=120"]
    if arguments[0] not in ("run", "simulate", "compare"):
        return arguments
    flags = ["--rounds", "6"]
    if "--dashboard" in arguments:
        flags += ["--speed", "max"]
    if "--fleet" not in arguments:
        flags += ["--agents", "12"]
    if arguments[0] == "compare":
        flags += ["--seeds", "1", "--jobs", "1"]
    return arguments + flags


def run_line(line, processes):
    program, *arguments = shlex.split(line.replace("make run ARGS=", "thermofleet run "), comments=True)
    assert program == "thermofleet", f"this test cannot run: {line}"
    process = processes.start(*small(arguments))
    if "--dashboard" in arguments:
        process.wait_for("Files: ")
        process.press_ctrl_c()
    process.finish()


def follow(page, processes, folder):
    """Returns what the page's Python printed. A block that defines a kind of load is saved instead."""
    printed = ""
    for language, text in code_blocks(ROOT / page):
        if language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if not line.startswith(_NOT_RUN):
                    run_line(line, processes)
        elif language == "python" and "(LoadKind)" in text:
            (folder / "my_heater.py").write_text(text)
        elif language == "python":
            printed += processes.spawn(sys.executable, "-c", text).finish()
        elif language in ("toml", "csv"):
            (folder / f"heaters.{language}").write_text(text)
    return printed


def test_the_readme(processes, tmp_path):
    rmse_kw, peak_kw = map(float, follow("README.md", processes, tmp_path).split())
    assert 0 < rmse_kw < peak_kw
    assert list(tmp_path.glob("runs/*/report.html"))


def test_the_tutorial(processes, tmp_path):
    assert "setpoint_kw" in follow("docs/tutorial.md", processes, tmp_path)
    for named_page in ("runs/steered/report.html", "both.html", "runs/mine/report.html"):
        assert (tmp_path / named_page).exists()


def test_the_guide_to_ones_own_load(processes, tmp_path):
    shutil.copy(ROOT / "examples" / "my_load.py", tmp_path)
    follow("docs/guides/own-load.md", processes, tmp_path)
    over_mqtt, in_memory = (
        (tmp_path / "runs" / name / "rounds.csv").read_text() for name in ("mqtt", "memory")
    )
    assert "heat_pump_water_heater_kw" in over_mqtt
    assert over_mqtt == in_memory


def test_the_guide_to_ones_own_homes(processes, tmp_path):
    write_ecobee(tmp_path / "logs" / "elm" / "july.csv", run_homes(summer(8, seed=1)).frame())
    follow("docs/guides/own-homes.md", processes, tmp_path)
    (bid,) = tmp_path.glob("runs/*/capacity.json")
    assert json.loads(bid.read_text())["capacity_kw"] > 0
