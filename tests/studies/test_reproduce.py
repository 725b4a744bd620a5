"""`thermofleet reproduce`, and the run that it follows in hindsight."""

import numpy as np
import pandas as pd
import pytest

import thermofleet
from tests.support.browser import PHONE, chromium
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.studies.hindsight import SHOWN_LOADS, follow
from thermofleet.studies.paper import OTHER_READINGS

SHORT = {"run.rounds": 60, "run.traced_loads": 1000}


@pytest.fixture(scope="module")
def followed():
    return follow(make_plan(load_scenario("paper", SHORT)))


def test_the_followed_run_is_the_one_that_simulate_gives(followed, tmp_path):
    rounds = thermofleet.simulate("paper", SHORT, out=tmp_path).rounds
    for name in ("setpoint_kw", "power_kw", "relaxed_kw", "uncontrolled_kw"):
        assert followed.rounds[name] == pytest.approx(rounds[name].to_numpy(), abs=1e-5)
    traces = pd.read_csv(tmp_path / "traces.csv")
    for place, number in enumerate(SHOWN_LOADS):
        trace = traces[traces.load == f"load-{number}"]
        assert followed.shown_temp_c[place] == pytest.approx(trace.temp_c.to_numpy(), abs=1e-4)
        assert followed.shown_locked_out[place].tolist() == list(trace.state == "locked_out")


def test_no_decision_beats_the_optimum_and_rounding_only_costs(followed):
    rounds, totals = followed.rounds, followed.totals()
    assert (rounds["relaxed_regret"] >= 0).all()
    assert (rounds["regret"] >= np.maximum(rounds["regret_at_least"], 0)).all()
    assert totals["regret_at_least"][-1] == pytest.approx(totals["regret"][-1], rel=1e-3)
    # The loss is convex, so by Jensen's inequality a rounding is worse on average.
    assert totals["relaxed_regret"][-1] < totals["mean_regret"][-1] < 1.05 * totals["relaxed_regret"][-1]
    assert (totals["mean_regret"] < totals["bound_as_proved"]).all()


@pytest.mark.slow
def test_the_page_and_the_terminal_show_what_the_tables_hold(processes, tmp_path):
    output = processes.run("reproduce", "--seeds", 2, "--out", "out")
    runs, regret = (pd.read_csv(tmp_path / "out" / name) for name in ("runs.csv", "regret.csv"))
    ours = runs[(runs.reading == "Our readings") & (runs.controller == "bogd")]
    assert ours.rmse_kw.iloc[0] == pytest.approx(thermofleet.simulate("paper").summary["rmse_kw"])
    assert set(runs.reading) == {"Our readings", *OTHER_READINGS}
    assert runs.rmse_kw.is_unique, "a reading or a controller changed nothing"
    assert f"{ours.rmse_kw.median():.2f}" in output
    assert "226.88" in output

    with chromium() as browser:
        tab = browser.open(tmp_path / "out" / "report.html", PHONE)
        assert tab.tiles()["Relative RMSE"] == f"{ours.relative_rmse.median():.2%}"
        drawn = {title: {one["name"]: one["y"] for one in traces} for title, traces in tab.charts().items()}
        for name, column in {"bOGD": "regret", "Mean of 100": "mean_regret", "Bound": "bound"}.items():
            assert drawn["Regret and its bound"][name] == pytest.approx(regret[column].tolist())
        power = drawn["Power against the setpoint"]
        error_kw = np.subtract(power["bOGD"], power["Setpoint"])
        assert np.sqrt(np.mean(error_kw**2)) == pytest.approx(ours.rmse_kw.iloc[0])
        assert all(drawn["Temperature of load 369"][name] for name in ("Room", "Deadband", "Locked out"))
        assert all(reading in tab.text() for reading in OTHER_READINGS)
        assert not tab.overflows()
    assert "never overwritten" in processes.refusal("reproduce", "--out", "out")
