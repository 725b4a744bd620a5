"""What the fit of one home finds in logs whose truth is known, and what it refuses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.fit.emulated_logs import ROWS_A_DAY, read_log, run_homes, summer, write_ecobee, write_table
from thermofleet.studies.fit.home import fit_home
from thermofleet.studies.fit.options import FitOptions

DAYS = 8
HOUSE = {"stock": "metered", "desired_c": 24, "deadband_c": 0.5, "schedule_shift_h": 0}


@pytest.fixture(scope="module")
def run():
    return run_homes(summer(DAYS, seed=1), house=HOUSE)


@pytest.fixture
def fit(tmp_path):
    def fit(frame, write=write_ecobee, **options):
        log = read_log(write(tmp_path / "log.csv", frame))
        return fit_home(log, FitOptions(**{"rated_kw": 3} | options))

    return fit


def assert_close_fit(home, deadband_c=0.5):
    assert home.left_out is None
    assert home.scores["rmse_6h_c"] < home.scores["persistence_6h_c"] / 2
    assert abs(home.scores["run_time_error"]) < 0.05
    assert home.house["deadband_c"] == pytest.approx(deadband_c, rel=0.15)


def test_the_band_and_the_setpoint_are_found_and_a_meter_gives_the_scale(fit, run):
    columns = ["indoor_f", "outdoor_f", "run_s", "power_kw"]
    frame = run.frame().assign(power_kw=run.power_kw[:, 0] + 0.3)
    home = fit(frame, lambda path, frame: write_table(path, frame, columns), rated_kw=None)
    assert_close_fit(home)
    assert (home.house["desired_c"], home.schedule) == (pytest.approx(24, abs=0.1), [])
    assert home.house["rated_kw"] == pytest.approx(run.rated_kw[0], rel=0.01)
    assert "hardly moved" in home.notes[-1]


@pytest.mark.slow
def test_the_held_out_days_do_not_reach_the_fit(tmp_path, run):
    log = read_log(write_ecobee(tmp_path / "log.csv", run.frame()))
    day = np.arange(len(log.clock_s)) // ROWS_A_DAY
    noise_c = np.random.default_rng(1).normal(0, 0.5, len(day)) * np.isin(day, (4, 5))
    noisy = replace(log, columns=log.columns | {"indoor_c": log.columns["indoor_c"] + noise_c})
    clean, spoilt = (fit_home(one, FitOptions(rated_kw=3)) for one in (log, noisy))
    assert spoilt.house == clean.house
    assert spoilt.scores["rmse_1h_c"] > 0.5 > 10 * clean.scores["rmse_1h_c"]


@pytest.mark.slow
@pytest.mark.parametrize(("logged", "within_s"), [(["set_f"], 0), ([], 1800)])
def test_a_schedule_is_found_from_setpoints_or_else_from_temperatures(fit, logged, within_s):
    frame = run_homes(summer(DAYS, seed=1), house=HOUSE | {"schedule": "09:00=+3 17:00=+0"}).frame()
    home = fit(
        frame, lambda path, frame: write_table(path, frame, ["indoor_f", "outdoor_f", "run_s", *logged])
    )
    times_s, setpoints_c = zip(*home.schedule, strict=True)
    assert times_s == pytest.approx((9 * 3600, 17 * 3600), abs=within_s)
    assert setpoints_c == pytest.approx((27, 24), abs=0.15)


@pytest.mark.slow
def test_a_unit_that_runs_in_the_cold_is_a_heat_pump(fit):
    winter = run_homes(summer(DAYS, 1, mean_c=6.0), kind="heat-pump", house={"strip_kw": 0, "deadband_c": 1})
    frame = winter.frame(start="2024-01-05").rename(columns={"run_s": "run time"})
    home = fit(frame, lambda path, frame: frame.to_csv(path, index=False) or path)
    assert home.kind == "heat-pump"
    assert_close_fit(home, deadband_c=1)


@pytest.mark.slow
def test_afternoons_with_the_system_off_are_not_taken_for_setpoints(fit):
    rows = np.arange(DAYS * ROWS_A_DAY)
    is_off = (rows % ROWS_A_DAY // 36 == 4) & (rows // ROWS_A_DAY % 2 == 0)
    run = run_homes(summer(DAYS, seed=1), shed_rows=set(rows[is_off]), house=HOUSE, tolerance_c=5)
    home = fit(run.frame().assign(setting=np.where(is_off, "off", "cool")))
    assert_close_fit(home)
    assert (home.schedule, home.notes) == ([], [])


def test_a_mode_that_contradicts_the_run_time_is_ignored(fit, run):
    home = fit(run.frame().assign(setting="off"))
    assert_close_fit(home)
    assert "mode is ignored" in home.notes[0]


@pytest.mark.parametrize("start", ["2024-03-08", "2024-11-01"])
def test_a_log_with_a_clock_change_and_hours_offline(fit, run, start):
    frame = run.frame()
    frame["time"] = pd.date_range(start, periods=len(frame), freq="5min", tz="US/Central").tz_localize(None)
    frame.loc[300:340, "indoor_f"] = np.nan
    assert_close_fit(fit(frame))


def test_a_weather_file_stands_in_for_the_outdoor_temperature_and_brings_the_sun(fit, run, tmp_path):
    frame, sun = run.frame(), [one.solar_w_per_m2 for one in run.weather]
    weather = pd.DataFrame({"time": frame.time, "temperature (F)": frame.outdoor_f, "solar_w_per_m2": sun})
    weather[::12].to_csv(tmp_path / "weather.csv", index=False)
    home = fit(frame.assign(outdoor_f=""), weather={"file": str(tmp_path / "weather.csv")})
    assert_close_fit(home)
    assert home.house["aperture_m2"] > 1
    assert home.notes == []


def _wandering(frame):
    return frame.assign(indoor_f=75 + np.random.default_rng(0).normal(0, 0.1, len(frame)).cumsum())


@pytest.mark.parametrize(
    ("spoil", "options", "reason"),
    [
        (_wandering, {}, "loses to persistence"),
        (lambda frame: frame.assign(indoor_f=75.0), {}, "not physical"),
        (lambda frame: frame.assign(run_s=0, setting="off"), {}, "ran too little"),
        (lambda frame: frame.assign(run_s=10), {}, "ran too little, 3.3% of the time"),
        (lambda frame: frame.assign(run_s=""), {}, "no run times of cooling"),
        (lambda frame: frame[: 3 * ROWS_A_DAY], {}, "too short, with 3.0 days"),
        (lambda frame: frame[frame.index % 60 > 8], {}, "too many gaps"),
        (lambda frame: frame.assign(outdoor_f=""), {}, "give --weather FILE"),
        (lambda frame: frame, {"rated_kw": None}, "give --rated-kw"),
        (lambda frame: frame, {"season": "heating"}, "half an hour of heating on 0 days"),
    ],
)
def test_a_home_that_cannot_be_trusted_is_left_out_with_the_reason(fit, run, spoil, options, reason):
    assert reason in fit(spoil(run.frame()), **options).left_out
