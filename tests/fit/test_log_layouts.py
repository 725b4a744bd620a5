"""Each thermostat's export, and a plain table, give the readings that were written into them."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fleet_core.errors import BadInputError
from tests.fit.emulated_logs import (
    ROW_S,
    celsius,
    read_log,
    run_homes,
    summer,
    write_ecobee,
    write_home_assistant,
    write_nest,
    write_table,
)

CHICAGO = "America/Chicago"


@pytest.fixture(scope="module")
def run():
    return run_homes(summer(2, seed=1), house={"stock": "metered"})


@pytest.fixture
def frame(run):
    return run.frame(start="2024-07-12")


def times_of(log):
    return pd.to_datetime(log.clock_s, unit="s")


def assert_same(log, frame):
    assert times_of(log).tolist() == frame.time.tolist()
    assert log.columns["indoor_c"] == pytest.approx(celsius(frame.indoor_f.to_numpy()), abs=0.01)
    assert log.columns["cooling"] == pytest.approx(frame.run_s.to_numpy() / ROW_S, abs=1e-5)
    assert log.columns["cool_setpoint_c"] == pytest.approx(celsius(frame.set_f.to_numpy()), abs=0.01)
    assert log.columns["outdoor_c"][:-1] == pytest.approx(celsius(frame.outdoor_f.to_numpy())[:-1], abs=0.2)


@pytest.mark.parametrize("write", [write_ecobee, write_table, write_home_assistant])
def test_a_layout_gives_what_was_written(tmp_path, frame, write):
    frame = frame[: np.flatnonzero(frame.indoor_f.diff())[-1] + 1]
    assert_same(read_log(write(tmp_path / "log.csv", frame), time_zone=CHICAGO), frame)


@pytest.mark.parametrize("in_quotes", [True, False])
def test_nests_quarter_hours_are_moved_to_its_time_zone(tmp_path, frame, in_quotes):
    path = write_nest(tmp_path / "HvacRuntime.jsonl", frame)
    if not in_quotes:
        path.write_text("\n".join(line[1:-1].replace('""', '"') for line in path.read_text().splitlines()))
    run_s = frame.run_s.to_numpy().reshape(-1, 3).mean(axis=1)
    assert_same(read_log(path), frame[::3].assign(run_s=run_s))


def test_a_log_in_utc_says_which_clock_was_taken(tmp_path, frame):
    log = read_log(write_home_assistant(tmp_path / "history.csv", frame))
    assert times_of(log)[0] == pd.Timestamp("2024-07-12 05:00")
    assert "--time-zone" in log.notes[0]


def test_an_ecobee_file_that_a_spreadsheet_saved_again(tmp_path, frame):
    path = write_ecobee(tmp_path / "log.csv", frame, serial="4.11912E+11")
    text = re.sub(r"2024-07-(\d\d)", r"7/\1/24", path.read_text())
    lines = [re.sub(r",0(\d:\d\d:\d\d)", r",\1", line) for line in text.splitlines()]
    path.write_text("".join(line + "," * (20 - line.count(",")) + "\r\n" for line in lines), "utf-8-sig")
    assert_same(read_log(path), frame)


def test_semicolons_decimal_commas_and_the_day_first(tmp_path, frame):
    path = write_table(tmp_path / "log.csv", frame.assign(time=frame.time.dt.strftime("%d/%m/%Y %H:%M")))
    path.write_text(path.read_text().replace(",", ";").replace(".", ","))
    assert_same(read_log(path), frame)


def test_a_workbook_with_the_newest_row_first(tmp_path, frame):
    book, frame = openpyxl.Workbook(), frame[:100]
    book.active.append(["Time", "Room temp", "Outside", "Set point", "AC run time"])
    for row in frame[::-1].itertuples():
        book.active.append([row.time, row.indoor_f, row.outdoor_f, row.set_f, row.run_s])
    book.save(tmp_path / "log.xlsx")
    assert_same(read_log(tmp_path / "log.xlsx"), frame)


def test_ecobee_in_celsius(tmp_path, frame):
    in_c = frame.assign(**{name: celsius(frame[name]) for name in ("indoor_f", "outdoor_f", "set_f")})
    path = write_ecobee(tmp_path / "log.csv", in_c)
    path.write_text(path.read_text().replace("(F)", "(C)"))
    assert_same(read_log(path), frame)


def test_columns_with_unknown_headings_can_be_named(tmp_path, frame):
    frame.set_axis(["t", "x1", "x2", "x3", "x4", "x5"], axis=1).to_csv(tmp_path / "log.csv", index=False)
    columns = {"indoor": "x1", "outdoor": "x2", "setpoint": "x3", "cooling": "5"}
    assert_same(read_log(tmp_path / "log.csv", columns=columns), frame)


@pytest.mark.parametrize(
    ("heading", "per_kw"), [("HVAC kW", 1), ("Hvac K W", 1), ("hvac", 1000), ("AC (Wh)", 1000 / 12)]
)
def test_power_in_any_unit(tmp_path, frame, heading, per_kw):
    path = write_table(
        tmp_path / "log.csv",
        frame.assign(power_kw=frame.power_kw * per_kw),
        ["indoor_f", "run_s", "power_kw"],
    )
    path.write_text(path.read_text().replace("HVAC kW", heading))
    assert read_log(path).columns["power_kw"] == pytest.approx(frame.power_kw.to_numpy(), abs=1e-5)


def test_states_in_words(tmp_path):
    states = ["cool1", "idle", "heat1", "heat1_aux1", "compressorCoolOff", "fan", "aux", "Cooling"]
    times = pd.date_range("2024-07-01", periods=len(states), freq="5min")
    pd.DataFrame({"time": times, "T_in": 22, "operation": states}).to_csv(tmp_path / "log.csv", index=False)
    columns = read_log(tmp_path / "log.csv").columns
    assert columns["cooling"].tolist() == [1, 0, 0, 0, 0, 0, 0, 1]
    assert columns["heating"].tolist() == [0, 0, 1, 1, 0, 0, 0, 0]
    assert columns["backup"].tolist() == [0, 0, 0, 1, 0, 0, 1, 0]


@pytest.mark.parametrize("write", [write_ecobee, write_table, write_home_assistant])
def test_hours_offline_are_a_gap(tmp_path, frame, write):
    offline = frame.index.isin(range(100, 160))
    log = read_log(write(tmp_path / "log.csv", frame.assign(indoor_f=frame.indoor_f.mask(offline))))
    assert np.flatnonzero(np.isnan(log.columns["indoor_c"])).tolist() == list(range(100, 160))


def test_one_missing_row_is_bridged(tmp_path, frame):
    indoor_c = read_log(write_ecobee(tmp_path / "log.csv", frame.drop(100))).columns["indoor_c"]
    assert indoor_c[100] == pytest.approx((indoor_c[99] + indoor_c[101]) / 2)


def test_a_system_that_is_off_is_marked_although_it_logs_setpoints(tmp_path, frame):
    setting = np.where(frame.index < 200, "off", "cool")
    log = read_log(write_ecobee(tmp_path / "log.csv", frame.assign(setting=setting)))
    assert log.columns["may_cool"].tolist() == (setting == "cool").tolist()


@pytest.mark.parametrize(
    ("start", "changed_hour"), [("2024-03-09", "2024-03-10 02"), ("2024-11-02", "2024-11-03 01")]
)
@pytest.mark.parametrize("in_utc", [False, True])
def test_a_clock_change_costs_only_its_own_hour(tmp_path, frame, start, changed_hour, in_utc):
    times = pd.date_range(start, periods=len(frame), freq="5min", tz=CHICAGO)
    # A steady rise makes every row's temperature its own.
    frame = frame.assign(indoor_f=60 + frame.index / 20, time=times.tz_localize(None))
    if in_utc:
        log = read_log(
            write_table(tmp_path / "log.csv", frame.assign(time=times.tz_convert("UTC"))), time_zone=CHICAGO
        )
    else:
        log = read_log(write_ecobee(tmp_path / "log.csv", frame))
    read_c = pd.Series(log.columns["indoor_c"], times_of(log))
    in_the_hour = read_c.index.strftime("%Y-%m-%d %H") == changed_hour
    assert read_c.isna().tolist() == in_the_hour.tolist()
    written_f = frame.set_index("time").indoor_f[read_c.index[~in_the_hour]]
    assert read_c[~in_the_hour].to_numpy() == pytest.approx(celsius(written_f.to_numpy()), abs=0.01)


def test_downloads_that_overlap_are_joined_in_any_order(tmp_path, frame):
    later, earlier = (
        write_ecobee(tmp_path / "b.csv", frame[250:]),
        write_ecobee(tmp_path / "a.csv", frame[:300]),
    )
    assert_same(read_log(later, earlier), frame)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda log: log.drop(columns="Indoor (F)"), "--log-column indoor=NAME"),
        (lambda log: log.drop(columns="Cooling (sec)"), "no column of run time"),
        (lambda log: log.drop(columns="Cooling (sec)").assign(state=""), "no column of run time"),
        (lambda log: log.drop(columns="Cooling (sec)").assign(state="Kühlen"), "states that are not known"),
        (lambda log: log.rename(columns={"Cooling (sec)": "Cooling (min)"}), "longer than its rows"),
        (lambda log: log.rename(columns={"Indoor (F)": "Indoor (C)"}), "not possible in °C"),
        (lambda log: log.assign(inside=71), "more than one column may be 'indoor'"),
        (lambda log: log[::12], "a row at least every 30m"),
        (lambda log: pd.concat([log, log.assign(**{"Indoor (F)": 60})]), "different temperatures"),
        (lambda log: log[:200].assign(time="07/08/2024 " + log.time.str[11:]), "--log-dates"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, frame, spoil, said):
    path = write_table(tmp_path / "log.csv", frame)
    spoil(pd.read_csv(path)).to_csv(path, index=False)
    with pytest.raises(BadInputError, match=said):
        read_log(path)


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        (
            "HvacRuntime.jsonl",
            '{"interval_start": "2024-07-01T00:00:00Z"}\n{"interval',
            "line 2 is not a record",
        ),
        ("HvacRuntime.jsonl", "", "it is empty"),
        ("takeout.zip", "PK", "unpack it"),
        ("2020-07-sensors.csv", "Date,Time,avg(temp)\n2020-07-01,00:00,22.5\n", "Nest's older Takeout"),
        (
            "history.csv",
            "entity_id,state,last_changed\nsensor.hall,21,2024-07-01T00:00:00Z\n",
            "no climate entity",
        ),
    ],
)
def test_an_export_that_cannot_be_used_says_why(tmp_path, name, text, said):
    (tmp_path / "2020-07-summary.json").write_text("{}")
    (tmp_path / name).write_text(text)
    with pytest.raises(BadInputError, match=said):
        read_log(tmp_path / name)
