"""What users stored with a release opens in every later one. A new format adds a folder; none is edited."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import thermofleet

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "stored"))


def test_its_scenario_replays_its_rounds(stored):
    then = pd.read_csv(stored / "rounds.csv")
    now = thermofleet.simulate(stored).rounds[then.columns]
    pd.testing.assert_frame_equal(now, then, rtol=0, atol=2e-6)


def test_its_report_is_rebuilt_with_the_same_scores(stored, processes):
    then = json.loads((stored / "summary.json").read_text())
    processes.run("report", stored)
    now = json.loads((stored / "summary.json").read_text())
    assert now.keys() >= then.keys()
    assert (now["rmse_kw"], now["messages"]) == (pytest.approx(then["rmse_kw"]), then["messages"])
    assert f"{then['rmse_kw']:,.2f} kW" in (stored / "report.html").read_text()
