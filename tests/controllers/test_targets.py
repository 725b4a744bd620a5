"""Bounds on the controllers' results in the manual, on fewer seeds, by the code that makes their table."""

from dataclasses import replace
from pathlib import Path

import pytest

import thermofleet
from benchmarks.controllers import (
    FOLLOWER,
    RunLog,
    cases,
    kind_cases,
    print_decision_times,
    print_table,
    score_case,
)

WAVE = Path(__file__).parents[3] / "shared/data/pjm_regd_selftest_40min.csv"
HOUR = WAVE.with_name("pjm_regd_midreg1_1h_singlecol.txt")
PAPER, LOSSY, KNOWN, KNOWN_LOSSY, *_ = cases(None)


def scores(case, controller="bogd-plus", seeds=3):
    return score_case(case, controller, range(1, seeds + 1))[controller]


@pytest.mark.slow
def test_on_paper_it_follows_closely_at_little_cost_in_wear_and_comfort():
    plus = scores(PAPER)
    assert plus["times_follower"] <= 1.08
    assert plus["starts_per_load_hour"] <= 3.0
    assert plus["mean_abs_offset_c"] <= scores(PAPER, "bogd")["mean_abs_offset_c"]


@pytest.mark.slow
def test_with_drops_it_follows_nearly_as_closely():
    assert scores(LOSSY)["times_follower"] <= 1.10


@pytest.mark.parametrize(("case", "most"), [(KNOWN, 0.005), (KNOWN_LOSSY, 0.025)])
def test_a_setpoint_known_before_is_met_where_the_fleet_can_reach_it(case, most):
    # The paper's largest steps exhaust the fleet. Their luck takes the table's 20 seeds to average out.
    within_reach = replace(case, overrides={**case.overrides, "signal.std_kw_per_load": 0.12})
    assert scores(within_reach, seeds=1)["relative_rmse"] <= most


@pytest.mark.slow
@pytest.mark.skipif(not WAVE.exists(), reason="PJM's test wave is not in ../shared/data")
@pytest.mark.parametrize(("position", "least"), [(4, 0.93), (5, 0.90), (6, 0.75)])
def test_it_qualifies_on_the_test_wave(position, least):
    assert scores(cases(str(WAVE))[position], seeds=1)["pjm"] >= least


@pytest.mark.slow
def test_it_qualifies_on_the_synthetic_signal_over_a_slow_network():
    overrides = {**cases(None)[6].overrides, "controller.name": "bogd-plus", "run.duration_s": "20min"}
    assert thermofleet.simulate("regulation", overrides).summary["pjm"]["score"] >= 0.75


def test_the_priority_stack_is_a_fair_baseline():
    stack = scores(PAPER, "priority-stack")
    assert stack["times_follower"] <= 1.08
    assert stack["starts_per_load_hour"] <= 3.0


def test_the_relaxed_decision_is_met_within_a_load():
    rounds = thermofleet.simulate("paper", {"controller.name": "bogd-plus", "run.rounds": 60}).rounds
    gap_kw = (rounds.power_kw - rounds.relaxed_kw).abs()
    assert 0 < gap_kw.mean() < 7.2 / 2


def test_the_table_has_a_figure_for_every_case(tmp_path, capsys):
    signal = tmp_path / "signal.csv"
    signal.write_text("time_s,signal\n" + "".join(f"{10 * k},{k % 20 / 20}\n" for k in range(70)))
    chosen = [cases(str(signal))[position] for position in (0, 4)]
    print_table(["priority-stack"], chosen, range(1, 2), RunLog())
    print_decision_times(["priority-stack"], large_fleet=100)
    head, _, *rows = (line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines())
    assert head == ["Case", "Measure", "`priority-stack`", FOLLOWER]
    assert len(rows) == 8
    own = thermofleet.simulate("paper", {"controller.name": "priority-stack"}).summary
    assert rows[0][2] == f"{own['rmse_kw']:.0f}"
    assert 0.5 < float(rows[4][2]) <= 1


@pytest.mark.slow
@pytest.mark.skipif(not HOUR.exists(), reason="the hour of RegD is not in ../shared/data")
@pytest.mark.parametrize(("position", "least"), [(0, 0.95), (1, 0.90)])
def test_it_follows_regd_on_real_houses(position, least):
    plus = scores(kind_cases(str(HOUR), "2s")[position], seeds=1)
    assert plus["precision"] >= least
    assert plus["lockout_violations"] == plus["min_on_violations"] == 0


def test_a_table_goes_on_from_its_log(tmp_path, monkeypatch):
    case, log = kind_cases(None)[1], tmp_path / "log.jsonl"
    case = replace(
        case, overrides={**case.overrides, "fleet.agents": 20, "run.round_s": 10, "run.rounds": 70}
    )
    first = score_case(case, "bogd-plus", range(1, 2), RunLog(log))
    monkeypatch.setattr(thermofleet, "simulate", None)
    assert score_case(case, "bogd-plus", range(1, 2), RunLog(log)) == first
    assert first["bogd-plus"]["times_thermostat"] > 0
