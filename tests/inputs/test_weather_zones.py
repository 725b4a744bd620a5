"""The zone of a weather file's times, the site's clock, and its changes."""

import numpy as np
import pandas as pd
import pytest

import thermofleet
from tests.inputs.support import CASES, plan_of, write
from tests.inputs.test_sun import pvlibs_wall_sun
from tests.inputs.test_weather import EPW_HEAD
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario, scenario_toml

HOUSES = {"fleet.kind": "air-conditioner", "fleet.agents": 2, "run.round_s": "1h", "run.rounds": 6}
TANKS = HOUSES | {"fleet.kind": "water-heater"}
IN_UTC = (CASES / "nsrdb_utc.csv").read_text()
BARE_UTC = IN_UTC.split("\n", 2)[2]
SITE = {"latitude_deg": 35, "longitude_deg": -110}


def outdoors(plan):
    return np.array([plan.weather_at(number) for number in range(1, plan.scenario.run.rounds + 1)])


def clock_h(plan):
    return (outdoors(plan)[:, -1] / 3600 % 24).tolist()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (IN_UTC, {}),
        (IN_UTC, {"utc_offset_h": -7}),
        (IN_UTC, {"start": "07-10T22:00Z"}),
        (IN_UTC, {"start": "2023-07-10T16:00-06:00"}),
        (IN_UTC.replace("1500,-7", "1500,"), {"utc_offset_h": -7}),
        (IN_UTC.replace("-110.0,0,", "-110.0,5,"), {"file_utc_offset_h": 0}),
        (BARE_UTC, {"file_utc_offset_h": 0, "utc_offset_h": -7, **SITE}),
        ((CASES / "nsrdb_wind.csv").read_text(), {}),
    ],
    ids=range(8),
)
def test_one_sky_written_in_several_ways_gives_one_weather(tmp_path, text, keys):
    reference = plan_of("weather", CASES / "nsrdb_local.csv", HOUSES, start="07-10T15:00")
    plan = plan_of("weather", write(tmp_path, text), HOUSES, **({"start": "07-10T15:00"} | keys))
    assert (plan.ambient_c[0], clock_h(plan)[0]) == (33, 15)
    assert plan.solar_w_per_m2[0] > 250
    assert outdoors(plan) == pytest.approx(outdoors(reference))


def test_showers_follow_the_sites_clock_in_a_file_in_utc():
    morning = {
        "fleet.agents": 20,
        "run.duration_s": "1h",
        "run.round_s": "1min",
        "weather.start": "07-10T07:00",
    }
    local, utc = (
        thermofleet.simulate("water-heaters", morning | {"weather.file": CASES / name}).rounds.power_kw
        for name in ("nsrdb_local.csv", "nsrdb_utc.csv")
    )
    assert local.sum() > 0
    assert utc.tolist() == local.tolist()


def test_times_in_utc_are_moved_to_a_stated_zone(tmp_path):
    rows = "".join(f"2024-07-16T{hour:02}:00Z,{hour}\n" for hour in range(24))
    plan = plan_of(
        "weather", write(tmp_path, f"Time zone: -7\ntime,temp_c\n{rows}"), TANKS, start="07-16T03:00"
    )
    assert (plan.ambient_c[0], clock_h(plan)[0]) == (10, 3)


def test_times_taken_to_be_local_say_so_and_a_sun_at_night_is_pointed_out(tmp_path, caplog):
    plan = plan_of("weather", write(tmp_path, BARE_UTC), HOUSES, utc_offset_h=-7, **SITE)
    assert "taken to be at UTC-7; weather.file_utc_offset_h" in plan.accounts[0]
    assert "has sun while it is night at the site" in caplog.text
    caplog.clear()
    plan_of("weather", CASES / "nsrdb_utc.csv", HOUSES)
    assert "night" not in caplog.text


@pytest.mark.parametrize(
    ("offset_h", "start", "expected_c"), [(10, "01-01T03:00", 29), (-7, "12-31T20:00", 4)]
)
def test_a_typical_year_in_utc_goes_round_by_the_sites_clock(tmp_path, offset_h, start, expected_c):
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    rows = "".join(f"{2004 + at.month}{at:%m%d:%H}00,{at.hour + at.month}\n" for at in hours)
    path = write(tmp_path, f"time(UTC),temp_c\n{rows}")
    assert plan_of("weather", path, TANKS, start=start, utc_offset_h=offset_h).ambient_c[0] == expected_c


