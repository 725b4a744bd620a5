"""The ceiling of a bid: the largest with which the fleet's virtual battery would pass the same test.

The battery has no lockouts, noise, losses or delay, so it overstates what the fleet can sell.
"""

import math
from collections.abc import Sequence

import numpy as np

from aggregator.dispatch.events import PeakEvent
from aggregator.estimation.battery import Battery
from fleet_core.arrays import Floats

# Spaced geometrically over a range of 1,000 to 1, so the ceiling is found to within 2%.
_BIDS_TRIED = 400


def storage(battery: Battery) -> tuple[float, float]:
    """The kWh it can store or give up, with the tolerance and the houses' walls, and its leak per hour."""
    most_kwh = (battery.capacity_kwh + battery.tolerance_kwh) * battery.mass_factor
    return most_kwh, battery.leak_per_h / battery.mass_factor


def regulation_ceiling_kw(
    battery: Battery, baseline_kw: float, signals: Floats, round_s: float, precision: float, allowed: int
) -> float:
    """The battery follows each row of `signals` as far as its power and its energy let it.

    At most `allowed` rows may fall short of `precision`. No bid exceeds the baseline.
    """
    bids_kw = baseline_kw * np.geomspace(1e-3, 1, _BIDS_TRIED)
    stored_kwh, error_kw = np.zeros((2, len(signals), _BIDS_TRIED))
    (most_kwh, leak_per_h), round_h = storage(battery), round_s / 3600
    most_up_kw = max(battery.rated_kw - baseline_kw, 0.0)
    for values in signals.T:
        asked_kw = -values[:, None] * bids_kw
        stored_kwh *= math.exp(-leak_per_h * round_h)
        after_kwh = (stored_kwh + np.minimum(asked_kw, most_up_kw) * round_h).clip(-most_kwh, most_kwh)
        error_kw += np.abs(asked_kw - (after_kwh - stored_kwh) / round_h)
        stored_kwh = after_kwh
    failures = (error_kw > (1 - precision) * np.abs(signals).sum(axis=1)[:, None] * bids_kw + 1e-6).sum(
        axis=0
    )
    return float(bids_kw[failures <= allowed].max(initial=0.0))


def shed_ceiling_kw(battery: Battery, baseline_kw: float, events: Sequence[PeakEvent], share: float) -> float:
    """The largest promise of which the battery can deliver `share`. With any notice it starts full."""
    most_kwh, leak_per_h = storage(battery)

    def lasting_kw(event: PeakEvent) -> float:
        kept = math.exp(-leak_per_h * (event.over_s - event.start_s) / 3600)
        return leak_per_h * most_kwh * (1 + kept * (event.notice_s > 0)) / (1 - kept)

    return min(baseline_kw, *map(lasting_kw, events)) / share
