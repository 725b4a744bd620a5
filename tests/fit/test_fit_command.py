"""`thermofleet fit`, from a folder of logs to a fleet that runs."""

import json
import shlex

import pandas as pd
import pytest

from tests.fit.emulated_logs import (
    NAME,
    POSTAL_CODE,
    SERIAL,
    run_homes,
    summer,
    write_ecobee,
    write_home_assistant,
    write_nest,
)
from tests.fit.round_trip import behaviour, fleet_table, write_homes
from tests.inputs.support import public
from tests.support.browser import PHONE, chromium
from tests.support.processes import Processes

pytestmark = pytest.mark.slow

FLAGS = ("--rated-kw=3", "--time-zone=America/Chicago")


def homes_in(folder):
    return json.loads((folder / "fit.json").read_text("utf-8"))["homes"]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The folder and the terminal's text after a fit of three thermostats' logs and two bad ones."""
    folder, run = tmp_path_factory.mktemp("fit"), run_homes(summer(8, seed=1), 3, house={"stock": "metered"})
    logs = folder / "logs"
    write_ecobee(logs / f"1 {NAME}" / f"report-{SERIAL}-2024-07-01.csv", run.frame(0))
    spoilt = write_ecobee(logs / "2" / f"{NAME}.csv", run.frame(0))
    spoilt.write_text(spoilt.read_text().replace("2024-07-01,00:10:00", f"{POSTAL_CODE},{NAME}"))
    write_nest(logs / "3" / SERIAL / "HvacRuntime.jsonl", run.frame(1))
    write_ecobee(logs / "4" / "short.csv", run.frame(0)[:600])
    write_home_assistant(logs / "5" / "history.csv", run.frame(2))
    processes = Processes(folder)
    try:
        return folder, processes.run("fit", "logs", *FLAGS, "--jobs=2", "--out=out")
    finally:
        processes.end_all()


def test_bad_logs_get_a_line_each_and_do_not_stop_the_others(fitted):
    folder, output = fitted
    homes = homes_in(folder / "out")
    assert [home["fitted"] for home in homes] == [True, False, True, False, True]
    assert "line 9" in homes[1]["reason"]
    assert "too short" in homes[3]["reason"]
    assert sum("is left out" in line for line in output.splitlines()) == 2
    assert "3 of 5 homes went into the fleet file" in output
    for home in homes[::2]:
        assert home["rmse_1h_c"] < home["rmse_6h_c"] < home["persistence_6h_c"]
        assert abs(home["run_time_error"]) < 0.05


def test_nothing_that_names_a_home_is_written(fitted):
    folder, output = fitted
    files = {path.name: path.read_text("utf-8").lower() for path in (folder / "out").iterdir()}
    assert set(files) == {"fit.json", "fleet.csv", "report.html"}
    for secret in (SERIAL, NAME.split()[0], POSTAL_CODE, str(folder)):
        assert [name for name, text in files.items() if secret.lower() in text] == []
    assert SERIAL not in output


def test_one_process_finds_what_two_do(fitted, processes, tmp_path):
    processes.run("fit", fitted[0] / "logs", *FLAGS, "--jobs=1", "--out=out")
    assert homes_in(tmp_path / "out") == homes_in(fitted[0] / "out")


def test_the_command_that_it_suggests_runs(fitted, processes, tmp_path):
    (tmp_path / "out").symlink_to(fitted[0] / "out")
    suggested = shlex.split(fitted[1].rpartition("Next: thermofleet ")[2])
    assert "3 loads, and 997 copies" in processes.run(*suggested, "--rounds=3", "--out=run")
    ids = pd.read_csv(tmp_path / "run" / "loads.csv")["load"]
    assert set(ids.str[:6]) == {"home-1", "home-3", "home-5"}


def test_the_page_sets_each_log_beside_its_emulation(fitted):
    with chromium() as browser:
        tab = browser.open(fitted[0] / "out" / "report.html", PHONE)
        for traces in (tab.charts()["Indoor temperature"], tab.charts()["Run time"]):
            assert [trace["name"] for trace in traces] == ["Logged", "Emulated"]
        assert "3 of 5 homes" in tab.text()
        assert "too short" in tab.text()
        assert not tab.overflows()


def test_a_lone_log_that_fails_gets_one_line_and_leaves_its_folder_free(fitted, processes, tmp_path):
    output = processes.run("fit", fitted[0] / "logs" / "4", *FLAGS, "--out=out", status=2)
    assert output.splitlines()[-1].endswith(
        "short.csv: it is too short, with 2.1 days of readings: give at least 7"
    )
    assert output.count("too short") == 1
    assert not list(tmp_path.glob("out/*"))


def test_a_fitted_home_behaves_as_the_true_one_in_other_weather(processes, tmp_path):
    house = {"stock": "metered"}
    logs = write_homes(tmp_path / "logs", run_homes(summer(14, seed=1), house=house))
    processes.run("fit", logs, "--out=out")
    weather = summer(8, seed=2, mean_c=32.0)
    true = behaviour(weather, house=house)
    found = behaviour(weather, table=fleet_table(tmp_path / "out" / "fleet.csv"))
    for name in true:
        assert found[name] == pytest.approx(true[name], rel=0.1), name


def test_six_summer_weeks_of_a_real_home(processes, tmp_path):
    weeks = [path for path in public("homes/rhced").glob("*.csv") if path.stem[-10:] > "2016-06"]
    processes.run("fit", *weeks, "--out=out")
    (home,) = homes_in(tmp_path / "out")
    assert (home["fitted"], home["scale_from"], home["days_held_out"]) == (True, "meter", 14)
    assert home["rmse_1h_c"] <= 0.3
    assert home["rmse_6h_c"] <= 0.6
    assert abs(home["run_time_error"]) <= 0.25


def test_real_logs_that_cannot_be_fitted(processes, tmp_path):
    reasons = {
        "ecobee_3days_resaved.csv": "too short, with 2.3 days",
        "inverter_heat_pump.csv": "the system's mode is not enough",
        "caar_cycles.csv": "no column of indoor temperatures",
    }
    processes.refusal("fit", *(public(f"homes/{name}") for name in reasons), *FLAGS, "--jobs=1", "--out=out")
    for home, reason in zip(homes_in(tmp_path / "out"), reasons.values(), strict=True):
        assert reason in home["reason"]
    assert not (tmp_path / "out" / "fleet.csv").exists()
