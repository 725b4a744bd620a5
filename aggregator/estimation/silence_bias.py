"""Corrects the share of loads that are believed to run, among those that report only by the clock.

No report shows such a load's switches, so a wrong model goes unnoticed in each load, and adds up over the
fleet. But each periodic report is a spot check. If more loads turn out to be running than was believed, the
same is taken to hold for the silent ones, in proportion to how long they have been silent.
"""

import numpy as np

from fleet_core.arrays import Codes, Floats
from fleet_core.loads.kinds import MAX_KINDS
from fleet_core.stateful import Stateful

# The past weighs as much as this many reports, which measure a share to about 1%.
_MEMORY_REPORTS = 1000.0
# The weight, in reports, of the belief that there is no bias. It keeps the first few from moving much.
_PRIOR_REPORTS = 15.0


class SilenceBias(Stateful):
    """`silence` is always a load's time since its last report, as a share of its period, and at most 1."""

    SAVED = ("_surplus", "_idle", "_running")

    def __init__(self) -> None:
        # Sums over each kind's recent reports: the loads found running beyond those expected, and the
        # silence of the loads that were believed to be idle, and to be running.
        self._surplus: Floats = np.zeros(MAX_KINDS)
        self._idle: Floats = np.full(MAX_KINDS, _PRIOR_REPORTS)
        self._running: Floats = np.full(MAX_KINDS, _PRIOR_REPORTS)

    def check(self, kind: Codes, silence: Floats, believed_on: Floats, reported_on: Floats) -> None:
        """Count these reports against what was believed, without this correction, before they came."""
        kept = _MEMORY_REPORTS / np.maximum(self._idle + self._running, _MEMORY_REPORTS)

        def added(sums: Floats, samples: Floats) -> Floats:
            # Rounded, because the last bits of a sum depend on the order in which the loads joined.
            return (sums * kept + np.bincount(kind, samples, minlength=MAX_KINDS)).round(9)

        self._surplus = added(self._surplus, reported_on - believed_on)
        self._idle = added(self._idle, silence * (1.0 - believed_on))
        self._running = added(self._running, silence * believed_on)

    def mistaken(self, kind: Codes, silence: Floats) -> tuple[Floats, Floats]:
        """The chances that a load believed to be idle is running, and that one believed to run is idle."""
        idle, running = (
            np.clip(surplus / np.maximum(sums, _PRIOR_REPORTS), 0.0, 1.0)
            for surplus, sums in ((self._surplus, self._idle), (-self._surplus, self._running))
        )
        return idle.take(kind) * silence, running.take(kind) * silence
