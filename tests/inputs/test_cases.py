"""Made-up files in the layouts of public ones, each read as its user would, with the right values."""

import numpy as np
import pytest

from load_agent.population import populate
from tests.inputs.support import CASES, follow, refusal_of

HOURLY = "--set run.round_s=1h"
STATION = "column 'station' tells apart: 'AAA', 'BBB'. Choose one, as in --weather-where station=AAA"
ZONE = "column 'Name' tells apart: 'EAST', 'WEST'. Choose one, as in --signal-where Name=EAST"
KILOWATTS = ("--signal-unit kW", "--signal-unit kW")
LCD_COLUMNS = "--weather-column one of 'HourlyDryBulbTemperatureF', 'HourlyDryBulbTemperatureC'"


@pytest.mark.parametrize(
    ("flags", "remedies", "expected_c"),
    [
        ("lcd_fahrenheit.csv", [(LCD_COLUMNS, "--weather-column HourlyDryBulbTemperatureF")], [5, 10, 0]),
        ("lcd_fahrenheit.csv --weather-column hourlydrybulbtemperaturec", [], [5, 10, 0]),
        ("stations_weather.csv", [(STATION, "--weather-where station=AAA")], [30, 35, 30]),
        ("stations_weather.csv --weather-where Station=bbb", [], [25, 20, 25]),
        ("dwd_try.dat --start 07-16T22:00", [], [25.5, 24.5, 23.5, 22.5]),
        ("sam_tdry.csv", [], [27, 28, 29]),
        ("era5_kelvin.csv", [], [30.5, 31.5, 32, 31]),
        (
            "isd_lite.txt --start 2024-07-16T12:00",
            [
                ("--weather-column one of 5, 6, 7", "--weather-column 5"),
                ("--weather-unit K or tenths", "--weather-unit tenths"),
            ],
            [30.5, 31.5, 32, 31],
        ),
        ("open_meteo_unix.csv --start 07-16T13:00", [], [33, 34]),
        ("open_meteo_unix.csv --start 07-16T13:00 --set weather.utc_offset_h=0", [], [26, 27]),
        ("open_meteo_two_tables.csv", [], [30, 31, 32]),
    ],
)
def test_weather(monkeypatch, flags, remedies, expected_c):
    monkeypatch.chdir(CASES)
    plan = follow(f"--weather {flags} {HOURLY} --rounds {len(expected_c)}", *remedies)
    assert plan.ambient_c == pytest.approx(expected_c)


def test_a_sensor_that_was_unavailable(monkeypatch):
    monkeypatch.chdir(CASES)
    column = ("--weather-column one of 'state'", "--weather-column state")
    plan = follow("--weather home_assistant.csv --rounds 170", column, "--weather-gap 23m29s")
    assert plan.weather_series.columns["temp_c"].tolist() == pytest.approx([30.5, 30.9, 31.4, 32, 31])


@pytest.mark.parametrize(
    ("flags", "remedies", "meaning", "step_s", "expected"),
    [
        ("frequency_hz.csv", [], "regulation", 1, [-0.5, 0, 0.5, 1]),
        ("frequency_hz.csv --signal-droop 0.1", [], "regulation", 1, [-1, 0, 1, 1]),
        ("frequency_pu.csv", [], "regulation", 1, [0.15, 0.25, 0, -0.2]),
        ("frequency_pu.csv --set signal.nominal_hz=60", [], "regulation", 1, [0.18, 0.3, 0, -0.24]),
        (
            "dispatchable.csv",
            [
                (
                    "one of 'Thermal_Generation', 'Dispatchable_Gas', 'Wind'",
                    "--signal-column Dispatchable_Gas",
                ),
                KILOWATTS,
            ],
            "setpoint_kw",
            3600,
            [600, 300, 0, 0, 0],
        ),
        (
            "zones_signal.csv",
            [(ZONE, "--signal-where Name=EAST"), KILOWATTS],
            "setpoint_kw",
            300,
            [100, 110, 120],
        ),
        (
            "zones_signal.csv --signal-unit kW --signal-step 5min",
            [(ZONE, "--signal-where Name=WEST")],
            "setpoint_kw",
            300,
            [200, 210, 220],
        ),
        ("pjm_utc_and_ept.csv", [], "regulation", 15, [-0.5, 0.25, 1, -0.125]),
    ],
)
def test_signals(monkeypatch, flags, remedies, meaning, step_s, expected):
    monkeypatch.chdir(CASES)
    plan = follow(f"--signal {flags}", *remedies)
    assert (plan.signal.meaning, plan.scenario.run.round_s) == (meaning, step_s)
    assert plan.signal.values.tolist() == expected


def test_high_frequency_asks_for_more_consumption(monkeypatch):
    monkeypatch.chdir(CASES)
    plan = follow("--signal frequency_hz.csv --baseline-kw 1000 --capacity-kw 100")
    assert [plan.signal.at(number, lambda: 0.0)[0] for number in (1, 2, 3, 4)] == [1050, 1000, 950, 900]


@pytest.mark.parametrize(
    ("name", "desired_c", "band_c"),
    [
        ("fleet_scenario_names.csv", [22.5, 24], [0.5, 1]),
        ("fleet_paper_names.csv", [22.2222, 23.8889], [1 / 1.8, 2 / 1.8]),
    ],
)
def test_fleets(monkeypatch, name, desired_c, band_c):
    monkeypatch.chdir(CASES)
    plan = follow(f"--fleet {name}")
    loads = populate(plan.scenario.fleet, 1, range(2), plan.fleet_table).parameters
    assert loads.resistance_c_per_kw.tolist() == [2, 2.2]
    assert loads.capacitance_kwh_per_c.tolist() == [10, 9]
    assert (loads.rated_kw.tolist(), loads.cop.tolist()) == ([5.6, 5], [2.5, 3])
    assert loads.desired_c.tolist() == desired_c
    assert loads.min_c == pytest.approx(desired_c - np.array(band_c) / 2, abs=1e-4)
    assert loads.max_c == pytest.approx(desired_c + np.array(band_c) / 2, abs=1e-4)
    assert "drawn" not in plan.accounts[0]
    assert "ignored" not in plan.accounts[0]


def test_tmy2_is_named():
    assert "is TMY2, which is not read" in refusal_of("weather", CASES / "made_up.tm2")
