import numpy as np

from thermofleet.dashboard.grid import MOST_CELLS, SILENT_CODE
from thermofleet.dashboard.live import LiveRun
from thermofleet.inputs.plan import make_plan
from thermofleet.report.history import History
from thermofleet.scenario.files import load_scenario
from thermofleet.simulation import simulate_plan


def watched(folder, overrides):
    live = LiveRun()
    return live, simulate_plan(make_plan(load_scenario("paper", overrides)), folder, [live])


def test_a_long_history_is_thinned_evenly_and_keeps_its_peaks(tmp_path):
    live, _ = watched(tmp_path, {"fleet.agents": 3, "run.rounds": 1100})
    history = History(tmp_path)
    history.catch_up()
    kept, true = live.reported_history("load-2"), history.load("load-2")
    assert len(kept.round) == 2 * 1100 // 4
    assert np.array_equal(kept.state, true.state[kept.round - 1])
    assert np.array_equal(kept.on, true.on[kept.round - 1])
    for peak in (np.min, np.max):
        assert np.allclose(
            peak(kept.temp_c.reshape(-1, 2), 1), peak(true.temp_c.reshape(-1, 4), 1), atol=1e-3
        )


def test_a_large_fleet_is_sampled_from_end_to_end(tmp_path):
    live, _ = watched(tmp_path, {"fleet.agents": 10 * MOST_CELLS, "run.rounds": 2})
    assert live.cells()["ids"] == [f"load-{10 * place}" for place in range(MOST_CELLS)]


def test_a_load_that_is_cut_off_shows_as_silent_and_leaves_a_gap(tmp_path):
    faults = [{"kind": "partition", "loads": [1], "start_s": 120}]
    live, _ = watched(tmp_path, {"fleet.agents": 3, "run.rounds": 4, "faults": faults})
    assert [code == SILENT_CODE for code in live.cells()["codes"]] == [False, True, False]
    assert np.isnan(live.reported_history("load-1").temp_c).tolist() == [False, False, True, True]


def test_a_load_that_reports_rarely_is_silent_only_once_it_is_overdue(tmp_path):
    faults = [{"kind": "partition", "loads": [1], "start_s": 60}]
    rare = {"fleet.agents": 20, "fleet.telemetry.report_every_s": 300, "run.rounds": 8, "faults": faults}
    live, _ = watched(tmp_path, rare)
    assert [code == SILENT_CODE for code in live.cells()["codes"]] == [False, True] + [False] * 18
