"""Dated events, generated days and prices."""

import shutil
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermofleet
from fleet_core.errors import BadInputError
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.run_calendar import RunCalendar

HOUR_S = 3600
# In New York the clocks went from 02:00 to 03:00 on 9 March 2025, and from 02:00 to 01:00 on 2 November.
SPRING = {
    "fleet.agents": 5,
    "run.round_s": "1h",
    "run.duration_s": "3d",
    "signal.kind": "none",
    "weather.date": "2025-03-08",
    "weather.time_of_day_s": 0,
    "weather.clock_changes_s": [["26h", 3600]],
}
AUTUMN = SPRING | {"weather.date": "2025-11-01", "weather.clock_changes_s": [["26h", -3600]]}


def plan_of(overrides):
    return make_plan(load_scenario("paper", overrides))


def hours_of(plan):
    return [(event.start_s / HOUR_S, event.end_s / HOUR_S) for event in plan.scenario.signal.events]


def with_event(start, end, run=SPRING):
    return run | {"signal.events": [{"start": start, "end": end, "reduction_kw": 1}]}


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([-3600, 1800, 3600]), st.integers(0, 10**6))
def test_a_time_is_found_again_from_its_clock(change_s, by_s, elapsed_s):
    calendar = RunCalendar(date(2025, 3, 8), 7200.0, ((change_s, by_s),))
    assert elapsed_s in calendar.elapsed_s(calendar.wall_s(np.array([float(elapsed_s)])).item())


@pytest.mark.parametrize(
    ("start", "end", "run", "hours"),
    [
        ("2025-03-08T16:00", "2025-03-08T19:00", SPRING, (16, 19)),
        ("03-09T16:00", "19:00", SPRING, (39, 42)),
        ("8 March 2025 11:00 pm", "4 am", SPRING, (23, 27)),
        (datetime.fromisoformat("2025-11-02T01:00"), "03:00", AUTUMN, (25, 28)),
        (
            "01-01T10:00",
            "12:00",
            SPRING | {"weather.date": "2025-12-31", "weather.clock_changes_s": []},
            (34, 36),
        ),
    ],
)
def test_an_events_dates_follow_the_clock(start, end, run, hours):
    assert hours_of(plan_of(with_event(start, end, run))) == [hours]


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        (with_event("03-09T02:30", "05:00"), "skipped when the clocks go forward"),
        (with_event("03-07T16:00", "19:00"), "before the run does on Sat 8 Mar 2025, 00:00"),
        (with_event("16:00", "19:00"), "has no date"),
        (with_event("02-30T16:00", "19:00"), "is no date and time"),
        (with_event("09/03/2025 16:00", "19:00"), "day or its month first"),
        (with_event("03-09T16:00", "03-08T19:00"), "is not after its start"),
        (with_event("03-09T16:10", "16:20"), "no round of 3600 s starts"),
        (with_event("03-09T16:00", None), "give either start and end"),
        (with_event("03-09T16:00", "19:00") | {"weather.date": None}, "needs a calendar"),
        (SPRING | {"weather.date": "8 March"}, "such as 2025-07-07"),
        ({"weather.days": {}}, "generated days start on weather.date"),
        ({"events": [{"start_s": 0}]}, r"head each with \[\[signal.events\]\]"),
    ],
)
def test_a_date_that_cannot_be_placed_is_refused(overrides, said):
    with pytest.raises(BadInputError, match=said):
        plan_of(overrides)


def test_a_weather_file_with_dates_gives_the_calendar_and_its_clock_change(tmp_path):
    times = pd.date_range("2025-03-07", periods=120, freq="h", tz="America/New_York")
    pd.DataFrame({"time": times, "temp_c": 30}).to_csv(tmp_path / "air.csv", index=False)
    run = {key: value for key, value in with_event("03-09T16:00", "19:00").items() if "weather" not in key}
    run |= {"weather.file": tmp_path / "air.csv", "weather.start": "03-08T00:00"}
    first = thermofleet.simulate("paper", run, out=tmp_path / "run")
    assert first.rounds.timestamp.tolist() == times[24:96].strftime("%Y-%m-%dT%H:%M:%S").tolist()
    assert [first.summary["events"][0][key] for key in ("start", "start_s")] == [
        "2025-03-09T16:00:00",
        39 * HOUR_S,
    ]
    assert thermofleet.simulate(tmp_path / "run").rounds.equals(first.rounds)


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2025-03-09 16:00,2025-03-09 19:00\n2025-03-08 10:00,2025-03-08 12:00\n"
        "2024-07-01 16:00,19:00\n",
        "Our events\n\nDate;From;Until\n08.03.2025;10:00;12:00\n09.03.2025;16:00;19:00\n",
        "Start Date,Start Time,End Date,End Time\n8/3/2025,10:00 AM,8/3/2025,12:00 PM\n"
        "9/3/2025,4 PM,9/3/2025,7 PM\n22/7/2025,4 PM,22/7/2025,7 PM\n",
    ],
)
def test_a_table_replaces_the_scenarios_events_and_takes_what_it_lacks_from_the_first(text, tmp_path):
    (tmp_path / "events.csv").write_text(text)
    plan = plan_of(with_event("03-10T10:00", "11:00") | {"events.file": tmp_path / "events.csv"})
    assert hours_of(plan) == [(10, 12), (39, 42)]
    assert {event.reduction_kw for event in plan.scenario.signal.events} == {1}
    assert "first event gives the reduction for 2 of them" in " ".join(plan.accounts)


