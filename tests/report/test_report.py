"""The report, made by the real command line and read in a real browser."""

import csv
import shutil
import sys

import numpy as np
import pytest

import thermofleet
from tests.support.browser import PHONE, chromium
from tests.support.fleet import rows_of, summary_of
from tests.support.processes import wait_until
from thermofleet.experiment.recorder import Recorder
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario

NAME = '<img src=x onerror="alert(1)"> R&D </script>'
SMALL = {"fleet.agents": 50}


def series(chart):
    return {trace["name"]: trace["y"] for trace in chart}


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def outage(tmp_path_factory):
    return thermofleet.simulate(
        "outage", SMALL | {"name": NAME}, out=tmp_path_factory.mktemp("outage")
    ).folder


@pytest.fixture(scope="module")
def tab(browser, outage):
    return browser.open(outage / "report.html")


def test_it_draws_every_chart_offline_with_units_and_no_error(tab):
    assert len(tab.charts()) == 12
    assert sum(tab.charts()["Run lengths"][0]["y"]) > 0
    for plot in tab.page.locator(".chart:not(:has-text('Run lengths')) .plot").all():
        assert plot.locator(".scatterlayer path").count() > 0
        assert plot.locator(".xtitle").text_content() == "Time (h)"
        assert plot.locator(".ytitle").text_content()
    assert tab.problems == []


def test_its_figures_equal_the_summary(tab, outage):
    summary = summary_of(outage)
    commands, reports = summary["messages"].values()
    assert tab.tiles() == {
        "RMSE": f"{summary['rmse_kw']:.2f} kW",
        "Relative RMSE": f"{summary['relative_rmse']:.2%}",
        "Starts": f"{summary['starts_per_load_hour']:.2f}",
        "Wrong way": f"{summary['wrong_way_share']:.1%}",
        "Discomfort (°C·h)": f"{summary['discomfort_c_h']:.3f}",
        "Lockout violations": "0",
        "Reports delivered": f"{reports['delivered'] / reports['sent']:.1%}",
    }
    assert f"missed its setpoint by {summary['rmse_kw']:.2f} kW" in tab.page.inner_text(".verdict")
    assert f"Dropped\t{commands['dropped']:,}\t{reports['dropped']:,}" in tab.text()
    power = series(tab.charts()["Power against the setpoint"])
    error_kw = np.subtract(power["True power"], power["Setpoint"])
    assert np.sqrt(np.mean(error_kw**2)) == pytest.approx(summary["rmse_kw"])
    assert sum(series(tab.charts()["Reports by fate"])["Delivered"]) == reports["delivered"]


def test_a_load_that_reports_rarely_is_not_drawn_as_silent(browser, tmp_path):
    rare = {"fleet.agents": 20, "run.rounds": 12, "fleet.telemetry.report_every_s": 300}
    thermofleet.simulate("paper", rare, out=tmp_path)
    states = series(browser.open(tmp_path / "report.html").charts()["The fleet by state"])
    assert states["Silent"] == [0] * 12


