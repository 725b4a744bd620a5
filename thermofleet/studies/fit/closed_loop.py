"""Run a fitted house under a thermostat, in the log's weather, with the emulator's own physics and rules."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.loads.house import Houses
from fleet_core.loads.rules import LocalControl
from load_agent.population import FleetTable, populate
from load_agent.settings import FleetSettings
from thermofleet.studies.fit.fitted_home import House
from thermofleet.studies.fit.season import Season

_STEP_S = 60.0
"""Coarser than in a run, so that a month takes seconds."""
_LOOK_AHEAD = 0.5
"""A coarse step would switch late by half a step, on average. So the thermostat sees that far ahead."""
_BANDS_C = np.geomspace(0.1, 5.0, 16)
_OFFSETS_C = np.linspace(-2.0, 2.0, 9)
_NEAR_A_RUN_S = 2 * 3600.0


class Emulated(NamedTuple):
    """A row for each of the log's, and a column for each thermostat that was tried."""

    indoor_c: Floats
    duty: Floats


class Tuning(NamedTuple):
    """How a thermostat acts on its setpoint."""

    deadband_c: float
    offset_c: float
    """From the setpoint to the middle of the band."""


def emulate(
    house: House, season: Season, mass_c: Floats, setpoints_c: Floats, deadbands_c: Floats
) -> Emulated:
    """`setpoints_c` is NaN while a system is off. Only after a gap is the house put back where the log is."""
    count = len(deadbands_c)
    columns = {name: np.full(count, value) for name, value in house.items()} | {"deadband_c": deadbands_c}
    fleet = FleetSettings(kind=season.kind.label, agents=count)
    (stock,) = populate(fleet, 0, range(count), FleetTable(columns=columns)).stocks
    model, control = stock.kind.model(stock, 0), LocalControl(stock.parameters)
    assert isinstance(model, Houses)
    steps = round(season.step_s / _STEP_S)
    model.set_step(_STEP_S)
    indoor_c, duty = np.zeros(setpoints_c.shape), np.zeros(setpoints_c.shape)
    for row, weather in enumerate(season.weather):
        if season.after_gap[row]:
            model.temp_c, model.mass_c = np.full(count, season.indoor_c[row]), np.full(count, mass_c[row])
            control.on, before_c = np.full(count, season.running[row] > 0.5), model.temp_c
        is_off = np.isnan(setpoints_c[row])
        min_c, down = setpoints_c[row] - deadbands_c / 2, is_off if is_off.any() else None
        control.loads = replace(stock.parameters, min_c=min_c, max_c=min_c + deadbands_c)
        model.begin_round(row + 1, weather._replace(clock_s=weather.clock_s + season.step_s / 2))
        indoor_c[row] = model.temp_c
        for step in range(row * steps, (row + 1) * steps):
            sensed_c, before_c = model.temp_c + _LOOK_AHEAD * (model.temp_c - before_c), model.temp_c
            control.step(step * _STEP_S, sensed_c, control.on, down=down)
            model.advance(control.on, min_c)
            duty[row] += control.on
    return Emulated(indoor_c, duty / steps)


def count_starts(duty: Floats) -> Floats:
    """Down each column. A row of part duty holds one switch, as does a leap between rest and full duty."""
    is_partial = (duty > 0.001) & (duty < 0.999)
    starts: Floats = (is_partial.sum(axis=0) + (np.abs(np.diff(duty, axis=0)) > 0.998).sum(axis=0)) / 2
    return starts


def tune(house: House, season: Season, mass_c: Floats, setpoints_c: Floats) -> list[Tuning]:
    """For each column of setpoints: the band that gives the log's starts, and the offset its temperature.

    One run tries a grid of both, which costs hardly more than one house does.
    """
    shape = (setpoints_c.shape[1], len(_OFFSETS_C), len(_BANDS_C))
    column, offset, band = np.indices(shape).reshape(3, -1)
    run = emulate(house, season, mass_c, setpoints_c[:, column] + _OFFSETS_C[offset], _BANDS_C[band])
    is_on = ~season.is_off
    # A log of states shows only whether the unit ran at each row's time.
    duty = run.duty.round() if np.isin(season.running, (0, 1)).all() else run.duty
    more_starts = np.log((count_starts(duty[is_on]) + 1) / (count_starts(season.running[is_on]) + 1)).reshape(
        shape
    )
    # Long after a run, the temperature says nothing of the thermostat.
    near = is_on & (np.convolve(season.running, np.ones(season.rows_in(_NEAR_A_RUN_S)), "same") > 0)
    warmer_c = (run.indoor_c[near].mean(axis=0) - season.indoor_c[near].mean()).reshape(shape)
    return [_best_tuning(*one) for one in zip(more_starts, warmer_c, strict=True)]


def _best_tuning(more_starts: Floats, warmer_c: Floats) -> Tuning:
    """Both have a row for each offset and a column for each band."""
    # Rows hide cycles that are shorter than they are, so the search goes from the widest band inward.
    bands_c = [_crossing(_BANDS_C[::-1], starts[::-1]) for starts in more_starts]
    at_those_c = [np.interp(band_c, _BANDS_C, row) for band_c, row in zip(bands_c, warmer_c, strict=True)]
    offset_c = _crossing(_OFFSETS_C, np.array(at_those_c))
    return Tuning(round(float(np.interp(offset_c, _OFFSETS_C, bands_c)), 2), round(offset_c, 2))


def _crossing(places: Floats, rising: Floats) -> float:
    """Where the values first reach 0, or else where they come nearest."""
    if rising[0] >= 0 or rising.max() < 0:
        return float(places[0 if rising[0] >= 0 else rising.argmax()])
    after = int((rising >= 0).argmax())
    return float(np.interp(0.0, rising[after - 1 : after + 1], places[after - 1 : after + 1]))