def test_a_workbook_of_events_has_its_own_promises_and_replays_without_the_file(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Name", "Date", "Start", "End", "Reduction (%)", "Notice (h)"])
    book.active.append(
        [
            "<b>",
            date(2025, 3, 9),
            *(datetime.fromisoformat(f"2025-03-09T{hour}").time() for hour in (16, 19)),
            30,
            1.5,
        ]
    )
    book.save(tmp_path / "events.xlsx")
    first = thermofleet.simulate(
        "paper", SPRING | {"events.file": tmp_path / "events.xlsx"}, out=tmp_path / "run"
    )
    (tmp_path / "events.xlsx").unlink()
    (event,) = load_scenario(tmp_path / "run").signal.events
    assert (event.name, event.start_s, event.reduction_share, event.notice_s) == (
        "<b>",
        39 * HOUR_S,
        0.3,
        5400,
    )
    assert thermofleet.simulate(tmp_path / "run").rounds.equals(first.rounds)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("when,kw\n2025-03-09 16:00,4\n", "needs the headings start and end"),
        ("start,end\n2025-03-09 16:00,19:00\n", "line 2: give either reduction_kw"),
        ("start,end,reduction_kw\n09/03/2025 16:00,19:00,1\n", "events.dates=dmy or mdy"),
        ("start,end,reduction_kw\n2025-03-09,19:00,1\n", "line 2: '2025-03-09' has no time of day"),
        ("start,end,reduction_kw\n2025-03-09 16:00,,1\n", "line 2: its end"),
        ("start,end,reduction_kw,notice\n2025-03-09 16:00,19:00,1,2\n", "such as 2h"),
        ("start,end,reduction_kw\n2024-03-09 16:00,19:00,1\n", "none of its events starts within the run"),
    ],
)
def test_a_flawed_table_of_events_is_refused(text, said, tmp_path):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(BadInputError, match=said):
        plan_of(SPRING | {"events.file": tmp_path / "events.csv"})


def test_generated_days_have_a_cycle_sun_by_day_and_a_heat_wave():
    days = {"low_c": 20, "high_c": 30, "day_to_day_c": 0, "heat_wave": ["03-11", "03-12"], "heat_wave_c": 6}
    run = SPRING | {"run.duration_s": "7d", "weather.clock_changes_s": [], "weather.solar_w_per_m2": 200}
    plan = plan_of(run | {"weather.days": days})
    by_day_c = plan.ambient_c.reshape(7, 24)
    assert by_day_c[:, 16].tolist() == [30, 30, 33, 36, 36, 33, 30]
    assert (by_day_c[0].argmin(), by_day_c[0].argmax(), by_day_c[0].min()) == (6, 16, 20)
    assert plan.solar_w_per_m2[[3, 7, 13, 21]].tolist() == [0, 100, 200, 0]
    assert plan.history().at(-8 * HOUR_S)[:2] == (30, 200)


def test_a_generated_date_has_the_same_weather_in_every_run():
    run = SPRING | {"weather.days": {}, "weather.clock_changes_s": []}
    first, later = plan_of(run), plan_of(run | {"weather.date": "2025-03-09", "run.seed": 2})
    assert first.ambient_c[24:].tolist() == later.ambient_c[:48].tolist() != first.ambient_c[:48].tolist()


def hourly_prices(form):
    """Each hour from the start of the autumn run costs 1 more a MWh, from −3."""
    times = pd.date_range("2025-10-31", periods=120, freq="h", tz="America/New_York")
    texts = {
        "offsets": times.astype(str),
        "clock": times.strftime("%m/%d/%Y %H:%M"),
        "utc": times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ"),
    }
    rows = [f"{text},{row - 27},0.5" for row, text in enumerate(texts[form.removesuffix(", newest first")])]
    return "\n".join(["Time,LMP ($/MWh),Congestion ($/MWh)", *rows[:: -1 if "newest" in form else 1]])


