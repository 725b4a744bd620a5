"""What each load's first-order `info` gets wrong, learnt from its reports."""

import math

import numpy as np

from aggregator.controller import View
from aggregator.estimation.estimate import running_kw
from aggregator.estimation.prediction import Prediction
from aggregator.estimation.running_mean import RunningMean
from aggregator.estimation.traits import FleetTraits, Singles
from fleet_core.arrays import Bools, Floats
from fleet_core.loads import thermal
from fleet_core.loads.kinds import BUILT_IN
from fleet_core.loads.parameters import Parameters

# A round's noise is estimated from at most about this many loads of a kind. More would only cost time.
_NOISE_SAMPLES = 2000
# Short beside the five minutes in which a house's air settles after a switch, and long enough to
# smooth the steps of a real sensor.
_SLOPE_MEMORY_S = 60.0
# Errors are clipped at this many times the change that running causes. A larger one is a draw of hot
# water or a broken sensor, not a trend.
_MOST_SLOPE_ERROR = 2.0


class ModelErrors:
    """Each load's real power while it runs, the errors of its slopes, and the noise that is left."""

    def __init__(self) -> None:
        self.running_kw: Floats = np.zeros(0)
        """As last reported, since it follows the weather. At first, as rated."""
        self._variances = [RunningMean(0.0) for _ in BUILT_IN]

    def admit(self, loads: Parameters) -> None:
        self.running_kw = np.concatenate([self.running_kw, loads.rated_kw])
        self._variances += [RunningMean(0.0) for _ in range(len(self._variances), int(loads.kind.max()) + 1)]

    def noise_c(self) -> Singles:
        """For each kind, the standard deviation of the error in a round's change of temperature."""
        return np.array([math.sqrt(max(one.value, 0.0)) for one in self._variances], dtype=np.float32)

    def hear(
        self, view: View, fleet: FleetTraits, consecutive: Bools, start_c: Singles, prediction: Prediction
    ) -> None:
        """`start_c` is the temperature at which the round of each `consecutive` report began."""
        reports, surroundings_c = view.reports, fleet.surroundings_c(view.ambient_c)
        self.running_kw = running_kw(reports, self.running_kw)
        if fleet.all_exact:
            expected_c = thermal.next_temp_c(
                start_c, surroundings_c, fleet.cooling_c * reports.on, fleet.approach
            )
            self._add_noise(view, fleet, consecutive, reports.temp_c - expected_c)
            return
        duty = np.minimum(reports.power_kw() / np.maximum(self.running_kw, 1e-9), 1.0)
        expected_c = thermal.next_temp_c(start_c, surroundings_c, fleet.cooling_c * duty, fleet.approach)
        error_c = fleet.oriented(reports.temp_c - expected_c) - prediction.slope_error_c(duty)
        self._add_noise(view, fleet, consecutive, error_c)
        # Where the model is exact, all of the error is noise.
        gain = (consecutive & ~fleet.has_exact_model) * (view.round_s / (view.round_s + _SLOPE_MEMORY_S))
        most_c = _MOST_SLOPE_ERROR * fleet.approach * fleet.each.pull_c
        step_c = gain * np.minimum(np.maximum(error_c, -most_c), most_c)
        prediction.running_error_c += step_c * duty
        prediction.idle_error_c += step_c * (1.0 - duty)

    def _add_noise(self, view: View, fleet: FleetTraits, heard: Bools, error_c: Floats) -> None:
        for kind in fleet.kinds:
            rows = heard & (fleet.each.kind == kind) if len(fleet.kinds) > 1 else heard
            if (count := np.count_nonzero(rows)) >= _NOISE_SAMPLES:
                rows = rows & (view.keys % np.uint64(count // _NOISE_SAMPLES + 1) == 0)
            # One broken sensor must not blur the whole fleet, so a jump counts as a degree at most.
            self._variances[kind].add(np.minimum(error_c[rows] ** 2, 1.0))
