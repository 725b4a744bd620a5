"""`thermofleet capacity` through the real command line, and its parts."""

import json

import numpy as np
import pandas as pd
import pytest

import thermofleet
from aggregator.dispatch.events import PeakEvent
from aggregator.estimation.battery import Battery
from tests.support.browser import PHONE, chromium
from thermofleet.studies.capacity.cases import capacity_grid, parse_hours
from thermofleet.studies.capacity.ceiling import regulation_ceiling_kw, shed_ceiling_kw
from thermofleet.studies.capacity.trial import error_shares

SMALL = {"fleet.agents": 200, "controller.name": "priority-stack", "signal.file": "signal.csv"}
SMALL_FLAGS = ("regulation", *(word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")))


@pytest.fixture
def one_signal(tmp_path, monkeypatch):
    """Twenty minutes on 10 s rounds. So short a synthetic signal would differ too much from seed to seed."""
    rows = (f"{time_s},{np.sin(2 * np.pi * time_s / 600):.4f}" for time_s in range(0, 1200, 10))
    (tmp_path / "signal.csv").write_text("\n".join(["time_s,regulation", *rows]))
    monkeypatch.chdir(tmp_path)


def found(folder):
    return json.loads((folder / "capacity.json").read_text())


def precisions(bid_kw, seeds):
    runs = ({**SMALL, "signal.capacity_kw": bid_kw, "run.seed": seed} for seed in seeds)
    return np.array([thermofleet.simulate("regulation", run).summary["pjm"]["precision"] for run in runs])


@pytest.mark.slow
@pytest.mark.usefixtures("one_signal")
def test_a_bid_is_what_simulate_confirms(processes, tmp_path):
    output = processes.run("capacity", *SMALL_FLAGS, "--seeds", 4, "--out", "out")
    answer, runs = found(tmp_path / "out"), pd.read_csv(tmp_path / "out" / "runs.csv")
    bid_kw = answer["capacity_kw"]
    assert f"Bid up to {bid_kw:g} kW" in output
    assert "run more --seeds" in output
    at_the_bid = precisions(bid_kw, answer["seeds"])
    assert runs[runs.bid_kw == bid_kw].precision.tolist() == pytest.approx(at_the_bid)
    assert at_the_bid.min() >= 0.75 > precisions(answer["cases"][0]["failed_kw"], answer["seeds"]).min()
    assert 0 < bid_kw < answer["ceiling_kw"]


@pytest.mark.slow
@pytest.mark.usefixtures("one_signal")
def test_a_bid_holds_on_unseen_seeds_and_1_3_times_it_does_not(processes, tmp_path):
    # In so small and noisy a fleet, one of the first 22 seeds fails far earlier than the others.
    assert "--seeds 38 may find a larger one" in processes.run("capacity", *SMALL_FLAGS, "--out", "first")
    assert "may find" not in processes.run("capacity", *SMALL_FLAGS, "--seeds", 38, "--out", "out")
    bid_kw, unseen = found(tmp_path / "out")["capacity_kw"], range(101, 121)
    assert bid_kw > found(tmp_path / "first")["capacity_kw"]
    assert (precisions(bid_kw, unseen) >= 0.75).mean() >= 0.9
    assert (precisions(1.3 * bid_kw, unseen) >= 0.75).mean() < 0.9


@pytest.mark.slow
@pytest.mark.usefixtures("one_signal")
def test_a_sweep_is_the_same_on_any_number_of_cores_and_has_its_page(processes, tmp_path):
    for jobs in (1, 3):
        processes.run("capacity", *SMALL_FLAGS, "--drop", "0,1", "--seeds", 3, "--jobs", jobs, "--out", jobs)
    assert (tmp_path / "1/runs.csv").read_text() == (tmp_path / "3/runs.csv").read_text()
    bids_kw = pd.read_csv(tmp_path / "1/capacity.csv").capacity_kw.tolist()
    assert bids_kw[0] > bids_kw[1] == found(tmp_path / "1")["capacity_kw"] == 0
    with chromium() as browser:
        tab = browser.open(tmp_path / "1/report.html", PHONE)
        assert tab.charts()["The bid in each case"][0]["y"] == bids_kw
        assert f"Bid up to {bids_kw[0]:g} kW with drop = 0, but nothing in" in tab.text()
        assert not tab.overflows()
        bid = tab.page.get_by_role("cell", name=f"{bids_kw[0]:g} kW", exact=True).first.bounding_box()
        assert bid["x"] + bid["width"] < PHONE[0] / 2
        chart = tab.page.locator(".chart").first
        assert "Ceiling" in chart.locator(".legendtext").all_text_contents()
        assert not chart.locator(".shape-label-text, .annotation-text").count()


@pytest.mark.slow
def test_from_a_users_own_files_to_a_bid_for_each_hour(processes, tmp_path):
    files = {
        "fleet": ["id,desired_c", *(f"house-{number},24" for number in range(150))],
        "weather": ["time,temp_c", *(f"2025-07-16 {hour:02}:00,{15 + 1.5 * hour}" for hour in range(18))],
        "signal": ["time_s,regulation", *(f"{10 * row},{np.sin(row / 5):.3f}" for row in range(60))],
    }
    for name, lines in files.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    flags = (word for name in files for word in (f"--{name}", f"{name}.csv"))
    processes.run(
        "capacity",
        *flags,
        "--set",
        "weather.solar_w_per_m2=0",
        "--hours",
        "1,14",
        "--seeds",
        2,
        "--out",
        "out",
    )
    cool, hot = found(tmp_path / "out")["cases"]
    assert (cool["hour"], cool["capacity_kw"], hot["hour"]) == (1, 0, 14)
    assert 0 < hot["capacity_kw"] <= hot["ceiling_kw"]
    assert "150 loads" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_in_great_heat_the_ceiling_goes_by_what_the_loads_draw_and_not_their_ratings(processes, tmp_path):
    heat = ("--set=weather.mean_c=46", "--set=weather.solar_w_per_m2=300", "--set=run.round_s=10")
    processes.run("capacity", *heat, "--agents=500", "--duration=20min", "--seeds=2", "--out=out")
    (case,) = found(tmp_path / "out")["cases"]
    rated_kw = thermofleet.Simulation("summer", {"fleet.agents": 500}).view.loads.rated_kw.sum()
    assert case["baseline_kw"] > rated_kw
    assert case["ceiling_kw"] > case["capacity_kw"]
    assert case["limit"] == "power"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "limit", "words"),
    [
        (("--max-starts", 0.1), "starts", "starts per load per hour"),
        (("--max-discomfort", 1e-6), "discomfort", "°C·h"),
        (("--set", "weather.mean_c=5", "--set", "fleet.noise_c=0"), "baseline", "more than it draws"),
        (("--drop", 1), "control", "free to switch"),
    ],
)
@pytest.mark.usefixtures("one_signal")
def test_nothing_comes_with_its_reason(flags, limit, words, processes, tmp_path):
    output = processes.run("capacity", *SMALL_FLAGS, *flags, "--out", "out")
    answer = found(tmp_path / "out")
    assert (answer["capacity_kw"], answer["limit"]) == (0, limit)
    assert "Bid nothing" in output
    assert words in answer["reason"]


