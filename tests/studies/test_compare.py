"""`thermofleet compare`, through the real command line."""

import contextlib

import pandas as pd
import psutil
import pytest
from scipy import stats

import thermofleet
from tests.support.browser import PHONE, chromium
from tests.support.processes import wait_until

SMALL = ("--agents", 30, "--rounds", 20)
OWN_CONTROLLERS = """
import os, pathlib, time
import thermofleet

class AllOn(thermofleet.Controller):
    def decide(self, view):
        print("a controller may print")
        return view.reports.round >= 0

class Broken(AllOn):
    def learn(self, view):
        if view.seed > 1:
            raise Warning("oops")

class Dies(AllOn):
    def learn(self, view):
        os._exit(9)

class Slow(thermofleet.Controller):
    def decide(self, view):
        if view.seed > 1:
            pathlib.Path(f"stuck-{view.seed}").touch()
            time.sleep(0.5)
"""


@pytest.fixture(autouse=True)
def _own_controllers(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_CONTROLLERS)


@pytest.mark.slow
def test_a_grid_gives_simulates_scores_their_means_and_a_page_of_them(processes, tmp_path):
    grid = ("--controller", "bogd,thermostat", "--drop", "0,0.3,0.6", "--seeds", 3)
    output = processes.run("compare", *grid, *SMALL, "--out", "out")
    runs, means = (pd.read_csv(tmp_path / "out" / name) for name in ("runs.csv", "compare.csv"))
    assert (len(runs), len(means)) == (18, 6)

    keys = {"fleet.agents": 30, "run.rounds": 20, "drop": 0.3}
    bogd_kw, alone_kw = (
        pd.Series(
            thermofleet.simulate("paper", keys | {"controller.name": name, "run.seed": seed}).summary[
                "rmse_kw"
            ]
            for seed in (1, 2, 3)
        )
        for name in ("bogd", "thermostat")
    )
    assert runs.query("controller == 'bogd' and drop == 0.3").rmse_kw.tolist() == pytest.approx(
        bogd_kw.tolist()
    )
    bogd, alone = means.query("drop == 0.3").itertuples()
    for values, mean, half_width in [
        (bogd_kw, bogd.rmse_kw, bogd.rmse_kw_ci95),
        (alone_kw - bogd_kw, alone.rmse_difference_kw, alone.rmse_difference_kw_ci95),
    ]:
        interval = stats.t.interval(0.95, 2, values.mean(), values.sem())
        assert (mean - half_width, mean + half_width) == pytest.approx(interval)
    cell = f"{bogd.rmse_kw:.2f} ± {bogd.rmse_kw_ci95:.2f}"
    assert cell in output

    with chromium() as browser:
        tab = browser.open(tmp_path / "out" / "report.html", PHONE)
        line = tab.charts()["Tracking error"][0]
        assert (line["name"], line["x"]) == ("bogd", [0, 30, 60])
        assert line["y"] == pytest.approx(means.rmse_kw[::2].tolist())
        assert line["error_y"]["array"] == pytest.approx(means.rmse_kw_ci95[::2].tolist())
        best = means.loc[means.groupby("drop").rmse_kw.idxmin()].controller.value_counts()
        assert f"{best.index[0]} had the lowest tracking error in {best.iloc[0]} of 3" in tab.text()
        assert cell in tab.text()
        assert not tab.overflows()


@pytest.mark.slow
def test_mqtt_gives_the_scores_of_memory_with_a_users_controller_too(processes, tmp_path):
    grid = ("compare", "--controller", "bogd,mine:AllOn", "--drop", 0.3, "--seeds", 1, *SMALL)
    processes.run(*grid, "--jobs", 1, "--out", "memory")
    assert "over MQTT" in processes.run(*grid, "--transport", "mqtt", "--jobs", 2, "--out", "mqtt")
    memory, mqtt = (
        pd.read_csv(tmp_path / out / "runs.csv").drop(columns="decision_ms") for out in ("memory", "mqtt")
    )
    pd.testing.assert_frame_equal(memory, mqtt)
    assert memory.rmse_kw.nunique() == 2


@pytest.mark.slow
def test_users_text_stays_text_and_their_files_shadow_nothing(processes, tmp_path):
    (tmp_path / "signal.py").write_text("raise SystemExit('shadowed')")
    names = ["=1+1", "</script><b>[red]x"]
    output = processes.run("compare", "--set", f"name={','.join(names)}", "--seeds", 1, *SMALL)
    (folder,) = (tmp_path / "runs").iterdir()
    assert pd.read_csv(folder / "compare.csv")["name"].tolist() == [f"'{names[0]}", names[1]]
    assert names[1] in output
    with chromium() as browser:
        assert names[1] in browser.open(folder / "report.html").page.inner_text("table")


def test_a_bad_grid_writes_nothing_and_results_are_never_overwritten(processes, tmp_path):
    assert "1.5" in processes.refusal("compare", "--drop", "0,1.5", "--out", "out")
    assert not (tmp_path / "out").exists()
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "runs.csv").write_text("precious")
    assert "never overwritten" in processes.refusal("compare", *SMALL, "--out", "out")
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["precious"]


def test_a_failed_run_is_named_and_those_before_it_are_kept(processes, tmp_path):
    error = processes.refusal(
        "compare", "--controller", "mine:Broken", *SMALL, "--jobs", 1, "--out", "out", status=1
    )
    assert "mine:Broken, seed 2" in error
    assert "oops" in error
    assert pd.read_csv(tmp_path / "out" / "runs.csv").seed.tolist() == [1]


@pytest.mark.slow
def test_a_worker_that_dies_fails_the_study_and_frees_its_folder(processes, tmp_path):
    error = processes.refusal(
        "compare",
        "--controller",
        "mine:Dies",
        *SMALL,
        "--out",
        "out",
        status=1,
        env={"TMPDIR": str(tmp_path)},
    )
    assert "died with status 9" in error
    assert not list((tmp_path / "out").iterdir())


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["memory", "mqtt"])
@pytest.mark.parametrize(("ending", "status"), [("press_ctrl_c", 130), ("kill", -9)])
def test_no_worker_or_scratch_file_outlives_the_command(processes, tmp_path, transport, ending, status):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    grid = (
        "--controller",
        "mine:Slow",
        "--agents",
        5,
        "--rounds",
        400,
        "--transport",
        transport,
        "--jobs",
        2,
    )
    command = processes.start("compare", *grid, "--out", "out", env={"TMPDIR": str(scratch)})
    wait_until(
        lambda: (tmp_path / "stuck-2").exists() and (tmp_path / "stuck-3").exists(), "two busy workers"
    )
    family = psutil.Process(command.pid).children(recursive=True)
    assert len(family) >= 2
    getattr(command, ending)()
    command.wait()
    wait_until(lambda: not any(map(is_alive, family)), "the workers to end", timeout_s=30)
    command.finish(status)
    assert pd.read_csv(tmp_path / "out" / "runs.csv").seed.tolist() == [1]
    assert not list(scratch.iterdir())
