"""What a run assumes where its weather file is silent, and the columns that it passes over."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.inputs.support import CASES, plan_by_flags, plan_of, write
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario, scenario_toml

DAY = {"fleet.agents": 2, "run.round_s": "1h", "run.duration_s": "24h"}
SITE = {"latitude_deg": 35, "longitude_deg": -110, "utc_offset_h": -7}
SKY = pd.read_csv(CASES / "nsrdb_local.csv", skiprows=2)


def summer_day(path, others=None, **keys):
    return plan_of("weather", path, DAY | (others or {}), "summer", **({"start": "07-10T00:00"} | keys))


def sky_with(tmp_path, columns):
    return write(tmp_path, SKY.drop(columns=["GHI", "DNI", "DHI"]).assign(**columns).to_csv(index=False))


def test_the_scenarios_sun_shines_only_by_day_and_the_run_says_so(tmp_path):
    plan = summer_day(CASES / "temperature_only.csv")
    assert plan.solar_w_per_m2.tolist() == [0] * 7 + [200] * 11 + [0] * 6
    assumed = plan.accounts[0].partition("Not read, and so assumed: ")[2]
    assert "a humidity of 40% (weather.humidity)" in assumed
    assert "200 W/m² of sun (weather.solar_w_per_m2) from 06:00 to 18:00, and none at night" in assumed
    write(tmp_path, scenario_toml(plan.keep_inputs(tmp_path)), "scenario.toml")
    assert np.array_equal(make_plan(load_scenario(tmp_path)).solar_w_per_m2, plan.solar_w_per_m2)


def test_at_a_known_site_it_shines_from_sunrise_to_sunset():
    # Sunrise is at 05:15 and sunset at 19:35.
    plan = summer_day(CASES / "temperature_only.csv", **SITE)
    assert np.flatnonzero(plan.solar_w_per_m2).tolist() == list(range(6, 20))
    assert "from sunrise to sunset" in plan.accounts[0]


def test_a_night_without_a_column_of_sun_is_the_night_of_a_whole_file(caplog):
    whole, bare, in_utc = (
        summer_day(CASES / name, {"run.duration_s": "3h"}, start=start)
        for name, start in [
            ("nsrdb_local.csv", "07-10T21:00"),
            ("temperature_only.csv", "07-10T21:00"),
            ("power_style.csv", "07-11T04:00"),
        ]
    )
    assert whole.ambient_c.tolist() == bare.ambient_c.tolist() == in_utc.ambient_c.tolist()
    assert not np.any([whole.solar_w_per_m2, bare.solar_w_per_m2, in_utc.solar_w_per_m2])
    assert "--set weather.columns.ghi=ALLSKY_SFC_SW_DWN" in caplog.text


def test_a_file_that_counts_seconds_keeps_the_constant_and_warns_at_night(tmp_path, caplog):
    path = write(tmp_path, "time_s,temp_c\n" + "".join(f"{3600 * hour},30\n" for hour in range(30)))
    summer_day(path, {"run.duration_s": "2h"}, start=None)
    assert "through the night" not in caplog.text
    assert set(summer_day(path, start=None).solar_w_per_m2) == {200}
    assert "shines through the night" in caplog.text


def test_only_what_the_fleet_needs_is_listed_as_assumed(tmp_path):
    def account(path, kind):
        return plan_of("weather", path, {"fleet.kind": kind, "fleet.agents": 2, "run.rounds": 2}).accounts[0]

    counted = write(tmp_path, "time_s,temp_c\n0,30\n3600,31\n")
    assert "assumed" not in account(counted, "paper")
    assert account(counted, "water-heater").endswith("assumed: a start at 12:00 (weather.time_of_day_s)")
    assert "no sun (weather.solar_w_per_m2 is 0)" in account(counted, "air-conditioner")
    assert "the site's clock is UTC" in account(CASES / "power_style.csv", "water-heater")
    assert "assumed" not in account(CASES / "pvgis_style.epw", "air-conditioner")


@pytest.mark.parametrize(
    ("columns", "advised"),
    [
        ({"GHI (kW/m2)": SKY.GHI / 1000, "DHI": SKY.DHI}, 0),
        ({"solarradiation": SKY.GHI, "DHI": SKY.DHI}, 0),
        ({"GHI (kWh/m²)": SKY.GHI / 1000, "DHI (Wh/m2)": SKY.DHI}, 0),
        ({"dirhi": SKY.GHI - SKY.DHI, "dhi": SKY.DHI}, 0),
        ({"B": SKY.GHI - SKY.DHI, "D": SKY.DHI}, 2),
        ({"direct_radiation (W/m²)": SKY.GHI - SKY.DHI, "DHI": SKY.DHI}, 1),
        ({"Globalstrahlung (kW/m2)": SKY.GHI / 1000, "Diffusstrahlung": SKY.DHI}, 2),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else None,
)
def test_sun_is_read_or_named_with_a_key_that_reads_it_rightly(tmp_path, caplog, columns, advised):
    reference = summer_day(sky_with(tmp_path, {"GHI": SKY.GHI, "DHI": SKY.DHI}), **SITE)
    keys = {"fleet.kind": "air-conditioner", **DAY} | {f"weather.{key}": one for key, one in SITE.items()}
    line = f"--weather {shlex.quote(str(sky_with(tmp_path, columns)))} --start 07-10T00:00 "
    line += " ".join(f"--set {key}={value}" for key, value in keys.items())
    plan_by_flags(line)
    advice = re.findall(r"add (--set .*columns.*)", caplog.text)
    assert len(advice) == advised
    assert plan_by_flags(" ".join([line, *advice])).solar_w_per_m2 == pytest.approx(reference.solar_w_per_m2)


@pytest.mark.parametrize(("unit", "per_w"), [("MJ/m2", 0.0036), ("J/cm²", 0.36), ("J m-2", 3600)])
def test_joules_are_the_energy_of_the_interval_before_a_row(tmp_path, unit, per_w):
    reference = summer_day(sky_with(tmp_path, {"shortwave_radiation": SKY.GHI}), **SITE)
    plan = summer_day(sky_with(tmp_path, {f"Sun ({unit})": SKY.GHI * per_w}), columns={"ghi": "Sun"}, **SITE)
    assert plan.solar_w_per_m2 == pytest.approx(reference.solar_w_per_m2)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"RF_TU": 40}, "--set weather.columns.humidity=RF_TU"),
        ({"DNI": SKY.DNI}, "'DNI' is not used, as it is only a part of the sun"),
        ({"GHI": 9999}, "'GHI' is not used, as it has no value"),
        ({"GHI": SKY.GHI / 1000}, "stays under 10 W/m² by day"),
    ],
)
def test_a_column_that_gives_nothing_is_named(tmp_path, caplog, columns, expected):
    summer_day(sky_with(tmp_path, columns), **SITE)
    assert expected in caplog.text


@pytest.mark.parametrize(
    ("name", "column"), [("weather_ghi_kw.csv", "GHI (kW/m2)"), ("weather_two_rh.csv", "solarradiation")]
)
def test_sun_that_lacks_a_site_is_named(caplog, name, column):
    assert summer_day(CASES / name, {"run.duration_s": "1h"}, start=None).humidity[0] == 0.22
    assert f"in column {column!r}, is not used, for want of weather.latitude_deg" in caplog.text


def test_other_columns_and_those_turned_down_are_not_named(tmp_path, caplog):
    others = {"Wind Direction": 90, "Solar Zenith Angle": 40, "Dew Point": 5, "Pyranometer": SKY.GHI}
    summer_day(sky_with(tmp_path, others), columns={"ghi": "none"}, **SITE)
    assert "is not read" not in caplog.text
