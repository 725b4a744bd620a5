"""A new entry in the catalogue, and a user's own kind of load, reach every view of a run."""

import csv
import shutil
import sys
from pathlib import Path

import pytest

from tests.dashboard.served import Served
from thermofleet.cli.terminal import print_scores
from thermofleet.dashboard.server import Dashboard
from thermofleet.inputs.plan import make_plan
from thermofleet.report.run_page import StoredRun
from thermofleet.report.side_by_side import side_by_side_page
from thermofleet.results.folder import RunFolder
from thermofleet.scenario.files import load_scenario
from thermofleet.scores.catalogue import EVENT_SCORES, RUN_SCORES
from thermofleet.scores.score import Score
from thermofleet.simulation import simulate_plan
from thermofleet.studies.comparison import run_grid
from thermofleet.studies.comparison_page import comparison_page
from thermofleet.studies.files import claim_folder
from thermofleet.studies.grid import make_grid

SMALL_PEAK = {
    "fleet.agents": 8,
    "run.round_s": 120,
    "run.duration_s": "40min",
    "signal.events": [{"start_s": 600, "end_s": 1500, "notice_s": 300, "reduction_share": 0.4}],
}


def peak_kw(rounds, _scenario):
    return float(rounds["power_kw"].max(initial=0))


def payment(_rounds, event, _scenario):
    return (event.end_s - event.start_s) / 8


def work_in_this_process(tasks, _jobs, finished):
    for place, task in enumerate(tasks):
        finished(place, task())


@pytest.fixture
def new_entries(monkeypatch):
    # A worker process would import the catalogue afresh, without these entries.
    monkeypatch.setattr("thermofleet.studies.comparison.work_through", work_in_this_process)
    RUN_SCORES.append(Score("peak_kw", "Highest draw", "kW", ".3f", "lower", compute=peak_kw))
    EVENT_SCORES.append(Score("payment_eur", "Payment", "EUR", ".2f", "higher", compute=payment))
    yield
    RUN_SCORES.pop()
    EVENT_SCORES.pop()


def watched_run(overrides, folder):
    """The result, the dashboard's page as JSON, and its metrics."""
    with Dashboard(port=0) as dashboard:
        result = simulate_plan(make_plan(load_scenario("peak-event", overrides)), folder, [dashboard.live])
        served = Served(dashboard.address)
        return result, served.request("/page/view")[1], served.request("/metrics")[1]


def compared(overrides, folder):
    """The comparison of one run, and its row of runs.csv."""
    grid = make_grid("peak-event", {key: [value] for key, value in overrides.items()}, "1", False)
    comparison = run_grid(grid, None, 1, claim_folder(folder, "compare"), lambda *_: None)
    (row,) = csv.DictReader((folder / "runs.csv").read_text().splitlines())
    return comparison, row


@pytest.mark.usefixtures("new_entries")
def test_a_new_entry_is_shown_everywhere(tmp_path, capsys):
    result, view, metrics = watched_run(SMALL_PEAK, tmp_path / "run")
    highest_kw = result.rounds["power_kw"].max()
    assert result.summary["peak_kw"] == highest_kw > 0
    assert result.summary["events"][0]["payment_eur"] == 112.5
    assert f"thermofleet_peak_kw {highest_kw}\n" in metrics
    assert "thermofleet_event_payment_eur 112.5\n" in metrics
    assert (
        dict(zip(view["peak_events"]["header"], *view["peak_events"]["rows"], strict=True))["Payment (EUR)"]
        == "112.50"
    )

    print_scores(result)
    run = StoredRun(RunFolder(result.folder), load_scenario(result.folder), result.summary)
    other = StoredRun(RunFolder(tmp_path / "copy"), run.scenario, run.summary)
    shutil.copytree(result.folder, tmp_path / "copy")
    texts = {
        "terminal": capsys.readouterr().out,
        "dashboard": str(view["tiles"]),
        "report": (result.folder / "report.html").read_text(),
        "side by side": side_by_side_page([run, other]).html().decode(),
    }
    for where, text in texts.items():
        missing = [
            part for part in ("Highest draw", f"{highest_kw:.3f} kW", "112.50 EUR") if part not in text
        ]
        assert not missing, where

    comparison, row = compared(SMALL_PEAK, tmp_path / "compare")
    assert (float(row["peak_kw"]), row["payment_eur"]) == (pytest.approx(highest_kw), "112.5")
    page = comparison_page(comparison, "").decode()
    missing = [
        part for part in ("Highest draw (kW)", "Payment (EUR)", "Higher is better") if part not in page
    ]
    assert not missing


def test_a_users_own_kind_reaches_the_dashboard_and_compare(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    overrides = SMALL_PEAK | {"fleet.mix": {"my_load:Fridge": 0.5, "air-conditioner": 0.5}}
    try:
        result, view, metrics = watched_run(overrides, tmp_path / "run")
        _, row = compared(overrides, tmp_path / "compare")
    finally:
        sys.modules.pop("my_load", None)
    grid = view["grid"]
    assert grid["circle_names"] == "fridges"
    assert sum(kind in grid["circle_kinds"] for kind in grid["kinds"]) == 4
    assert f'thermofleet_kind_power_kw{{kind="fridge"}} {result.rounds["fridge_kw"].iloc[-1]}\n' in metrics
    assert result.summary["energy_kwh_by_kind"]["fridge"] > 0
    assert float(row["energy_kwh"]) == pytest.approx(result.summary["energy_kwh"])
