"""The dashboard of a mixed fleet, a peak event, a run with no fixed end, and a run of the release."""

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.dashboard.served import Served
from tests.stored.release import RELEASE
from tests.support.browser import PHONE, chromium
from tests.support.processes import wait_until
from thermofleet.dashboard import live
from thermofleet.dashboard.grid import LoadGrid
from thermofleet.dashboard.server import Dashboard
from thermofleet.experiment.watcher import Watcher
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.simulation import simulate_plan

MIXED_PEAK = {
    "fleet.agents": 30,
    "fleet.mix": {"air-conditioner": 0.5, "water-heater": 0.5},
    "run.duration_s": "40min",
    "signal.events": [{"start_s": 600, "end_s": 1500, "notice_s": 300, "reduction_share": 0.4}],
}


@pytest.fixture
def dashboard():
    with Dashboard(port=0) as opened:
        yield opened


def metrics_of(dashboard):
    families = text_string_to_metric_families(Served(dashboard.address).request("/metrics")[1])
    samples = (sample for family in families for sample in family.samples)
    return {
        " ".join([one.name.removeprefix("thermofleet_"), *one.labels.values()]): one.value for one in samples
    }


def test_the_api_and_the_metrics_give_kinds_the_battery_and_events(dashboard, tmp_path):
    result = simulate_plan(make_plan(load_scenario("peak-event", MIXED_PEAK)), tmp_path, [dashboard.live])
    assert Served(dashboard.address).state()["scores"]["events"] == result.summary["events"]
    metrics, last = metrics_of(dashboard), result.rounds.iloc[-1]
    for column in ("target_kw", "battery_up_kw", "battery_kwh", "event_phase", "counterfactual_kw"):
        assert metrics[column] == last[column]
    assert metrics["kind_power_kw air-conditioner"] == last["air_conditioner_kw"] > 0
    assert metrics["energy_kwh_total"] == pytest.approx(result.summary["energy_kwh"])


def test_the_metrics_are_served_before_anything_is_asked(dashboard, tmp_path):
    overrides = {"fleet.agents": 5, "run.rounds": 3, "signal.events": []}
    simulate_plan(make_plan(load_scenario("peak-event", overrides)), tmp_path, [dashboard.live])
    assert metrics_of(dashboard)["rounds_total"] == 3
    assert "Nothing was asked of the fleet" in (tmp_path / "report.html").read_text()


def test_what_a_run_of_the_release_did_not_measure_is_null_and_has_no_metric(dashboard):
    folder = RELEASE / "runs" / "lossy"
    dashboard.live.began(folder, load_scenario(folder))
    served = Served(dashboard.address)
    assert served.state()["latest"]["battery_kwh"] is served.state()["scores"]["min_on_violations"] is None
    assert "power_kw" in (metrics := metrics_of(dashboard))
    assert metrics.keys().isdisjoint({"battery_kwh", "loads min_on", "min_on_violations_total"})
    assert len(served.request("/page/charts")[1]["cards"]) == 7


def test_an_endless_run_shows_its_newest_rounds_and_counts_all(dashboard, tmp_path, monkeypatch):
    monkeypatch.setattr(live, "ENDLESS_ROUNDS_SHOWN", 50)
    result = simulate_plan(
        make_plan(load_scenario("lossy", {"fleet.agents": 5, "run.rounds": 120})), tmp_path
    )
    dashboard.live.began(tmp_path, load_scenario(tmp_path, {"run.endless": True}))
    served = Served(dashboard.address)
    power = served.request("/page/charts")[1]["cards"][0]["figure"]["data"][-1]
    assert power["y"] == result.rounds["power_kw"].tolist()[-45:]
    assert served.state()["scores"]["messages"] == result.summary["messages"]
    assert "cover the last 45 min" in served.request("/page/view")[1]["window"]


def test_the_grid_of_an_endless_run_forgets_in_place_of_thinning(tmp_path):
    grid, watcher = LoadGrid(most_rounds=200), Watcher()
    watcher.recorded = grid.add
    simulate_plan(
        make_plan(load_scenario("paper", {"fleet.agents": 2, "run.rounds": 600})), tmp_path, [watcher]
    )
    assert np.array_equal(grid.history("load-1").round, np.arange(257, 601))


@pytest.mark.slow
def test_an_open_page_gains_the_charts_of_an_event_when_it_is_announced(dashboard, tmp_path):
    class Onlooker(Watcher):
        def recorded(self, record, _):
            if record.row.round == 5:
                self.tab = browser.open(dashboard.address, PHONE)
                self.titles = list(self.tab.charts())

    with chromium() as browser:
        plan, onlooker = make_plan(load_scenario("peak-event", MIXED_PEAK)), Onlooker()
        (event,) = simulate_plan(plan, tmp_path, [dashboard.live, onlooker]).summary["events"]
        dashboard.live.finished()
        tab, title = onlooker.tab, "Reduction below the counterfactual"
        assert title not in onlooker.titles
        wait_until(
            lambda: tab.charts().get(title) and "Rebound" in tab.tiles(), "the event's chart and tiles"
        )
        assert list(tab.charts()).index(title) < list(tab.charts()).index("Power by kind")
        wait_until(lambda: tab.tiles().get("Reduction") == f"{event['delivered_kw']:.1f} kW", "the reduction")
        assert "Circles are water heaters" in tab.text()
        assert not tab.overflows()
