"""Set the homes of a fitted fleet file beside the emulated ones whose logs they were fitted to."""

import numpy as np

from tests.fit.emulated_logs import ROW_S, ROWS_A_DAY, run_homes, write_ecobee, write_table
from thermofleet.inputs.plan import resolve_fleet
from thermofleet.scenario.files import load_scenario

_SHED_HOURS = (16, 18)


def write_homes(folder, run, start="2024-07-01"):
    """A folder for each home, with an ecobee's log and a meter's. Neither tells of the sun."""
    for home in range(run.duty.shape[1]):
        frame = run.frame(home, start)
        write_ecobee(folder / f"house {home}" / "thermostat.csv", frame)
        write_table(folder / f"house {home}" / "meter.csv", frame, ["power_kw"])
    return folder


def fleet_table(path):
    return resolve_fleet(load_scenario("summer", {"fleet.file": str(path)}))[1]


def behaviour(weather, **homes):
    """Each home's daily energy and starts, and its mean reduction in a shed of two hours every afternoon.

    The first day only lets the houses settle.
    """
    rows = np.arange(len(weather))
    hours, counts = rows % ROWS_A_DAY * ROW_S / 3600, rows >= ROWS_A_DAY
    sheds = counts & (hours >= _SHED_HOURS[0]) & (hours < _SHED_HOURS[1])
    free, shed = run_homes(weather, **homes), run_homes(weather, shed_rows=set(rows[sheds]), **homes)
    return {
        "energy_kwh": free.power_kw[counts].mean(axis=0) * 24,
        "starts": free.starts[counts].mean(axis=0) * ROWS_A_DAY,
        "shed_kw": (free.power_kw - shed.power_kw)[sheds].mean(axis=0),
        "rated_kw": free.rated_kw,
    }