def test_its_charts_equal_the_tables(tab, outage):
    charts = tab.charts()
    power, states = series(charts["Power against the setpoint"]), series(charts["The fleet by state"])
    assert power["Believed"] == [row["believed_kw"] for row in rows_of(outage)]
    assert power["Uncontrolled"] == [row["uncontrolled_kw"] for row in rows_of(outage)]
    assert states.pop("Silent")[180:210] == [50] * 30
    assert set(np.sum(list(states.values()), axis=0)) == {50}
    tab.page.select_option("select", "load-8")
    with (outage / "traces.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["load"] == "load-8"]
    load = series(tab.charts()["One load"])
    assert load["Room"] == [float(row["temp_c"]) for row in rows]
    assert load["Too hot"] == [float(row["temp_c"]) for row in rows if row["state"] == "too_hot"]


def test_faults_are_shaded_and_named(tab):
    layout = tab.page.evaluate("document.querySelector('.plot').layout")
    assert [(note["text"], note["x"]) for note in layout["annotations"]] == [
        ("partition 40%", 1),
        ("outage", 3),
        ("reboot 25%", 4.5),
    ]
    assert layout["shapes"][0]["path"] == "M1.000000,0L1.000000,1L1.750000,1L1.750000,0Z"
    assert "round 61 (1 h)\tround 105 (1 h 45 min)\tCut off 40% of loads" in tab.text()


def test_it_fits_a_phone_and_shows_the_name_as_text(browser, outage):
    tab = browser.open(outage / "report.html", PHONE)
    assert tab.page.inner_text("h1") == NAME
    assert not tab.overflows()


def test_a_regulation_run_opens_with_its_pjm_score(tmp_path):
    overrides = SMALL | {"run.duration_s": "12min", "controller.name": "thermostat"}
    score = thermofleet.simulate("regulation", overrides, out=tmp_path).summary["pjm"]["score"]
    assert f"PJM score of {score:.3f}, with a precision of" in (
        page := (tmp_path / "report.html").read_text()
    )
    assert "is short of the 0.75 that qualified until October 2025" in page


def test_a_rebuilt_report_is_the_same(processes, outage, tmp_path):
    copy = shutil.copytree(outage, tmp_path / "copy")
    (copy / "report.html").unlink()
    assert processes.run("report", "copy") == "Report: copy/report.html\n"
    assert (copy / "report.html").read_bytes() == (outage / "report.html").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("killed", [False, True])
def test_a_run_that_was_cut_short_gets_its_report(processes, browser, tmp_path, killed):
    folder = tmp_path / "cut"
    run = processes.start("simulate", "--agents", 20, "--rounds", 1_000_000, "--out", folder)
    wait_until(lambda: (folder / "rounds.csv").exists() and (folder / "rounds.csv").stat().st_size > 2000)
    if killed:
        run.kill()
        run.wait()
        assert summary_of(folder)["rounds"] == 0
        for table in ("rounds.csv", "traces.csv"):
            with (folder / table).open("a") as file:
                file.write("999,lo")
        processes.run("report", folder)
    else:
        run.press_ctrl_c()
        run.finish(130)
    rounds, summary = (folder / "rounds.csv").read_text().count("\n") - 1, summary_of(folder)
    tab = browser.open(folder / "report.html")
    assert summary["rounds"] == rounds
    assert f"covers {rounds:,} of 1,000,000 rounds" in tab.text()
    assert tab.tiles()["RMSE"] == f"{summary['rmse_kw']:.2f} kW"


@pytest.mark.slow
def test_runs_lie_side_by_side_even_with_no_rounds(processes, browser, outage, tmp_path):
    shutil.copytree(outage, tmp_path / "a<b>")
    plain = thermofleet.simulate(
        "paper", SMALL | {"controller.name": "priority-stack"}, out=tmp_path / "plain"
    )
    Recorder.begin(make_plan(load_scenario()), tmp_path / "empty", "memory")
    (tmp_path / "plain" / "traces.csv").unlink()
    processes.run("report", "empty")
    assert "before its first round" in browser.open(tmp_path / "empty" / "report.html").text()

    path = processes.run("report", "a<b>", "plain", "empty").removeprefix("Report: ").strip()
    tab = browser.open(tmp_path / path)
    assert list(tab.charts()) == ["Power minus the setpoint", "a<b>", "plain"]
    assert series(tab.charts()["plain"])["True power"] == plain.rounds["power_kw"].tolist()
    assert f"{summary_of(outage)['rmse_kw']:.2f} kW\t{plain.summary['rmse_kw']:.2f} kW\tn/a" in tab.text()
    assert "controller.name\tbogd\tpriority-stack\tbogd" in tab.text()
    assert "1 run did not finish" in tab.text()


@pytest.mark.slow
def test_a_day_of_short_rounds_stays_small_and_keeps_its_peaks(processes, browser, tmp_path):
    """One real round of 64 loads, repeated with noise, stands in for a run that would take a minute."""
    folder, rounds = tmp_path / "day", 43_200
    thermofleet.simulate("lossy", {"fleet.agents": 64, "run.rounds": 1, "run.round_s": 2}, out=folder)
    random, numbers = np.random.default_rng(1), np.arange(1, rounds + 1)
    for table in ("network.csv", "rounds.csv"):
        header = (folder / table).read_text().splitlines()[0]
        values = random.uniform(1e6, 2e6, (rounds, header.count(",") + 1))
        values[:, 0], values[:, 1] = numbers, 2 * (numbers - 1)
        values[[12_345, 33_333], 3] = 9e6, 5.0
        np.savetxt(folder / table, values, "%.6f", ",", header=header, comments="")
    with (folder / "traces.csv").open("a") as file:
        temps_c = random.uniform(20, 25, (1500, 64))
        file.writelines(
            f"{row + 2},load-{load},{c:.6f},1,too_hot\n" for (row, load), c in np.ndenumerate(temps_c)
        )
    processes.run("report", folder)
    assert (folder / "report.html").stat().st_size < 10_000_000
    power_kw = series(browser.open(folder / "report.html").charts()["Power against the setpoint"])[
        "True power"
    ]
    assert (min(power_kw), max(power_kw)) == (5.0, 9e6)
    assert len(power_kw) <= 2000


def test_bad_folders_and_outputs_are_refused(processes, outage, tmp_path):
    assert "nowhere has no rounds.csv" in processes.refusal("report", "nowhere")
    copy = shutil.copytree(outage, tmp_path / "copy")
    assert "is not a report" in processes.refusal("report", "copy", "--out", "copy/rounds.csv")
    assert (copy / "rounds.csv").read_bytes() == (outage / "rounds.csv").read_bytes()
    with (copy / "traces.csv").open("a") as file:
        file.write("one,two\n")
    assert "cannot read copy/traces.csv" in processes.refusal("report", "copy")


def test_writing_a_report_imports_neither_plotly_nor_pandas(processes, tmp_path):
    script = (
        "import sys, thermofleet; thermofleet.simulate('paper', {'run.rounds': 3}, out='run');"
        "print({'plotly', 'pandas', 'aiohttp'} & set(sys.modules))"
    )
    assert processes.spawn(sys.executable, "-c", script).finish() == "set()\n"
    assert (tmp_path / "run" / "report.html").exists()
