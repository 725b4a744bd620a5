"""The days of a log on which a home cooled, or heated, and which of them are held out of the fit."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from fleet_core.arrays import Bools, Floats, Ints
from fleet_core.loads.air_conditioner import AIR_CONDITIONER
from fleet_core.loads.heat_pump import HEAT_PUMP
from fleet_core.loads.house_stock import HouseKind
from fleet_core.loads.model import Weather
from thermofleet.inputs.logs.reader import HomeLog
from thermofleet.inputs.logs.readings import UnusableLogError
from thermofleet.inputs.tables.stamps import DAY_S
from thermofleet.inputs.weather.reader import read_weather
from thermofleet.scenario.weather import WeatherSettings
from thermofleet.studies.fit.options import SeasonName

LEAST_DAYS = 7
_LEAST_RUN_A_DAY_S, _LEAST_LOGGED_A_DAY_S = 1800.0, 12 * 3600.0
_LEAST_DUTY = 0.05
_MOST_RUN_WHILE_OFF = 0.1
_DAYS_FITTED, _DAYS_HELD_OUT = 4, 2
"""They alternate, so that both sets meet the whole season's weather and every day of the week."""
_COOLING_ABOVE_C = 15.0
_WEATHER_SLACK_S = 3600.0
"""An hourly weather file may begin this much after the log, or end this much before it."""


@dataclass(frozen=True)
class Season:
    """The complete rows of a log, on the days of one season. Rows that are not `step_s` apart had a gap."""

    name: SeasonName
    step_s: float
    clock_s: Floats
    held_out: Bools
    indoor_c: Floats
    outdoor_c: Floats
    solar_w_per_m2: Floats
    humidity: Floats
    duty: Floats
    """The share of each row in which the compressor ran."""
    backup: Floats
    setpoint_c: Floats
    """NaN where the log has none."""
    is_off: Bools
    power_kw: Floats

    @property
    def kind(self) -> HouseKind:
        return HEAT_PUMP if self.name == "heating" else AIR_CONDITIONER

    @property
    def days(self) -> Ints:
        return (self.clock_s // DAY_S).astype(np.int64)

    @property
    def running(self) -> Floats:
        return np.maximum(self.duty, self.backup)

    @cached_property
    def after_gap(self) -> Bools:
        return np.diff(self.clock_s, prepend=-np.inf) > 1.5 * self.step_s

    @cached_property
    def weather(self) -> list[Weather]:
        columns = (self.outdoor_c, self.solar_w_per_m2, self.humidity, self.clock_s % DAY_S)
        return [Weather(*row) for row in np.column_stack(columns).tolist()]

    def rows_in(self, duration_s: float) -> int:
        return max(round(duration_s / self.step_s), 1)

    def take(self, rows: Bools) -> Self:
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: one[rows] for name, one in columns.items() if np.ndim(one)})


