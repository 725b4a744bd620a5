"""The past from which a baseline is forecast: the user's meters, or earlier days of the weather file."""

import datetime
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermofleet
from fleet_core.errors import BadInputError
from tests.inputs.support import follow, plan_by_flags, write
from thermofleet.inputs.history.reader import read_history
from thermofleet.scenario.signal import MeterKeys

FIRST = datetime.datetime(2024, 7, 1)
RUN = {"fleet.agents": 20, "run.round_s": 60, "run.rounds": 20}


def temp_c(hour):
    return round(32 + 5 * math.sin(hour / 24 * 2 * math.pi) + math.sin(hour / 17), 2)


def meters(header="time,power_kw,temp_c", row=None, step_min=60, days=3):
    """The fleet draws 2 kW for each degree above 18 °C."""
    row = row or (lambda time, kw, c: f"{time},{kw:g},{c}")
    hours = [minute / 60 for minute in range(0, days * 1440, step_min)]
    rows = [row(FIRST + datetime.timedelta(hours=h), 2 * (temp_c(h) - 18), temp_c(h)) for h in hours]
    return "\n".join([header, *rows]) + "\n"


def read(tmp_path, text, start_s=None, **keys):
    return read_history(write(tmp_path, text), MeterKeys(**keys), start_s)


def flags(tmp_path, text):
    return f"--agents 20 --baseline-kw forecast --set signal.history_file={write(tmp_path, text)}"


def test_a_run_forecasts_from_the_meters_keeps_them_and_replays(tmp_path):
    file = write(tmp_path, meters(step_min=5))
    first = thermofleet.simulate("field", RUN | {"signal.history_file": str(file)}, out=tmp_path / "run")
    assert first.rounds["baseline_kw"].to_numpy() == pytest.approx(2 * (33 - 18), rel=0.02)
    file.unlink()
    again = thermofleet.simulate(tmp_path / "run", out=tmp_path / "again")
    assert (first.folder / "rounds.csv").read_text() == (again.folder / "rounds.csv").read_text()
    assert "History: input.csv" in (first.folder / "inputs" / "sources.txt").read_text()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date;Load (MW);Outdoor °F", lambda t, kw, c: f"{t:%d.%m.%Y %H:%M};{kw / 1000};{c * 1.8 + 32}"),
        (
            "Time,Indoor temp,Outdoor temp (C),Usage (Wh)",
            lambda t, kw, c: f"{t:%m/%d/%Y %I:%M %p},24,{c},{kw * 1e3}",
        ),
        ("Date,Hour Ending,kWh,OAT", lambda t, kw, c: f"{t:%Y-%m-%d},{t.hour + 1},{kw},{c}"),
        ("timestamp,demand_kw,dry_bulb_c", lambda t, kw, c: f"{t:%Y-%m-%dT%H:%M}-07:00,{kw},{c}"),
    ],
)
def test_other_layouts_give_the_same_history(tmp_path, header, row):
    plain, other = read(tmp_path, meters()), read(tmp_path, meters(header, row))
    assert np.array_equal(other.starts_s, plain.starts_s)
    assert other.power_kw == pytest.approx(plain.power_kw)
    assert other.temp_c == pytest.approx(plain.temp_c)


def test_a_quarter_hours_energy_is_a_quarter_of_its_power(tmp_path):
    series = read(tmp_path, meters("time,energy_kwh,temp_c", lambda t, kw, c: f"{t},{kw / 4},{c}", 15))
    assert series.power_kw == pytest.approx(2 * (series.temp_c - 18))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.sampled_from([5, 15, 20, 60]), st.sets(st.integers(0, 71), max_size=20))
def test_gaps_are_left_out_and_the_kept_copy_reads_back_exactly(tmp_path_factory, step_min, empty_hours):
    def row(time, kw, c):
        return f"{time},{'' if (time.day - 1) * 24 + time.hour in empty_hours else kw},{c}"

    folder = tmp_path_factory.mktemp("meters")
    series = read(folder, meters(row=row, step_min=step_min))
    assert np.count_nonzero(~np.isnan(series.power_kw)) == (72 - len(empty_hours)) * 60 // max(step_min, 15)
    assert list(read(folder, "\n".join(series.lines())).lines()) == list(series.lines())


