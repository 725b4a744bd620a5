"""Where loads went unmetered, every display leads with the rounds that were fully metered."""

import numpy as np
import pandas as pd
import pytest

import thermofleet
from thermofleet.cli.terminal import print_scores
from thermofleet.dashboard.live import LiveRun
from thermofleet.dashboard.metrics import exposition
from thermofleet.dashboard.views import Views
from thermofleet.results.folder import RunFolder
from thermofleet.results.summary import summarise
from thermofleet.scenario.files import load_scenario


def frozen(folder, rounds):
    """A run in which half the fleet went unmetered in `rounds`, and the RMSE of the others."""
    overrides = {"fleet.agents": 40, "run.rounds": 400, "run.traced_loads": 0}
    assert thermofleet.simulate("regulation", overrides, out=folder).summary["fully_metered"] is None
    table = pd.read_csv(folder / "rounds.csv")
    table.loc[rounds, ["power_kw", "unmetered"]] = 0.0, 20
    table.to_csv(folder / "rounds.csv", index=False)
    rest = table[table.unmetered == 0]
    result = thermofleet.Result(*summarise(RunFolder(folder), load_scenario(folder), "memory", None), folder)
    return result, np.sqrt(((rest.power_kw - rest.setpoint_kw) ** 2).mean())


def test_every_display_leads_with_them(tmp_path, capsys):
    result, rmse_kw = frozen(tmp_path, range(10, 60))
    part = result.summary["fully_metered"]
    assert (part["rounds"], part["rmse_kw"]) == (350, pytest.approx(rmse_kw))
    assert part["pjm"]["precision"] >= result.summary["pjm"]["precision"]
    assert result.summary["rmse_kw"] > 1.1 * rmse_kw

    print_scores(result)
    live = LiveRun()
    live.began(tmp_path, load_scenario(tmp_path))
    views = Views(live)
    leading, over_all = (f"{value:,.2f} kW" for value in (rmse_kw, result.summary["rmse_kw"]))
    for text in (capsys.readouterr().out, result._repr_html_(), str(views.page()["tiles"])):
        assert text.index(leading) < text.index(over_all)
        assert "fully metered" in text
    assert f"thermofleet_fully_metered_rmse_kw {part['rmse_kw']}" in exposition(views.state()).decode()


def test_the_report_does_too(tmp_path, processes):
    result, rmse_kw = frozen(tmp_path, range(10, 60))
    processes.run("report", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.index(f"{rmse_kw:,.2f} kW") < page.index(f"{result.summary['rmse_kw']:,.2f} kW")


def test_where_there_are_none_it_is_said(tmp_path, capsys):
    result, _ = frozen(tmp_path, range(400))
    assert result.summary["fully_metered"]["rmse_kw"] is None
    print_scores(result)
    assert "No round was fully metered" in " ".join(capsys.readouterr().out.split())
