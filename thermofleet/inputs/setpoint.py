"""The setpoint of each round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fleet_wire.arrays import Floats
from fleet_wire.draws import normal
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.signal import SetpointChange


@dataclass(frozen=True)
class Signal:
    baseline_kw: float
    deviation_kw: Floats

    def at(self, round_number: int, natural_draw_kw: Callable[[], float]) -> tuple[float, float]:
        """The round's setpoint and baseline. `natural_draw_kw` is the fleet's, at the round's weather."""
        return max(self.baseline_kw + self.deviation_kw.item(round_number - 1), 0.0), self.baseline_kw


def paper_signal(scenario: Scenario) -> Signal:
    """A constant plus Gaussian steps, each held for a few rounds."""
    signal, loads = scenario.signal, scenario.fleet.agents
    steps = (np.arange(scenario.run.rounds) // signal.hold_rounds).astype(np.uint64)
    # An odd multiplier spreads consecutive steps over the 64 bits of a key.
    draws = normal(scenario.run.seed, steps * np.uint64(0x9E3779B97F4A7C15), 0, "signal")
    return Signal(
        signal.baseline_kw or signal.mean_kw_per_load * loads, signal.std_kw_per_load * loads * draws
    )


def offset_kw(changes: Sequence[SetpointChange], time_s: float) -> float:
    """That of the latest change which has begun. Of two that begin together, the later listed holds."""
    begun = [change for change in changes if change.start_s <= time_s + 1e-9]
    return max(reversed(begun), key=lambda change: change.start_s).offset_kw if begun else 0.0