def prices_by_round(text, tmp_path, run=AUTUMN):
    (tmp_path / "prices.csv").write_text(text)
    plan = plan_of(run | {"prices.file": tmp_path / "prices.csv"})
    return [plan.prices.mean_per_kwh(hour * HOUR_S, (hour + 1) * HOUR_S) for hour in range(72)]


@pytest.mark.parametrize("form", ["offsets", "clock", "utc", "clock, newest first"])
def test_dated_prices_meet_their_hours_across_a_clock_change(form, tmp_path):
    run = AUTUMN | ({"prices.utc_offset_h": -4} if form == "utc" else {})
    assert prices_by_round(hourly_prices(form), tmp_path, run) == pytest.approx((np.arange(72) - 3) / 1000)


def test_a_daily_tariff_follows_the_clock(tmp_path):
    prices = prices_by_round("from,cents/kWh\n07:00,10\n16:30,30\n21:00,5\n", tmp_path, SPRING)
    assert prices[:24] == pytest.approx([0.05] * 7 + [0.1] * 9 + [0.2] + [0.3] * 4 + [0.05] * 3)
    assert prices[47:71] == pytest.approx(prices[:24])


@pytest.mark.parametrize("prices", ["$0.25;$-0.05", "0,25 €;-0,05 €", "£0.25;-£0.05", "€ 0,25;(€0,05)"])
def test_prices_may_carry_a_currency_sign(prices, tmp_path):
    night, day = prices.split(";")
    read = prices_by_round(f"from;price\n00:00;{night}\n12:00;{day}\n", tmp_path)
    assert read[:24] == pytest.approx([0.25] * 12 + [-0.05] * 12)


def test_a_price_that_is_stamped_with_its_hours_end_holds_before_it(tmp_path):
    rows = [f"2025-11-0{day},{hour},{hour}" for day in (1, 2, 3) for hour in range(1, 25)]
    run = AUTUMN | {"weather.clock_changes_s": []}
    prices = prices_by_round("\n".join(["Date,Hour Ending,Price ($/MWh)", *rows]), tmp_path, run)
    assert prices == pytest.approx([hour / 1000 for hour in range(1, 25)] * 3)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (hourly_prices("utc"), "prices.utc_offset_h"),
        (hourly_prices("clock").replace("LMP ($/MWh)", "LMP"), "prices.unit"),
        (hourly_prices("clock").replace("2025", "2024"), "but the run goes from Sat 1 Nov 2025"),
        (hourly_prices("clock").replace("11/01/2025 05:00,2,0.5\n", ""), "gap here, of 2h"),
        (hourly_prices("clock").replace("11/01/2025 05:00,2,", "11/01/2025 05:00,,"), "gap here, of 2h"),
        (hourly_prices("clock").replace("11/01/2025 05:00", "11/01/2025 04:00"), "repeated or out of order"),
        (
            "time,$/kWh\n2025-11-01 00:00,n/a\n2025-11-03 00:00,1\n2025-11-05 00:00,2\n",
            "line 2: .* as the run starts",
        ),
        (
            "time,$/kWh\n2025-11-01 00:00,1\n2025-11-02 00:00,2\n2025-11-03 00:00,\n",
            "to 2025-11-02 00:00, but",
        ),
    ],
    ids=["utc", "no unit", "another year", "no row", "no value", "repeated", "no first", "no last"],
)
def test_flawed_prices_are_refused(text, said, tmp_path):
    with pytest.raises(BadInputError, match=said):
        prices_by_round(text, tmp_path)


def test_the_cost_stands_beside_the_counterfactuals_and_the_folder_replays(tmp_path):
    (tmp_path / "prices.csv").write_text("time,price\n00:00,0.1\n16:00,0.4\n19:00,0.1\n")
    run = with_event("03-09T16:00", "19:00") | {
        "prices.file": tmp_path / "prices.csv",
        "run.round_s": "20min",
    }
    first = thermofleet.simulate("paper", run | {"fleet.tolerance_c": 2}, out=tmp_path / "run")
    table = pd.read_csv(tmp_path / "run" / "rounds.csv", parse_dates=["timestamp"])
    price = np.where(table.timestamp.dt.hour.between(16, 18), 0.4, 0.1)
    assert table.counterfactual_kw[:100].equals(table.power_kw[:100])
    assert first.summary["energy_cost"] == pytest.approx((table.power_kw * price).sum() / 3)
    assert first.summary["counterfactual_energy_cost"] == pytest.approx(
        (table.counterfactual_kw * price).sum() / 3
    )
    assert "than on thermostats" in (tmp_path / "run" / "report.html").read_text()
    (tmp_path / "prices.csv").unlink()
    thermofleet.simulate(shutil.move(tmp_path / "run", tmp_path / "moved"), out=tmp_path / "again")
    assert (tmp_path / "again" / "rounds.csv").read_text() == (tmp_path / "moved" / "rounds.csv").read_text()
