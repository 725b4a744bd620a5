"""An hour of houses on 2 s steps under their thermostats: in thermofleet, and in GridLAB-D."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import thermofleet
from fleet_core.loads.model import Weather
from tests.support.gridlabd import celsius, model_text, our_houses, run_gridlabd

_OUTDOOR_F = 95
_ROUNDS = 1800


def _areas_ft2(houses: int) -> list[int]:
    return np.linspace(1000, 3200, houses).round().astype(int).tolist()


def gridlabd_hour_s(houses: int) -> float:
    """Without the start of its process and the reading of its model."""
    with TemporaryDirectory() as folder:
        return run_gridlabd(Path(folder), model_text(_areas_ft2(houses), _OUTDOOR_F, hours=1, step_s=2))


def models_hour_s(houses: int) -> float:
    """The same work: the same houses and thermostats, with no aggregator."""
    began_at = time.perf_counter()
    loads, weather = our_houses(_areas_ft2(houses), _OUTDOOR_F, round_s=2.0), Weather(celsius(_OUTDOOR_F))
    for number in range(1, _ROUNDS + 1):
        loads.step(number, weather, loads.on)
    return time.perf_counter() - began_at


def simulate_hour_s(houses: int) -> float:
    """All of `summer`: the warm-up, the baseline, every report, the audit and the scores."""
    keys = {"fleet.agents": houses, "controller.name": "thermostat", "run.traced_loads": 0}
    thermofleet.simulate("summer", keys | {"fleet.agents": 1, "run.rounds": 1})
    began_at = time.perf_counter()
    thermofleet.simulate("summer", keys)
    return time.perf_counter() - began_at
