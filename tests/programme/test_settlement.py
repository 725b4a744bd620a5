"""Each rule against a calculation from rounds.csv that shares no code with the product."""

import shutil

import numpy as np
import pandas as pd
import pytest

import thermofleet
from fleet_core.errors import BadInputError
from thermofleet.inputs.plan import make_plan
from thermofleet.report.rebuild import write_report
from thermofleet.report.settlement import money_text
from thermofleet.results.folder import RunFolder
from thermofleet.results.summary import summarise
from thermofleet.scenario.files import load_scenario

HOLIDAY = "2025-10-22"
EVENTS = [
    {"start": "2025-10-28T16:00", "end": "19:00", "reduction_share": 0.3},
    {"start": "2025-10-30T01:00", "end": "03:00", "reduction_share": 0.3},
    {"start": "2025-11-01T23:00", "end": "01:00", "reduction_share": 0.3},
    {"start": "2025-11-04T16:00", "end": "19:00", "reduction_share": 0.3, "notice_s": "2h"},
]
# From a Saturday. The clocks go back at 02:00 on Sunday 26 October.
AUTUMN = {
    "fleet.agents": 12,
    "fleet.tolerance_c": 2,
    "run.round_s": "30min",
    "run.duration_s": "19d",
    "run.traced_loads": 0,
    "weather.date": "2025-10-18",
    "weather.time_of_day_s": 0,
    "weather.clock_changes_s": [["8d2h", -3600]],
    "weather.days": {"low_c": 28, "high_c": 36, "day_to_day_c": 4},
    "signal.kind": "none",
    "signal.events": EVENTS,
    "controller.name": "priority-stack",
    "settlement": {"control_share": 0.5},
}
PAY = {"pay_per_kwh": 0.5, "pay_per_kw": 30, "holidays": [HOLIDAY]}
RULES = [
    {"days": 4},
    {"days": 4, "highest": 2},
    {"days": 4, "highest": 3, "adjustment": "additive"},
    {"days": 3, "adjustment": "additive", "adjustment_cap": 0.05},
    {"days": 4, "highest": 1, "adjustment": "ratio", "adjustment_from_s": "3h", "adjustment_until_s": 0},
    {"days": 2, "adjustment": "ratio", "adjustment_cap": 0.02},
    {"control_share": 0.5},
    {"control_share": 0.5, "adjustment": "ratio"},
]


@pytest.fixture(scope="module")
def autumn(tmp_path_factory):
    return thermofleet.simulate("paper", AUTUMN, out=tmp_path_factory.mktemp("autumn") / "run").folder


def summary_under(rule, folder):
    """The fleet does the same under any rule, so one run serves them all."""
    return summarise(RunFolder(folder), load_scenario(folder, {"settlement": rule}), "memory", None)[0]


def by_hand(table, event, rule, own_column="power_kw"):
    """The baseline, the credit and the event's hours."""

    def span(one):
        start = pd.Timestamp(one["start"])
        end = pd.Timestamp(f"{start.date()} {one['end']}")
        return start, end + pd.Timedelta(days=int(end < start))

    def mean(column, since, until, days_back=0):
        shifted = table.timestamp + pd.Timedelta(days=days_back)
        return table[column][(shifted >= since) & (shifted < until)].mean()

    def is_off(moment):
        return moment.day_name() in ("Saturday", "Sunday") or str(moment.date()) == HOLIDAY

    start, end = span(event)
    early = [
        start - pd.Timedelta(rule.get(f"adjustment_{key}_s", usual))
        for key, usual in (("from", "4h"), ("until", "1h"))
    ]
    if "days" in rule:
        taken = {moment.date() for one in EVENTS for moment in span(one)}
        like = [
            back
            for back in range(1, 19)
            if is_off(start - pd.Timedelta(days=back)) == is_off(start)
            and not {(moment - pd.Timedelta(days=back)).date() for moment in (start, end)} & taken
        ][: rule["days"]]
        chosen = sorted(like, key=lambda back: -mean("power_kw", start, end, back))[: rule.get("highest")]
        usual, usual_early = (
            np.mean([mean("power_kw", *hours, back) for back in chosen]) for hours in ((start, end), early)
        )
    else:
        usual, usual_early = mean("control_kw", start, end), mean("control_kw", *early)
    cap, today = rule.get("adjustment_cap", 1e9), mean(own_column, *early)
    baseline = {
        "none": usual,
        "ratio": usual * np.clip(today / usual_early, 1 - cap, 1 + cap),
        "additive": usual + np.clip(today - usual_early, -cap * usual, cap * usual),
    }[rule.get("adjustment", "none")]
    return baseline, baseline - mean("power_kw", start, end), (end - start) / pd.Timedelta("1h")


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_a_rule_equals_a_calculation_from_the_rounds(autumn, rule):
    table, summary = (
        pd.read_csv(autumn / "rounds.csv", parse_dates=["timestamp"]),
        summary_under(rule | PAY, autumn),
    )
    for event, scored in zip(EVENTS, summary["events"], strict=True):
        baseline_kw, credit_kw, hours = by_hand(table, event, rule)
        assert scored["settlement_baseline_kw"] == pytest.approx(baseline_kw)
        assert scored["credited_kw"] == pytest.approx(credit_kw)
        assert scored["payment"] == pytest.approx(max(credit_kw, 0) * (0.5 * hours + 30 / 4))
        assert scored["baseline_error_kw"] == pytest.approx(credit_kw - scored["delivered_kw"])
    assert summary["payment"] == pytest.approx(sum(event["payment"] for event in summary["events"]))


