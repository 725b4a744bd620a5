"""Build and run GridLAB-D's default house, and ours to match. The tests and a benchmark share this."""

import subprocess
import sys
from typing import NamedTuple

import numpy as np

from fleet_core.loads.model import Weather
from load_agent.loads import Loads
from load_agent.population import FleetTable, populate
from load_agent.settings import FleetSettings

M2_PER_FT2 = 0.09290304
_RUN = """
import gridlabd, pathlib, time
simulator = gridlabd.GridLabD()
simulator.load("model.glm")
simulator.setup_after_load()
began_at = time.perf_counter()
simulator.run()
pathlib.Path("seconds").write_text(str(time.perf_counter() - began_at))
"""


class Day(NamedTuple):
    """Each house's second day."""

    energy_kwh: np.ndarray
    starts_per_hour: np.ndarray


def celsius(fahrenheit):
    return (fahrenheit - 32) / 1.8


def model_text(areas_ft2, outdoor_f, hours, step_s=None):
    """Heat pumps with strips, a band of 2 °F, 1 kW of gains and no sun.

    With `step_s`, one recorder makes it take steps of that length. Else it records each house's power.
    """
    text = f"""
#set minimum_timestep={step_s or 1}
#set randomseed=1
#set suppress_repeat_messages=1
clock {{
    timezone UTC0; starttime '2001-07-01 00:00:00';
    stoptime '2001-07-{1 + hours // 24:02} {hours % 24:02}:00:00';
}}
module tape;
module residential {{ implicit_enduses NONE; default_outdoor_temperature {outdoor_f}; default_humidity 0.4; }}
"""
    if step_s:
        text += f"object recorder {{ parent house0; property hvac_load; interval {step_s}; file one.csv; }}"
    start_f = 75 if outdoor_f > 70 else 70
    for number, area_ft2 in enumerate(areas_ft2):
        recorder = f"object recorder {{ property hvac_load; interval 5; limit 0; file house{number}.csv; }};"
        text += f"""
object house {{
    name house{number};
    floor_area {area_ft2}; heating_system_type HEAT_PUMP; cooling_system_type ELECTRIC;
    auxiliary_system_type ELECTRIC; auxiliary_strategy DEADBAND; cooling_COP 3.5; heating_COP 3.5;
    cooling_setpoint 75; heating_setpoint 70; thermostat_deadband 2;
    air_temperature {start_f}; mass_temperature {start_f};
    object ZIPload {{ base_power 1; heat_fraction 1; power_fraction 1; power_pf 1; }};
    {"" if step_s else recorder}
}}
"""
    return text


def run_gridlabd(folder, text):
    """In a process of its own: the library holds one model for its whole life. Returns its run's seconds."""
    (folder / "model.glm").write_text(text)
    done = subprocess.run([sys.executable, "-c", _RUN], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return float((folder / "seconds").read_text())


def _records(file):
    """The second day's. The last hour is spare, because the library leaves its files unflushed."""
    lines = [line for line in file.read_text().splitlines() if line[0] != "#"]
    return [float(line.partition(",")[2]) for line in lines[17280 : 2 * 17280]]


def their_day(folder, areas_ft2, outdoor_f):
    run_gridlabd(folder, model_text(areas_ft2, outdoor_f, hours=49))
    files = [folder / f"house{number}.csv" for number in range(len(areas_ft2))]
    power_kw = np.array([_records(file) for file in files])
    assert power_kw.shape[1] == 17280, "GridLAB-D did not record two days"
    starts = (np.diff((power_kw > 0.5).astype(int)) > 0).sum(axis=1)
    return Day(power_kw.mean(axis=1) * 24, starts / 24)


def our_houses(areas_ft2, outdoor_f, round_s):
    """GridLAB-D holds each state for at least 120 s."""
    cools = outdoor_f > 70
    house = {"spread": 0, "cop": 3.5, "internal_gain_kw": 1, "deadband_c": 2 / 1.8}
    fleet = FleetSettings(
        agents=len(areas_ft2),
        kind="air-conditioner" if cools else "heat-pump",
        lockout_s=120,
        min_on_s=120,
        house=house | {"desired_c": celsius(75 if cools else 70)},
    )
    table = FleetTable(columns={"floor_area_m2": np.array(areas_ft2) * M2_PER_FT2})
    loads = Loads(fleet, populate(fleet, 1, range(fleet.agents), table).stocks, 1, round_s)
    loads.begin(1, Weather(celsius(outdoor_f)), steady=False)
    return loads


def our_day(areas_ft2, outdoor_f):
    loads, energy_kwh, starts = our_houses(areas_ft2, outdoor_f, round_s=60.0), 0.0, 0
    for minute in range(2 * 1440):
        was_on = loads.on
        outcome = loads.step(minute + 1, Weather(celsius(outdoor_f)), was_on)
        if minute >= 1440:
            energy_kwh, starts = energy_kwh + outcome.power_kw / 60, starts + (outcome.on & ~was_on)
    return Day(energy_kwh, starts / 24)