@pytest.mark.slow
def test_a_shed_is_what_simulate_confirms(processes, tmp_path):
    processes.run(
        "capacity",
        "peak-event",
        "--agents",
        200,
        "--duration",
        "4h",
        "--seeds",
        2,
        "--set",
        "run.round_s=60",
        "--out",
        "out",
    )
    answer = found(tmp_path / "out")

    def delivered(bid_kw, seed):
        promise = {"signal.events.0.reduction_kw": bid_kw, "signal.events.0.reduction_share": None}
        result = thermofleet.simulate(
            "peak-event",
            {"fleet.agents": 200, "run.duration_s": "4h", "run.round_s": 60, "run.seed": seed, **promise},
        )
        return result.summary["events"][0]["worst_quarter_hour_kw"] / bid_kw

    assert min(delivered(answer["capacity_kw"], seed) for seed in (1, 2)) >= 0.9
    assert min(delivered(1.3 * answer["capacity_kw"], seed) for seed in (1, 2)) < 0.9


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("paper",), "nothing to bid for"),
        (("regulation", "--set", "run.round_s=60"), "at most 10 s"),
        (("regulation", "--duration", "5min"), "10 minutes"),
        (("regulation", "--capacity-kw", 100), "leave it out"),
        (("regulation", "--precision", 75), "at most 1"),
        (("regulation", "--delivery", 0.8), "no events"),
        (("regulation", "--hours", "6,12"), "--weather FILE"),
        (("peak-event", "--duration", "10min"), "before its last event"),
    ],
)
def test_a_question_without_an_answer_is_refused(arguments, words, processes, tmp_path):
    assert words in processes.refusal("capacity", *arguments, "--out", "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("start", [None, "2025-07-16", "2025-07-16T13:00", "2025-07-16 9:30", "07-16"])
def test_hours_take_the_weather_of_that_hour(start, tmp_path):
    rows = (f"2025-07-{16 + hour // 24} {hour % 24:02}:00,{10 + hour}" for hour in range(36))
    (tmp_path / "weather.csv").write_text("\n".join(["time,temp_c", *rows]))
    lists = {"weather.file": [str(tmp_path / "weather.csv")]} | ({"weather.start": [start]} if start else {})
    cases = capacity_grid("regulation", lists, "1", "6,22-23").cases
    assert [(case.values["hour"], case.plan.ambient_c[0]) for case in cases] == [(6, 16), (22, 32), (23, 33)]


@pytest.mark.parametrize("text", ["", "24", "9-5", "noon", "6,,7"])
def test_wrong_hours_are_refused(text):
    with pytest.raises(thermofleet.BadInputError, match="from 0 to 23"):
        parse_hours(text)


def battery(capacity_kwh, leak_per_h):
    return Battery(rated_kw=3000, capacity_kwh=capacity_kwh, leak_per_h=leak_per_h)


def test_the_ceiling_of_regulation():
    hour_of_shedding, fast = np.ones((1, 360)), np.tile([1.0, -1.0], (1, 180))
    # 100 kWh cover three quarters of an hour at 133 kW.
    assert regulation_ceiling_kw(battery(100, 0), 1000, hour_of_shedding, 10, 0.75, 0) == pytest.approx(
        133, 0.02
    )
    assert regulation_ceiling_kw(battery(100, 0), 1000, fast, 10, 0.75, 0) == 1000


@pytest.mark.parametrize(("notice_s", "ceiling_kw"), [(0, 50), (3600, 100)])
def test_the_ceiling_of_a_shed(notice_s, ceiling_kw):
    event = PeakEvent(start_s=3600, end_s=10800, reduction_kw=1, notice_s=notice_s)
    assert shed_ceiling_kw(battery(100, 1e-6), 1000, [event], 1.0) == pytest.approx(ceiling_kw, 1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"available": 9}, "control"),
        ({"locked_out": 9}, "timers"),
        ({"available": 16, "loads": 16, "uncontrolled_kw": 30}, "power"),
        ({"locked_out": 5, "loads": 21}, "power"),
        ({"min_on": 16, "loads": 17, "setpoint_kw": 78, "target_kw": 78}, "timers"),
        ({"available": 16, "locked_out": 9, "uncontrolled_kw": 30}, "timers"),
        ({"too_cold": 9, "too_hot": 0}, "energy"),
        ({"available": 9, "target_kw": 80}, "governor"),
        ({"too_hot": 9, "locked_out": 1, "heat_pump_kw": 80}, "energy"),
    ],
)
def test_an_error_is_put_down_to_its_cause(changes, cause):
    idle = "available heat_pump_kw water_heater_kw too_cold too_hot locked_out min_on"
    row = dict.fromkeys(idle.split(), 0) | {"setpoint_kw": 100, "target_kw": 100, "running": 16, "loads": 25}
    row |= {"power_kw": 80, "uncontrolled_kw": 80} | changes
    shares = error_shares(
        {name: np.array([value], dtype=float) for name, value in row.items()}, ["heat_pump_kw"]
    )
    assert shares[cause] >= 0.9
    assert sum(shares.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("power_kw", "counterfactual_kw", "cause"), [(65, 85, "forecast"), (75, 105, "control")]
)
def test_a_shed_on_a_forecast_blames_that_or_the_controller(power_kw, counterfactual_kw, cause):
    row = dict.fromkeys(("too_cold", "too_hot", "locked_out", "min_on", "uncontrolled_kw"), 0)
    row |= {
        "baseline_kw": 100,
        "setpoint_kw": 70,
        "target_kw": 65,
        "running": 16,
        "available": 25,
        "loads": 25,
    }
    row |= {"power_kw": power_kw, "counterfactual_kw": counterfactual_kw}
    shares = error_shares({name: np.array([value], dtype=float) for name, value in row.items()}, (), True)
    assert shares[cause] == sum(shares.values()) == 1