def find_season(
    log: HomeLog, wanted: SeasonName | None, weather: WeatherSettings, notes: list[str]
) -> Season:
    """The `wanted` season, or else cooling if the log has enough of it. What is assumed goes into `notes`."""
    if weather.file is None and np.isnan(log.columns["outdoor_c"]).all():
        raise UnusableLogError("it has no outdoor temperatures: give --weather FILE")
    if np.nansum(log.columns["running"]):
        log = _with_named_runs(log, wanted, weather, notes)
    names: tuple[SeasonName, ...] = ("cooling", "heating")
    rows = {name: _rows_of(log, name, needs_outdoors=weather.file is None) for name in names}
    days = {name: len(np.unique(log.clock_s[rows[name]] // DAY_S)) for name in names}
    name = wanted or ("cooling" if days["cooling"] >= min(LEAST_DAYS, days["heating"]) else "heating")
    if days[name] < LEAST_DAYS:
        raise UnusableLogError(_why_too_few(log, name, days[name], weather.file is None))
    if wanted is None and name == "cooling" and days["heating"] >= LEAST_DAYS:
        notes.append(f"It also has {days['heating']} days of heating, which --season heating fits instead.")
    season = _season(log, name, rows[name], weather, notes)
    if (duty := season.duty.mean()) < _LEAST_DUTY:
        raise UnusableLogError(
            f"it ran too little, {duty:.1%} of the time where {_LEAST_DUTY:.0%} is needed: "
            "give a log of harsher weather"
        )
    return season


def _with_named_runs(
    log: HomeLog, wanted: SeasonName | None, weather: WeatherSettings, notes: list[str]
) -> HomeLog:
    """For a log that says only that the unit ran: it cooled on warm days, and heated on the others."""
    running, day = log.columns["running"], _day_numbers(log)
    if wanted is None:
        outdoor_c = _outdoors(log, np.ones(len(day), dtype=bool), weather, [])["temp_c"]
        weights = np.nan_to_num(running) * np.isfinite(outdoor_c)
        cools = (np.bincount(day, weights * np.nan_to_num(outdoor_c - _COOLING_ABOVE_C)) > 0)[day]
        notes.append(
            "It does not say whether the unit cooled or heated. "
            f"Running above {_COOLING_ABOVE_C:g} °C outdoors is taken as cooling: --season overrules that."
        )
    else:
        cools = np.full(len(day), wanted == "cooling")
    columns = log.columns.copy()
    columns["cooling"] = np.fmax(columns["cooling"], running * cools)
    columns["heating"] = np.fmax(columns["heating"], running * ~cools)
    return replace(log, columns=columns)


def _day_numbers(log: HomeLog) -> Ints:
    day: Ints = (log.clock_s // DAY_S - log.clock_s[0] // DAY_S).astype(np.int64)
    return day


def _rows_of(log: HomeLog, name: SeasonName, needs_outdoors: bool) -> Bools:
    """Days on which the unit hardly ran are left out: then windows are open, or nobody is at home."""
    columns, day = log.columns, _day_numbers(log)
    opposite = columns["cooling"] if name == "heating" else np.fmax(columns["heating"], columns["backup"])
    complete = np.isfinite(columns["indoor_c"] + columns[name]) & ~(opposite > 0)
    if needs_outdoors:
        complete &= np.isfinite(columns["outdoor_c"])
    logged_s = np.bincount(day, complete) * log.step_s
    run_s = np.bincount(day, np.where(complete, columns[name], 0.0)) * log.step_s
    rows: Bools = complete & ((logged_s >= _LEAST_LOGGED_A_DAY_S) & (run_s >= _LEAST_RUN_A_DAY_S))[day]
    return rows


def _why_too_few(log: HomeLog, name: SeasonName, days: int, needs_outdoors: bool) -> str:
    logged_days = np.isfinite(log.columns["indoor_c"]).sum() * log.step_s / DAY_S
    if logged_days < LEAST_DAYS:
        return f"it is too short, with {logged_days:.1f} days of readings: give at least {LEAST_DAYS}"
    if np.isnan(log.columns[name]).all():
        return f"it has no run times of {name}: name their column with --log-column {name}=NAME"
    if needs_outdoors and len(np.unique(_day_numbers(log)[_rows_of(log, name, False)])) >= LEAST_DAYS:
        return "it lacks the outdoor temperature on most days: give --weather FILE"
    return (
        f"it ran too little, with half an hour of {name} on {days} days where {LEAST_DAYS} are needed: "
        "give a log of harsher weather"
    )


def _season(
    log: HomeLog, name: SeasonName, rows: Bools, weather: WeatherSettings, notes: list[str]
) -> Season:
    columns = {quantity: values[rows] for quantity, values in log.columns.items()}
    outdoors, heats = _outdoors(log, rows, weather, notes), name == "heating"
    _, day = np.unique(log.clock_s[rows] // DAY_S, return_inverse=True)
    is_off = columns["may_heat" if heats else "may_cool"] < 0.5
    if columns[name][is_off].sum() > _MOST_RUN_WHILE_OFF * columns[name].sum():
        notes.append(f"Its mode is ignored, because the unit often ran while that did not allow {name}.")
        is_off[:] = False
    return Season(
        name=name,
        step_s=log.step_s,
        clock_s=log.clock_s[rows],
        held_out=day % (_DAYS_FITTED + _DAYS_HELD_OUT) >= _DAYS_FITTED,
        indoor_c=columns["indoor_c"],
        outdoor_c=outdoors["temp_c"],
        solar_w_per_m2=outdoors.get("solar_w_per_m2", np.zeros(len(day))),
        humidity=outdoors.get("humidity", np.full(len(day), weather.humidity)),
        duty=columns[name],
        backup=np.nan_to_num(columns["backup"]),
        setpoint_c=columns["heat_setpoint_c" if heats else "cool_setpoint_c"],
        is_off=is_off,
        power_kw=columns["power_kw"],
    )


def _outdoors(log: HomeLog, rows: Bools, weather: WeatherSettings, notes: list[str]) -> dict[str, Floats]:
    """The weather in these rows: that of the user's file if there is one, with its sun and humidity."""
    if weather.file is None:
        return {"temp_c": log.columns["outdoor_c"][rows]}
    start_s = round(log.clock_s[rows][0] + _WEATHER_SLACK_S)
    elapsed_s = log.clock_s[rows] - start_s
    from_start = weather.model_copy(update={"start": str(np.datetime64(start_s, "s"))})
    series = read_weather(Path(weather.file), from_start, max(elapsed_s[-1] - 2 * _WEATHER_SLACK_S, 0), True)
    if "a typical year" in series.account:
        notes.append("The weather file is a typical year, and not the weather that the home really had.")
    changes_s = weather.model_copy(update=series.clock).clock_changes_s or ()
    clock_s = series.times_s + sum(by_s * (series.times_s >= at_s) for at_s, by_s in changes_s)
    clock_s = np.maximum.accumulate(clock_s)
    return {name: np.interp(elapsed_s, clock_s, values) for name, values in series.columns.items()}
