"""One use of each dependency, by an installed copy. Only .ci/smoke runs this, in environments of its own."""

import importlib
import json
import os
import pkgutil
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import metadata

import openpyxl
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

import thermofleet
from tests.dashboard.served import Served
from tests.fit.emulated_logs import run_homes, summer, write_ecobee
from tests.stored.release import RELEASE, assert_same_cells, columns_of
from tests.support.fleet import assert_whole, summary_of
from tests.support.processes import wait_until


def test_the_copy_under_test_is_the_installed_one():
    assert thermofleet.__file__.startswith(sys.prefix)


@pytest.mark.skipif(os.environ.get("SMOKE_END") != "lowest", reason="these are the locked versions")
def test_each_declared_floor_is_the_version_under_test():
    """The resolver goes higher without a word where a floor clashes with another, or was never released."""
    untested = {}
    for requirement in map(Requirement, metadata.requires("thermofleet")):
        floors = [Version(bound.version) for bound in requirement.specifier if bound.operator in (">=", "==")]
        installed = Version(metadata.version(requirement.name))
        if not floors or installed.release[: len(floors[0].release)] != floors[0].release:
            untested[str(requirement)] = str(installed)
    assert untested == {}


@pytest.mark.parametrize("package", thermofleet._PACKAGES)
def test_every_module_imports(package):
    modules = list(pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."))
    assert modules
    for module in modules:
        importlib.import_module(module.name)


def test_a_run_on_the_embedded_broker_gives_the_released_numbers(processes, tmp_path):
    stored = RELEASE / "runs" / "bogd-plus-hubs"
    assert "RMSE" in processes.run("run", stored, "--broker=embedded", "--out=out")
    now = columns_of(tmp_path / "out" / "rounds.csv")
    for heading, cells in columns_of(stored / "rounds.csv").items():
        assert_same_cells(now[heading], cells, heading)
    assert "plotly" in (tmp_path / "out" / "report.html").read_text()


def test_the_dashboard_is_steered_and_measured(processes):
    flags = ("--agents=4", "--rounds=100000", "--broker=embedded", "--speed=600", "--dashboard-port=0")
    run = processes.start("run", *flags)
    served = Served.by(run)
    served.reach(1)
    served.reach(served.steer(drop_rate=0.25))
    wait_until(lambda: "thermofleet_drop_rate 0.25" in served.request("/metrics")[1], "the metric")
    assert served.request("/page/charts")[1]["cards"]
    run.press_ctrl_c()
    run.finish(130)


def test_a_workbook_and_a_windows_code_page_are_read(processes, tmp_path):
    book = openpyxl.Workbook()
    for row in (["seconds", "regd"], [0, 0.0], [2, 0.5], [4, -0.5]):
        book.active.append(row)
    book.save(tmp_path / "signal.xlsx")
    weather = "time,temperature °C\n2025-07-16 13:00,33\n2025-07-16 14:00,35\n"
    (tmp_path / "weather.csv").write_text(weather, "cp1252")
    processes.run("simulate", "--agents=4", "--signal=signal.xlsx", "--weather=weather.csv", "--out=out")
    assert_whole(tmp_path / "out", 3)
    assert thermofleet.simulate(tmp_path / "out").rounds["ambient_c"][0] == 33
    assert summary_of(tmp_path / "out")["round_s"] == 2


def test_a_study_is_written(processes, tmp_path):
    processes.run("compare", "--agents=4", "--rounds=3", "--drop=0,0.3", "--seeds=2", "--jobs=1", "--out=out")
    assert len(columns_of(tmp_path / "out" / "compare.csv")["seeds"]) == 2


def test_a_home_is_fitted(processes, tmp_path):
    write_ecobee(tmp_path / "log.csv", run_homes(summer(8, seed=1)).frame())
    assert "1 of 1 home went into the fleet file" in processes.run("fit", "log.csv", "--rated-kw=3")


def test_help_and_refusals_are_plain(processes):
    assert "simulate" in processes.run("--help")
    assert "--hub-size" in processes.run("run", "--help")
    assert "did you mean" in processes.refusal("simulate", "--set=fleet.agnets=3")


def test_chaos_asks_an_engine_for_its_containers(processes):
    asked = []

    class EmptyEngine(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"ApiVersion": "1.44"} if "version" in self.path else []).encode())

    with HTTPServer(("127.0.0.1", 0), EmptyEngine) as engine:
        threading.Thread(target=engine.serve_forever, args=(0.02,), daemon=True).start()
        address = {"DOCKER_HOST": f"tcp://127.0.0.1:{engine.server_port}", "DOCKER_CONTEXT": ""}
        chaos = processes.start("chaos", "heal", env=address)
        chaos.wait()
        engine.shutdown()
    assert "Traceback" not in chaos.output
    assert any("/containers/json" in path for path in asked), chaos.output