def test_the_sites_clock_goes_forward_during_a_run_and_in_its_replay(tmp_path):
    days = TANKS | {"run.rounds": 60}
    first = plan_of("weather", CASES / "clock_change.csv", days)
    assert clock_h(first)[24:28] == [0, 1, 3, 4]
    later = plan_of("weather", CASES / "clock_change.csv", TANKS, start="03-11T00:00")
    assert clock_h(first)[47:53] == clock_h(later)
    write(tmp_path, scenario_toml(first.keep_inputs(tmp_path)), "scenario.toml")
    assert np.array_equal(outdoors(make_plan(load_scenario(tmp_path))), outdoors(first))
    assert clock_h(plan_of("weather", CASES / "clock_change.csv", days, utc_offset_h=-7))[24:28] == [
        0,
        1,
        2,
        3,
    ]


@pytest.mark.parametrize(
    ("start", "expected_h"), [("11-03T00:00", [0, 1, 1]), ("11-03T01:00-05:00", [1, 2, 3])]
)
def test_the_sites_clock_goes_back(tmp_path, start, expected_h):
    times = ("00:00-04:00", "01:00-04:00", "01:00-05:00", "02:00-05:00", "03:00-05:00")
    path = write(tmp_path, "time,temp_c\n" + "".join(f"2024-11-03T{time},9\n" for time in times))
    assert clock_h(plan_of("weather", path, TANKS | {"run.rounds": 3}, start=start)) == expected_h


def test_an_epw_files_summer_time_is_pointed_out(tmp_path, caplog):
    rows = "".join(f"1999,7,16,{hour},60,?,{hour}\n" for hour in range(1, 25))
    path = write(tmp_path, EPW_HEAD.replace("No,0,0", "No,3/10,11/3") + rows)
    assert plan_of("weather", path, TANKS, start="13:00").ambient_c[0] == 13
    assert "summer time, from 3/10, is not applied" in caplog.text
    assert plan_of("weather", path, TANKS, start="13:00", utc_offset_h=-6).ambient_c[0] == 12


def test_an_epw_file_keeps_its_site_under_a_line_that_a_spreadsheet_added(tmp_path):
    path = CASES / "pvgis_style.epw"
    saved = write(tmp_path, "sep=,\n" + path.read_text())
    plain, lined = (plan_of("weather", one, HOUSES, start="09:00") for one in (path, saved))
    assert plain.solar_w_per_m2.min() > 200
    assert np.array_equal(outdoors(lined), outdoors(plain))


@pytest.mark.parametrize("form", ["epw", "csv"])
def test_pvgis_irradiance_lies_at_its_stated_offset(tmp_path, form):
    from pvlib import solarposition

    path = CASES / "pvgis_style.epw"
    sky = pd.read_csv(path, skiprows=8, header=None, usecols=[13, 14, 15], names=["ghi", "dni", "dhi"])
    hours = pd.date_range("2021-07-10", periods=24, freq="h", tz="UTC")
    if form == "csv":
        head = "Latitude (decimal degrees): 45\nLongitude (decimal degrees): 8\n"
        head += "Irradiance Time Offset (h): 0.2\n"
        table = sky.assign(T2m=26.0).set_axis(hours.strftime("%Y%m%d:%H%M").rename("time(UTC)"))
        path = write(tmp_path, head + table.to_csv(header=["G(h)", "Gb(n)", "Gd(h)", "T2m"]))
    theirs = pvlibs_wall_sun(solarposition.get_solarposition(hours + pd.Timedelta(minutes=12), 45, 8), sky)
    keys = {"utc_offset_h": 1} if form == "csv" else {}
    ours = plan_of("weather", path, HOUSES | {"run.rounds": 16}, start="07-10T05:12", **keys)
    assert ours.solar_w_per_m2 == pytest.approx(theirs[4:20], abs=1)
    between = plan_of("weather", path, HOUSES, start="07-10T06:00", **keys)
    assert between.solar_w_per_m2[0] == pytest.approx(152, abs=1)