def test_rows_from_the_runs_start_on_are_left_out_and_so_are_old_ones(tmp_path):
    start_s = np.datetime64("2024-07-31T15:00", "s").astype(float)
    starts_s = read(tmp_path, meters(days=40), start_s).starts_s
    assert (starts_s[0], starts_s[-1]) == (start_s - 28 * 86400, start_s - 3600)


def test_a_dated_run_never_learns_from_meters_of_its_own_future(tmp_path):
    def baseline_kw(later_share):
        def row(time, kw, c):
            return f"{time},{kw * (later_share if time >= FIRST + datetime.timedelta(days=3) else 1):g},{c}"

        keys = {"weather.date": "2024-07-04", "weather.time_of_day_s": 0}
        keys["signal.history_file"] = str(write(tmp_path, meters(row=row, days=5)))
        return thermofleet.simulate("field", RUN | keys).rounds["baseline_kw"].tolist()

    assert baseline_kw(1) == baseline_kw(1.5)


def test_each_remedy_works_as_typed(tmp_path):
    text = meters("time,A,B,C", lambda t, kw, c: f"{t:%Y-%m-%dT%H:%M}Z,{kw},7,{c}")
    said = "--set signal.history."
    remedies = [("temp_column=", "C"), ("column=", "A"), ("utc_offset_h=", "-7"), ("unit=", "kW")]
    plan = follow(flags(tmp_path, text), *((said + key, said + key + value) for key, value in remedies))
    assert list(plan.meter_series.lines())[1] == "2024-06-30T17:00:00,28.0,32.0"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (meters(days=1), "needs 2d of rows"),
        (meters(step_min=1440, days=9), "1d apart"),
        (meters(row=lambda t, kw, c: f"{t},{-kw},{c}"), "line 2: -28 in column 'power_kw' is below zero"),
        (meters(row=lambda t, kw, c: f"{t},{kw},{c * 9}"), "no outdoor temperature"),
        (meters(row=lambda t, kw, c: f"{t},{kw},{c}\n{t},{kw + 1},{c}"), "repeated"),
        (meters("time,kWh,temp_c", lambda t, kw, c: f"{t},{t.day * 24 + t.hour},{c}"), "running total"),
        (meters("power_kw,temp_c", lambda t, kw, c: f"{kw},{c}"), "no column of dates"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_meters_are_refused(tmp_path, text, cause):
    with pytest.raises(BadInputError, match=cause):
        read(tmp_path, text)


def test_meters_of_another_fleet_or_season_are_doubted(tmp_path, caplog):
    plan_by_flags(flags(tmp_path, meters()))
    assert "the history" not in caplog.text
    plan_by_flags(flags(tmp_path, meters("time,power_mw,temp_c")) + " --set weather.mean_c=45")
    assert "the history peaks at" in caplog.text
    assert "the history covers" in caplog.text


def test_meters_need_a_forecast(tmp_path):
    follow(f"--set signal.history_file={write(tmp_path, meters())}", "--baseline-kw forecast")


def test_an_emulated_past_takes_the_files_earlier_days_and_leaves_the_run_up_as_it_is(tmp_path, caplog):
    line = f"--weather {write(tmp_path, meters(days=6))} --set fleet.start=steady --baseline-kw"
    with pytest.raises(BadInputError, match=r"has 1d12h before the start.*later --start"):
        plan_by_flags(f"{line} forecast --start 07-02T12:00")
    forecast, natural = (
        plan_by_flags(f"{line} {one} --start 07-05T12:30") for one in ("forecast", "natural")
    )
    assert forecast.emulated_history_s == 4 * 86400 + 1800
    assert "learns from less than 14d" in caplog.text
    assert forecast.earlier_weather() == natural.earlier_weather()
