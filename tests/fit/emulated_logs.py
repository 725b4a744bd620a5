"""Homes that our own emulator runs, and their logs in each thermostat's layout."""

import csv
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleet_core.loads.model import Weather
from load_agent.loads import Loads
from load_agent.population import populate
from load_agent.settings import FleetSettings
from thermofleet.inputs.logs.reader import join_readings, read_file
from thermofleet.inputs.logs.settings import LogSettings

ROW_S, ROWS_A_DAY = 300, 288
SERIAL, NAME, POSTAL_CODE = "411912345678", "Okonkwo Hallway", "78704-9921"


def summer(days, seed, mean_c=29.0):
    """Days that differ in warmth and in cloud."""
    rng, hours = np.random.default_rng(seed), np.arange(days * ROWS_A_DAY) * ROW_S / 3600
    warmer_c, clear = (
        np.interp(hours, 24 * np.arange(days + 1), values)
        for values in (rng.normal(0, 2.5, days + 1), rng.uniform(0.7, 1.0, days + 1))
    )
    outdoor_c = mean_c + warmer_c + 5 * np.cos(2 * np.pi * (hours - 15) / 24)
    sun = 300 * clear * np.maximum(np.cos(2 * np.pi * (hours - 12.5) / 24), 0)
    return [Weather(*row, 0.4, hour * 3600) for *row, hour in zip(outdoor_c, sun, hours, strict=True)]


@dataclass
class Run:
    """A row for each 5 min, and a column for each home."""

    weather: list
    indoor_c: np.ndarray
    duty: np.ndarray
    power_kw: np.ndarray
    starts: np.ndarray
    rated_kw: np.ndarray
    desired_c: np.ndarray

    def frame(self, home=0, start="2024-07-01"):
        """At 0.1 °F, as ecobee logs."""
        return pd.DataFrame(
            {
                "time": pd.date_range(start, periods=len(self.weather), freq="5min"),
                "indoor_f": (self.indoor_c[:, home] * 1.8 + 32).round(1),
                "outdoor_f": np.round([one.ambient_c * 1.8 + 32 for one in self.weather], 1),
                "set_f": (self.desired_c[:, home] * 1.8 + 32).round(1),
                "run_s": (self.duty[:, home] * ROW_S).round().astype(int),
                "power_kw": self.power_kw[:, home].round(3),
            }
        )


def run_homes(weather, count=1, table=None, step_s=30.0, shed_rows=(), **keys):
    """In `shed_rows` every unit is told to stop, and obeys until it is 2 °C past its band."""
    usual = {"kind": "air-conditioner", "agents": count, "step_s": step_s, "tolerance_c": 2 * bool(shed_rows)}
    fleet = FleetSettings(**usual | keys)
    population = populate(fleet, 1, range(count), table)
    loads = Loads(fleet, population.stocks, 1, ROW_S)
    loads.begin(1, weather[0], steady=False)
    indoor_c, duty, power_kw, starts, desired_c = (np.zeros((len(weather), count)) for _ in range(5))
    temp_c = population.parameters.desired_c
    for row, now in enumerate(weather):
        sheds, was_on = np.full(count, row in shed_rows), loads.on
        outcome = loads.step(row + 1, now, loads.on & ~sheds, sheds)
        indoor_c[row], temp_c = temp_c, outcome.temp_c
        power_kw[row], duty[row] = outcome.power_kw, outcome.power_kw / outcome.running_kw
        # The lockout is as long as a row, so no row holds a stop and then a start.
        starts[row] = (outcome.power_kw > 0) & ~was_on
        desired_c[row] = loads.in_force(population.parameters).desired_c
    return Run(weather, indoor_c, duty, power_kw, starts, population.parameters.rated_kw, desired_c)


def read_log(*paths, **settings):
    return join_readings([one for path in paths for one in read_file(path, LogSettings(**settings))])


def celsius(fahrenheit):
    return ((fahrenheit - 32) / 1.8).round(2)


