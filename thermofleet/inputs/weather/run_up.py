"""The hours of a weather file before a run's start, from which the fleet's state at the start comes."""

import logging
from collections.abc import Mapping

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.tables.stamps import spell_duration
from thermofleet.inputs.weather.air import Quantity
from thermofleet.inputs.weather.calendar import WeatherTimeline
from thermofleet.scenario.weather import MAX_AMBIENT_C, MIN_AMBIENT_C

_log = logging.getLogger(__name__)

# A missing reading or two matter less to the start than the loss of all the hours before them.
_BRIDGED_GAP_S = 3 * 3600.0


def with_earlier_weather(
    times_s: Floats,
    columns: dict[str, Floats],
    timeline: WeatherTimeline,
    quantities: Mapping[str, Quantity],
    run_up_s: float,
    max_gap_s: float | None,
) -> tuple[Floats, dict[str, Floats]]:
    """Put up to `run_up_s` of the file before a series that begins at 0.

    A flaw in those hours refuses nothing: the run-up then begins after it.
    """
    longest_gap_s = max(_BRIDGED_GAP_S, 1.5 * timeline.step_s, max_gap_s or 0.0)
    curves = {}
    for name, quantity in quantities.items():
        values = quantity.values[timeline.rows]
        if name == "temp_c":
            values = np.where((values >= MIN_AMBIENT_C) & (values <= MAX_AMBIENT_C), values, np.nan)
        at_s = timeline.times_s - quantity.lag_s
        earlier = (at_s < 0) & ~np.isnan(values)
        at_s, values = np.append(at_s[earlier], 0.0), np.append(values[earlier], columns[name][0])
        intervals_s = np.diff(at_s)
        breaks = np.flatnonzero((intervals_s < 0) | (intervals_s > longest_gap_s + 1e-6))
        first = breaks[-1] + 1 if len(breaks) else 0
        curves[name] = at_s[first:], values[first:]
    first_s = max(-run_up_s, *(at_s[0] for at_s, _ in curves.values()))
    all_s = np.concatenate([at_s for at_s, _ in curves.values()])
    knots_s = np.unique(np.append(all_s[all_s > first_s], first_s).round(3))
    knots_s = knots_s[knots_s < 0]
    return np.append(knots_s, times_s), {
        name: np.append(np.interp(knots_s, *curves[name]), column) for name, column in columns.items()
    }


def warn_of_a_short_run_up(found_s: float, wanted_s: float) -> None:
    if found_s < wanted_s - 1e-3:
        _log.warning(
            "the weather file has %s before the start, and the fleet's run-up needs %s, so the power of the "
            "first hours may be wrong: choose a later --start, or add the earlier hours to the file",
            f"only {spell_duration(found_s)} of unbroken weather" if found_s else "no weather",
            spell_duration(wanted_s),
        )