def test_the_timestamps_follow_the_clock(autumn):
    stamps = pd.read_csv(autumn / "rounds.csv", parse_dates=["timestamp"]).timestamp
    in_london = pd.date_range("2025-10-18", periods=len(stamps), freq="30min", tz="Europe/London")
    assert stamps.tolist() == in_london.tz_localize(None).tolist()


def test_cooling_ahead_is_named_only_where_it_enters_an_adjustment(autumn, tmp_path):
    rule, table = (
        {"days": 4, "adjustment": "additive"},
        pd.read_csv(autumn / "rounds.csv", parse_dates=["timestamp"]),
    )
    *others, cooled = summary_under(rule | PAY, autumn)["events"]
    honest_kw = by_hand(table, EVENTS[-1], rule, "counterfactual_kw")[1]
    assert cooled["inflated_kw"] == pytest.approx(cooled["credited_kw"] - honest_kw)
    assert cooled["inflated_kw"] > 0
    assert [event["inflated_kw"] for event in others] == [0, 0, 0]
    assert summary_under({"days": 4}, autumn)["events"][-1]["inflated_kw"] == 0

    assert "inflated the credit" not in (autumn / "report.html").read_text()
    copy = shutil.copytree(autumn, tmp_path / "copy")
    scenario = (copy / "scenario.toml").read_text().replace("control_share = 0.5", "days = 4")
    (copy / "scenario.toml").write_text(scenario.replace('adjustment = "none"', 'adjustment = "additive"'))
    assert "inflated the credit of 1 event" in write_report([copy], None).read_text()


def test_the_report_opens_with_kw_and_money_and_has_a_close_up_of_each_event(autumn):
    page = (autumn / "report.html").read_text()
    assert "<strong>In 4 events the fleet delivered" in page
    assert all(
        title in page for title in ("Event 1: Tue 28 Oct 2025, 16:00", "Event 4: Tue 4 Nov 2025, 16:00")
    )
    assert "Outdoor temperature" in page


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            {"settlement.days": 7},
            "7 earlier weekdays without an event, but the run has 6 before the event on Tue 28",
        ),
        ({"settlement.days": 5}, "5 earlier days off without an event, but the run has 4"),
        ({"settlement": {"days": 2, "highest": 3}}, "highest chooses among the days"),
        ({"settlement": {"pay_per_kw": 1}}, "give either days"),
        (
            {"settlement.adjustment": "ratio", "weather.date": "2025-10-28", "weather.time_of_day_s": "13h"},
            "begin before the run",
        ),
    ],
)
def test_a_rule_that_cannot_be_applied_is_refused_before_the_run(changes, said):
    with pytest.raises(BadInputError, match=said):
        make_plan(load_scenario("paper", AUTUMN | changes))


@pytest.mark.parametrize("from_a_file", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_control_groups_credit_averages_zero_where_nothing_is_shed(from_a_file, tmp_path):
    overrides = {
        "fleet.agents": 40,
        "run.rounds": 12,
        "run.round_s": "10min",
        "signal.kind": "none",
        "signal.events": [{"start_s": 0, "end_s": "2h", "reduction_share": 0.3}],
        "controller.name": "thermostat",
        "settlement.control_share": 0.3,
    }
    if from_a_file:
        # Sorted, so that a group taken from one end would be far off.
        rows = "".join(f"h{row},{18 + row / 4}\n" for row in range(40))
        (tmp_path / "fleet.csv").write_text(f"id,desired_c\n{rows}")
        overrides["fleet.file"] = tmp_path / "fleet.csv"
    events = [
        thermofleet.simulate("paper", overrides | {"run.seed": seed}).summary["events"][0]
        for seed in range(1, 21)
    ]
    assert {event["delivered_kw"] for event in events} == {0}
    credits_kw = np.array([event["credited_kw"] for event in events])
    assert credits_kw.std() > 0
    # 2.86 is Student's t for 99% with 19 degrees of freedom.
    assert abs(credits_kw.mean()) < 2.86 * credits_kw.std(ddof=1) / np.sqrt(20)


@pytest.mark.slow
def test_a_comparison_of_programmes_opens_with_what_they_earned(processes, tmp_path):
    (tmp_path / "paid.toml").write_text(
        '[signal]\nkind = "none"\nevents = [{ start_s = 0, end_s = "20min", reduction_share = 0.5 }]\n'
        '[settlement]\ncontrol_share = 0.5\ncurrency = "EUR"\n'
    )
    grid = ("--controller=priority-stack", "--set=settlement.pay_per_kwh=1,3", "--seeds=1", "--jobs=1")
    processes.run("compare", "paid.toml", *grid, "--agents=200", "--rounds=20", "--out", "out")
    low, high = pd.read_csv(tmp_path / "out" / "compare.csv")["payment"]
    assert high == pytest.approx(3 * low)
    finding = (
        f"<strong>priority-stack, settlement.pay_per_kwh = 3 earned {money_text(high, 'EUR')}, the most."
    )
    assert finding in (tmp_path / "out" / "report.html").read_text()
