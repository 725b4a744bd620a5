"""What the report and the terminal say of mixed fleets, peak events, and runs of the release."""

import json
import re

import numpy as np
import pytest

import thermofleet
from tests.stored.release import RELEASE
from tests.support.browser import PHONE, chromium
from thermofleet.cli.terminal import print_scores
from thermofleet.report import scores
from thermofleet.report.rebuild import write_report
from thermofleet.scenario.files import load_scenario

SHORT = {"fleet.agents": 30, "run.round_s": 10, "run.duration_s": "25min", "fleet.start": "off"}
EVENT = {"name": "<b>peak", "start_s": 600, "end_s": 1500, "notice_s": 300, "reduction_share": 0.5}


def charts_in(page):
    """Each chart's traces by name, from the first of its figures."""
    cards = re.findall(r'<h3>(.*?)</h3>.*?<script type="application/json">(.*?)</script>', words_of(page))
    return {
        title: {trace["name"]: trace["y"] for trace in reversed(json.loads(figures)[0]["data"])}
        for title, figures in cards
    }


def words_of(page):
    """Without the scenario and the scripts."""
    return page.read_text().partition("<main>")[2].partition("<h2>Scenario")[0]


@pytest.fixture(scope="module")
def peak(tmp_path_factory):
    overrides = {"fleet.agents": 40, "run.duration_s": "45min", "signal.events": [EVENT]}
    return thermofleet.simulate("peak-event", overrides, out=tmp_path_factory.mktemp("peak"))


def test_a_mixed_fleet_shows_its_power_by_kind_its_runs_and_its_discomfort(tmp_path, capsys):
    result = thermofleet.simulate("neighbourhood", SHORT | {"fleet.start": "steady"}, out=tmp_path)
    charts, summary = charts_in(tmp_path / "report.html"), result.summary
    assert list(charts["Power by kind"]) == ["Water heaters", "Air conditioners"]
    assert np.allclose(
        np.sum(list(charts["Power by kind"].values()), 0), result.rounds["power_kw"], atol=1e-5
    )
    assert sum(charts["Run lengths"]["Runs"]) == summary["runs"]["count"] > 0
    assert charts["Discomfort so far"]["So far"][-1] == pytest.approx(summary["discomfort_c_h"], abs=1e-6)
    assert charts["The fleet by state"]["Minimum on-time"] == result.rounds["min_on"].tolist()
    assert "(water heater)</option>" in words_of(tmp_path / "report.html")
    print_scores(result)
    tanks_kwh = summary["energy_kwh_by_kind"]["water-heater"]
    assert re.search(rf"Water heaters +{tanks_kwh:.1f} kWh", capsys.readouterr().out)


def test_water_heaters_have_no_rooms_and_no_compressors(tmp_path, capsys):
    print_scores(thermofleet.simulate("water-heaters", SHORT, out=tmp_path))
    words = words_of(tmp_path / "report.html") + capsys.readouterr().out
    assert re.findall(r"(?i)room|compressor|locked out", words) == []
    assert "Too cold forces a load on" in words


def test_a_broken_minimum_on_time_leads_the_verdict(peak):
    summary = peak.summary | {"min_on_violations": 2}
    assert scores.verdict(summary, peak.rounds)[:2] == ("2 compressor stops broke a minimum on-time.", "bad")
    assert ("Violations", "0 · 2", "lockout · minimum on-time", "bad") in scores.tiles(summary)


def test_the_eased_target_is_drawn_where_it_leaves_the_setpoint(tmp_path):
    events = [EVENT | {"reduction_share": 1.0, "notice_s": 0}]
    overrides = SHORT | {"fleet.start": "steady", "fleet.tolerance_c": 0, "signal.events": events}
    rounds = thermofleet.simulate("peak-event", overrides, out=tmp_path).rounds
    power = charts_in(tmp_path / "report.html")["Power against the setpoint"]
    eased = rounds["target_kw"] != rounds["setpoint_kw"]
    assert eased.any()
    assert np.array(power["Eased target"])[eased].tolist() == rounds["target_kw"][eased].tolist()
    assert set(power["Eased target"][:50]) == set(power["Setpoint"][:60]) == {None}


@pytest.mark.slow
def test_a_peak_event_leads_the_page_with_its_reduction_and_rebound(peak):
    (event,) = peak.summary["events"]
    with chromium() as browser:
        tab = browser.open(peak.folder / "report.html", PHONE)
        assert f"shed {event['delivered_kw']:.1f} kW on average" in tab.page.inner_text(".verdict")
        assert tab.tiles()["Rebound"] == f"{event['rebound_ratio']:.2f}×"
        assert re.search(r"<b>peak\t.*\t10 min\t25 min", tab.text())
        labels = tab.page.evaluate("document.querySelector('.plot').layout.annotations")
        assert [label["text"] for label in labels] == ["Notice", "Shed", "Recovery"]
        delivered_kw = tab.charts()["Reduction below the counterfactual"][1]["y"]
        assert np.mean(delivered_kw[20:50]) == pytest.approx(event["delivered_kw"])
        assert tab.charts()["Battery: stored energy"][0]["y"][1:] == peak.rounds["battery_kwh"].tolist()[1:]
        assert not tab.overflows()


def test_a_run_with_no_fixed_end_is_not_called_incomplete(peak):
    summary = peak.summary | {"complete": False}
    for overrides, is_incomplete in (({"run.endless": True}, False), ({}, True)):
        detail = scores.verdict(summary, peak.rounds, load_scenario("summer", overrides).run)[2]
        assert ("incomplete" in detail) == is_incomplete


def test_a_run_of_the_release_shows_nothing_that_it_did_not_measure(tmp_path):
    folder = RELEASE / "runs" / "lossy"
    page = write_report([folder], tmp_path / "page.html")
    assert (
        re.findall(r"(?i)discomfort|minimum on-time|run lengths|mean run|battery|eased", words_of(page)) == []
    )
    assert f"{json.loads((folder / 'summary.json').read_text())['outside_deadband']:.1%}" in words_of(page)
    assert len(charts_in(page)) == 8


@pytest.mark.slow
def test_compare_gives_comfort_and_energy_even_where_nothing_is_asked(processes, tmp_path):
    flags = ("--controller=bogd-plus,thermostat", "--agents=10", "--rounds=5", "--seeds=1", "--jobs=1")
    processes.run("compare", "peak-event", *flags, "--out=study")
    page = tmp_path / "study" / "report.html"
    assert "no tracking error to compare" in words_of(page)
    assert {"Discomfort per load", "Energy"} <= charts_in(page).keys()
