"""How a stock of air-conditioned houses cycles, measured as it was in the logs of metered homes."""

import numpy as np

from fleet_core.loads.model import Weather
from load_agent.loads import LoadGroup
from load_agent.population import populate
from load_agent.settings import FleetSettings

WEATHER = Weather(33.0, 200.0)
_ROUND_S, _WATCHED_H = 10.0, 6
_HALF_DUTY = (0.4, 0.6)


def cycling(stock, homes, seed):
    """Each measure, for each home that runs about half of the time in constant weather."""
    fleet = FleetSettings(agents=homes, kind="air-conditioner", house={"stock": stock})
    houses = populate(fleet, seed, range(homes)).stocks[0]
    group = LoadGroup(fleet, houses, seed, _ROUND_S, 1)
    group.begin(1, WEATHER, steady=True)
    rounds = iter(range(1, 10**6))

    def run(hours, down=None):
        steps = [
            group.step(next(rounds), WEATHER, group.control.on, None, down)
            for _ in range(round(hours * 3600 / _ROUND_S))
        ]
        return np.array([step.on for step in steps]), np.array([step.temp_c for step in steps])

    run(3)
    on, temp_c = run(_WATCHED_H)
    duty, starts = on.mean(axis=0), (on[1:] & ~on[:-1]).sum(axis=0)
    kept = (duty > _HALF_DUTY[0]) & (duty < _HALF_DUTY[1]) & (starts > 0)
    duty, starts_per_h = duty[kept], starts[kept] / _WATCHED_H
    # A unit whose setpoint is raised far enough stops as soon as it may, as one that is down does.
    _, later_c = run(1, down=np.ones(homes, dtype=bool))
    rise_c = (later_c - temp_c.mean(axis=0))[:, kept]
    design = houses.design.take(kept)
    whole_kwh_per_c = design.air_kwh_per_c + design.mass_kwh_per_c
    heat_kw, _ = design.compressor_kw(WEATHER, houses.kind.curves)
    fast_h = design.air_kwh_per_c * design.mass_kwh_per_c / whole_kwh_per_c / design.coupling_kw_per_c
    return {
        "starts_per_h": starts_per_h / (4 * duty * (1 - duty)),
        "run_min": 60 * duty / starts_per_h,
        "swing_c": np.ptp(temp_c, axis=0)[kept],
        **{f"rise_{minutes}min_c": rise_c[round(minutes * 60 / _ROUND_S) - 1] for minutes in (15, 30, 60)},
        "first_slope_c_per_h": -heat_kw / design.air_kwh_per_c,
        "fast_time_constant_min": 60 * fast_h,
        "time_constant_h": whole_kwh_per_c / design.envelope_kw_per_c,
    }
