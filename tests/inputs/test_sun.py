"""Sun and humidity from weather files, against pvlib."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs.support import plan_of, public, refusal_of, write
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario, scenario_toml

HOUSES = {"fleet.kind": "air-conditioner", "fleet.agents": 2, "run.round_s": "1h", "run.rounds": 12}
SYDNEY = {"latitude_deg": -33.9, "longitude_deg": 151.2, "utc_offset_h": 10}


def pvlibs_wall_sun(position, sky):
    from pvlib.irradiance import get_total_irradiance

    given = [one.to_numpy() for one in (position.zenith, position.azimuth, sky.dni, sky.ghi, sky.dhi)]
    faces = [
        get_total_irradiance(90, facing, *given, albedo=0.2)["poa_global"] for facing in range(0, 360, 45)
    ]
    return np.mean(faces, axis=0)


@pytest.fixture(scope="module")
def day():
    """A summer's day in Sydney, from 06:00 by its standard time, with clouds that come and go."""
    from pvlib import irradiance, solarposition

    times = pd.date_range("2024-01-10 06:00+10:00", periods=13, freq="h")
    position = solarposition.get_solarposition(times, -33.9, 151.2)
    ghi = np.cos(np.radians(position.zenith)) * np.resize([1000, 250, 700], len(times))
    sky = irradiance.erbs(ghi, position.zenith, times).assign(ghi=ghi, temp_c=25.0, rh=np.arange(40, 53))
    return sky.assign(time=times.tz_localize(None), expected=pvlibs_wall_sun(position, sky.assign(ghi=ghi)))


def table(day, *columns, **renamed):
    return day[["time", "temp_c", *columns, *renamed]].rename(columns=renamed).to_csv(index=False)


@pytest.mark.parametrize("columns", ["ghi dni dhi", "ghi dni", "ghi dhi", "dni dhi", "ghi"])
def test_any_two_irradiances_or_the_global_one_suffice(tmp_path, day, columns):
    plan = plan_of("weather", write(tmp_path, table(day, *columns.split())), HOUSES, **SYDNEY)
    assert plan.solar_w_per_m2 == pytest.approx(day.expected[:12], rel=0.005 if columns == "ghi" else 0.002)
    assert set(plan.humidity) == {0.4}


@pytest.mark.parametrize(
    "head",
    [
        "Source,Latitude,Longitude,Time Zone,Local Time Zone\nNSRDB,-33.9,151.2,10,11\n",
        "latitude,longitude,utc_offset_seconds\n-33.9,151.2,36000\n\n",
        "Latitude (decimal degrees): -33.9\nLongitude (decimal degrees): 151.2\nUTC offset: 10\n",
    ],
)
def test_the_site_is_taken_from_above_the_table(tmp_path, day, head):
    plan = plan_of("weather", write(tmp_path, head + table(day, "dni", "dhi")), HOUSES)
    assert plan.solar_w_per_m2 == pytest.approx(day.expected[:12], rel=0.002)


def test_without_a_site_the_scenarios_sun_holds_by_day_and_a_warning_says_why(tmp_path, day, caplog):
    plan = plan_of("weather", write(tmp_path, table(day, "ghi")), HOUSES, solar_w_per_m2=80)
    assert plan.solar_w_per_m2 == pytest.approx([0] + [80] * 11)
    assert "weather.latitude_deg, weather.longitude_deg, weather.utc_offset_h" in caplog.text


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("RH", "40 1"), ("humidity", "0.4 0.01"), ("relative_humidity_2m (%)", "40 1"), ("Humidity", "40% 1%")],
)
def test_humidity_becomes_a_share(tmp_path, heading, cells):
    text = "time,temp_c,{}\n12:00,30,{}\n13:00,31,{}\n".format(heading, *cells.split())
    plan = plan_of("weather", write(tmp_path, text), HOUSES | {"run.rounds": 2})
    assert plan.humidity.tolist() == [0.4, 0.01]


def test_a_gap_in_the_humidity_matters_only_to_houses(tmp_path, day):
    path = write(tmp_path, table(day, "rh").replace(",43\n", ",999\n"))
    assert "2h in column 'rh'" in refusal_of("weather", path, HOUSES)
    assert plan_of("weather", path, HOUSES, max_gap_s="2h").humidity[3] == pytest.approx(0.43)
    assert set(plan_of("weather", path, HOUSES, columns={"humidity": "none"}).humidity) == {0.4}
    assert list(plan_of("weather", path).weather_series.columns) == ["temp_c"]


def test_a_run_folder_keeps_the_sun_the_humidity_and_the_time_of_day(tmp_path, day):
    path = write(tmp_path, table(day, "rh", ghi="Pyranometer"))
    rounds = HOUSES | {"run.round_s": 700}
    first = plan_of("weather", path, rounds, start="08:20", columns={"ghi": "Pyranometer"}, **SYDNEY)
    write(tmp_path, scenario_toml(first.keep_inputs(tmp_path)), "scenario.toml")
    path.unlink()
    second = make_plan(load_scenario(tmp_path))
    assert np.ptp(first.solar_w_per_m2) > 50
    assert np.array_equal(first.solar_w_per_m2, second.solar_w_per_m2)
    assert np.array_equal(first.humidity, second.humidity)
    assert second.scenario.weather.time_of_day_s == 30000


@pytest.mark.parametrize(
    "name", ["AZ-Phoenix_Sky_Harbor_Intl_Ap.tmy3", "USA_AZ_Tucson.Intl.AP.722740_TMY3.epw"]
)
def test_a_whole_year_equals_pvlibs(name):
    from pvlib import iotools, solarposition

    path, is_epw = public(name), name.endswith("epw")
    theirs, site = iotools.read_epw(path) if is_epw else iotools.read_tmy3(path)
    # pvlib labels an EPW hour by its start, and a TMY3 hour by its end.
    middles = theirs.index + pd.Timedelta(minutes=30 if is_epw else -30)
    position = solarposition.get_solarposition(middles, site["latitude"], site["longitude"])
    half_hours = HOUSES | {"run.round_s": "30min", "run.rounds": 2 * 8760}
    ours = plan_of("weather", path, half_hours, start="01-01T00:30")
    assert np.abs(ours.solar_w_per_m2[::2] - pvlibs_wall_sun(position, theirs)).max() < 2
    assert np.array_equal(ours.humidity[1::2], theirs.relative_humidity / 100)
