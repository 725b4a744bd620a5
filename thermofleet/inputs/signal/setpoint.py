"""The setpoint of each round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from fleet_core.arrays import Floats, Ints
from fleet_core.draws import keys_of, normal, uniform
from thermofleet.scenario.model import RunSettings, Scenario
from thermofleet.scenario.signal import SetpointChange, SignalSettings

Meaning = Literal["regulation", "setpoint_kw", "deviation_kw"]

CAPACITY_SHARE = 0.2
_ROUNDS_PLANNED_OF_ENDLESS = 2000
# The synthetic RegD: how many sines it sums, the range of their periods, and the standard deviation of the
# sum before it is clipped to ±1. They are our choice, to resemble PJM's signal.
_REGD_WAVES = 96
_REGD_PERIODS_S = (40.0, 1100.0)
_REGD_STD = 0.63


@dataclass(frozen=True)
class Signal:
    """A value for each round. Regulation runs from -1 to 1, and positive asks for less consumption."""

    values: Floats
    meaning: Meaning
    baseline_kw: float | None
    """None follows the fleet's natural draw."""
    capacity_kw: float | None = None
    """None is `CAPACITY_SHARE` of the baseline."""
    generate: Callable[[Ints], Floats] | None = None
    """Gives the values of any rows, for a run that outlasts `values`."""

    def at(self, round_number: int, natural_draw_kw: Callable[[], float]) -> tuple[float, float]:
        """The round's setpoint and baseline. `natural_draw_kw` is the fleet's, at the round's weather."""
        if round_number > len(self.values) and self.generate is not None:
            value = self.generate(np.array([round_number - 1])).item()
        else:
            value = self.values.item(round_number - 1)
        # Rounded, because the last bits of a sum depend on the order in which the loads joined.
        baseline_kw = self.baseline_kw or round(natural_draw_kw(), 3)
        if self.meaning == "regulation":
            value = baseline_kw - value * (self.capacity_kw or CAPACITY_SHARE * baseline_kw)
        elif self.meaning == "deviation_kw":
            value += baseline_kw
        return max(value, 0.0), baseline_kw


def scaled_signal(settings: SignalSettings, values: Floats, meaning: Meaning) -> Signal:
    baseline_kw = None if isinstance(settings.baseline_kw, str) else settings.baseline_kw
    return Signal(values, meaning, baseline_kw, settings.capacity_kw)


def planned_rows(run: RunSettings) -> Ints:
    """The rounds, from 0, whose weather and signal are worked out ahead. Later ones get theirs when due."""
    return np.arange(_ROUNDS_PLANNED_OF_ENDLESS if run.endless else run.rounds, dtype=np.int64)


def built_in_signal(scenario: Scenario) -> Signal:
    signal, generate = scenario.signal, partial(_generated, scenario)
    meaning: Meaning = "regulation" if signal.kind == "synthetic-regd" else "deviation_kw"
    if signal.is_the_papers and signal.baseline_kw is None:
        signal = signal.model_copy(update={"baseline_kw": signal.mean_kw_per_load * scenario.fleet.agents})
    return replace(scaled_signal(signal, generate(planned_rows(scenario.run)), meaning), generate=generate)


def _generated(scenario: Scenario, rows: Ints) -> Floats:
    run, signal = scenario.run, scenario.signal
    if signal.asks_nothing:
        return np.zeros(len(rows))
    if signal.kind == "synthetic-regd":
        return synthetic_regd(run.seed, rows.astype(np.float64) * run.round_s)
    # The paper's: a constant plus Gaussian steps, each held for a few rounds.
    steps = (rows // signal.hold_rounds).astype(np.uint64)
    # An odd multiplier spreads consecutive steps over the 64 bits of a key.
    draws = normal(run.seed, steps * np.uint64(0x9E3779B97F4A7C15), 0, "signal")
    return signal.std_kw_per_load * scenario.fleet.agents * draws


def synthetic_regd(seed: int, times_s: Floats) -> Floats:
    """Like PJM's RegD, a signal that turns within minutes, averages to nothing and often saturates.

    A sum of sines is a function of time alone, so it does not depend on a run's step or length.
    """
    keys = keys_of(map(str, range(_REGD_WAVES)))
    shortest_s, longest_s = _REGD_PERIODS_S
    places = (np.arange(_REGD_WAVES) + uniform(seed, keys, 0, "regd/period")) / _REGD_WAVES
    periods_s = shortest_s * (longest_s / shortest_s) ** places
    amplitudes = _REGD_STD * np.sqrt(2 * periods_s / periods_s.sum())
    phases = uniform(seed, keys, 0, "regd/phase")
    total = np.zeros(len(times_s))
    for amplitude, period_s, phase in zip(amplitudes, periods_s, phases, strict=True):
        total += amplitude * np.sin(2 * np.pi * (times_s / period_s + phase))
    return total.clip(-1.0, 1.0).round(6)


def offset_kw(changes: Sequence[SetpointChange], time_s: float) -> float:
    """The offset of the latest change that has begun. If two begin together, the later listed wins."""
    begun = [change for change in changes if change.start_s <= time_s + 1e-9]
    return max(reversed(begun), key=lambda change: change.start_s).offset_kw if begun else 0.0
