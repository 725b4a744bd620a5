"""Warn of a history from the user's meters that cannot describe this run."""

import logging

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.history.reader import MeterSeries

_log = logging.getLogger(__name__)

# A unit draws more than its rating in extreme weather, and a fleet may be nearly idle for weeks, but not so.
_MOST_SHARE, _LEAST_SHARE = 1.25, 0.01
_FAR_BEYOND_C = 3.0


def warn_of_an_unfit_history(history: MeterSeries, ambient_c: Floats, rated_kw: float) -> None:
    peak_kw = np.nanmax(history.power_kw)
    if not _LEAST_SHARE * rated_kw <= peak_kw <= _MOST_SHARE * rated_kw:
        _log.warning(
            "the history peaks at %s kW, but the emulated loads are rated at %s kW in all. It should be the "
            "power of this fleet alone: check its unit, and the fleet's size",
            f"{peak_kw:,.1f}",
            f"{rated_kw:,.1f}",
        )
    coolest_c, warmest_c = np.nanmin(history.temp_c), np.nanmax(history.temp_c)
    if ambient_c.min() < coolest_c - _FAR_BEYOND_C or ambient_c.max() > warmest_c + _FAR_BEYOND_C:
        _log.warning(
            "the history covers %.1f to %.1f °C, but the run meets %.1f to %.1f °C, so its forecast may be "
            "far off: add days of like weather",
            coolest_c,
            warmest_c,
            ambient_c.min(),
            ambient_c.max(),
        )