def write_ecobee(path, frame, serial=SERIAL):
    """`frame` may have a column `setting`. A row without an indoor temperature is offline."""
    lines = [
        f"#,Thermostat,identifier,{serial}",
        f"#,Thermostat,name,{NAME}",
        f"#,Start,date,{frame.time.iloc[0]:%Y-%m-%d}",
        f"#,End,date,{frame.time.iloc[-1]:%Y-%m-%d}",
        "",
        "Date,Time,System Setting,System Mode,Calendar Event,Program Mode,Cool Set Temp (F),"
        "Heat Set Temp (F),Current Temp (F),Current Humidity (%RH),Outdoor Temp (F),Wind Speed (km/h),"
        "Cool Stage 1 (sec),"
        f"Heat Stage 1 (sec),Fan (sec),DM Offset,Thermostat Temperature (F),{NAME} (F),{NAME}2",
    ]
    for row in frame.itertuples():
        mode = "compressorCoolStage1On" if row.run_s == ROW_S else "compressorCoolOff"
        online = (
            f"{getattr(row, 'setting', 'cool')},{mode},,Home,{row.set_f},62,{row.indoor_f},50,"
            f"{row.outdoor_f},0,{row.run_s},0,{row.run_s},,70.1,71.2,0,"
        )
        offline = f",,,,,,,,{row.outdoor_f},0,,,,,,,,"
        lines.append(f"{row.time:%Y-%m-%d,%H:%M:%S},{offline if np.isnan(row.indoor_f) else online}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def write_nest(path, frame, zone="America/Chicago"):
    path.parent.mkdir(parents=True, exist_ok=True)
    run_s = frame.run_s.to_numpy().reshape(-1, 3).sum(axis=1).tolist()
    starts = frame.iloc[::3]
    in_utc = starts.time.dt.tz_localize(zone).dt.tz_convert("UTC")
    with path.open("w", newline="") as file:
        for row, start, seconds in zip(starts.itertuples(), in_utc, run_s, strict=True):
            indoor_c, outdoor_c, set_c = celsius(np.array([row.indoor_f, row.outdoor_f, row.set_f])).tolist()
            record = {
                "device_id": SERIAL,
                "postal_code": POSTAL_CODE,
                "interval_start": f"{start:%Y-%m-%dT%H:%M:%SZ}",
                "time_zone": zone,
                "indoor_temp": indoor_c,
                "weather_temp": outdoor_c,
                "outdoor_temp": round(outdoor_c),
                "cooling_target": set_c,
                "heating_target": None,
                "cooling_time": seconds,
                "heating_time": 0,
                "aux_heat_time": 0,
            }
            csv.writer(file).writerow([json.dumps(record)])
    return path


def write_home_assistant(path, frame, zone="America/Chicago"):
    """A row only where something changed, grouped by entity."""
    in_utc = frame.time.dt.tz_localize(zone).dt.tz_convert("UTC")
    lines = ["entity_id,state,last_changed,current_temperature,hvac_action,temperature"]
    last, was_on = None, False
    for row, start in zip(frame.itertuples(), in_utc, strict=True):
        moments = [(0, row.run_s == ROW_S)]
        if 0 < row.run_s < ROW_S:
            moments = [(0, was_on), (row.run_s if was_on else ROW_S - row.run_s, not was_on)]
        for after_s, was_on in moments:
            now = ("cool", f"{row.indoor_f},{'cooling' if was_on else 'idle'},{row.set_f}")
            now = ("unavailable", ",,") if np.isnan(row.indoor_f) else now
            if now != last:
                stamp = start + pd.Timedelta(seconds=after_s)
                lines.append(f"climate.okonkwo,{now[0]},{stamp:%Y-%m-%dT%H:%M:%S.000Z},{now[1]}")
            last = now
    for outdoor_f, stamp in zip(frame.outdoor_f[::2], in_utc[::2], strict=True):
        lines.append(f"sensor.outdoor_temperature,{outdoor_f},{stamp:%Y-%m-%dT%H:%M:%S.000Z}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def write_table(path, frame, columns=("indoor_f", "outdoor_f", "set_f", "run_s")):
    headings = {
        "indoor_f": "Indoor (F)",
        "outdoor_f": "Outdoor (F)",
        "set_f": "Setpoint (F)",
        "run_s": "Cooling (sec)",
        "power_kw": "HVAC kW",
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    frame[["time", *columns]].rename(columns=headings).to_csv(path, index=False)
    return path
