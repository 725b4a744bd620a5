"""What real devices tell an aggregator: coarse temperatures, rare reports, and little more than a nameplate.

Only the messages change. Each load's own thermostat, and the rig's meters, still see the truth.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from fleet_core.arrays import Bools, Floats, Ints, Keys, compacted, constant
from fleet_core.draws import keys_of, normal, uniform
from fleet_core.loads.kind import INFO_LIMITS, EmulatedKind, InfoColumns
from fleet_core.loads.lottery import DECIMALS, Lottery
from fleet_core.loads.parameters import Parameters
from fleet_core.settings import Count, Number, Seconds, Settings
from fleet_wire.protocol.messages import MAX_REPORT_EVERY_S, MAX_REPORT_REPEATS, MAX_TEMP_C, MIN_TEMP_C

_RATING_STEP_KW = 0.5
_MODEL_FIELDS = ("resistance_c_per_kw", "capacitance_kwh_per_c", "cop")
_REFERENCE_LOADS = 500
_LONG_AGO = -(2**30)


class TelemetrySettings(Settings):
    """`[fleet.telemetry]`. The defaults are ideal: exact sensors, a report every round, and exact `info`."""

    temp_step_c: Number = Field(0.0, ge=0, le=10)
    temp_noise_c: Number = Field(0.0, ge=0, le=10)
    report_every_s: Seconds = Field(0.0, le=MAX_REPORT_EVERY_S)
    """The longest silence. 0 is a report in every round."""
    report_on_change: bool = False
    report_repeats: Count = Field(0, ge=0, le=MAX_REPORT_REPEATS)
    """How many more reports follow that of a change, in case it was lost."""
    report_on_command: bool = False
    info: Literal["exact", "nameplate"] = "exact"

    def info_columns(self) -> dict[str, float | bool]:
        """How a device describes this in its `info`, by the columns of `Parameters`."""
        return self.model_dump(exclude={"info"}) | {"nameplate": self.info == "nameplate"}


def as_announced(true: Parameters, telemetry: TelemetrySettings) -> Parameters:
    """The loads' parameters, with the columns that say how they report."""
    return replace(
        true, **{name: constant(value, len(true)) for name, value in telemetry.info_columns().items()}
    )


def reference_stock(kind: EmulatedKind, default_settings: object) -> InfoColumns:
    """The `info` of a standard stock of this kind. It depends on no scenario, seed or fleet file."""
    keys = keys_of(f"reference-{number}" for number in range(_REFERENCE_LOADS))
    return kind.draw(default_settings, Lottery(0, keys, {}))[1]


def on_nameplate(true: Parameters, reference: InfoColumns) -> Parameters:
    """The same loads with rounded ratings, and the R, C and COP that are typical of such a rating.

    A typical value is a power law of the rating, fitted to the `reference` stock.
    """
    rated_kw = _rounded_kw(true.rated_kw).clip(*INFO_LIMITS)
    log_kw = np.log(reference["rated_kw"])
    centred = log_kw - log_kw.mean()
    typical = {}
    for name in _MODEL_FIELDS:
        logs = np.log(reference[name])
        # The small term gives a slope of 0 to a stock whose ratings are all alike.
        slope = centred @ (logs - logs.mean()) / (centred @ centred + 1e-9)
        fitted = np.exp(logs.mean() + slope * (np.log(rated_kw) - log_kw.mean()))
        typical[name] = compacted(_significant(fitted, 2).round(DECIMALS).clip(*INFO_LIMITS))
    typical["mass_factor"] = constant(0.0, len(true))
    return replace(true, rated_kw=rated_kw, backup_kw=compacted(_rounded_kw(true.backup_kw)), **typical)


def _rounded_kw(power_kw: Floats) -> Floats:
    """To half a kilowatt, or below 1 kW to one digit."""
    in_steps_kw = np.rint(power_kw / _RATING_STEP_KW) * _RATING_STEP_KW
    return np.where(power_kw < 1, _significant(power_kw, 1).round(DECIMALS), in_steps_kw)


def _significant(values: Floats, digits: int) -> Floats:
    unit = 10.0 ** (np.floor(np.log10(np.maximum(values, 1e-9))) - digits + 1)
    rounded: Floats = np.rint(values / unit) * unit
    return rounded


class Sensors:
    """What each device measures of its load."""

    def __init__(self, telemetry: TelemetrySettings, info: Parameters, keys: Keys, seed: int) -> None:
        self._telemetry, self._keys, self._seed = telemetry, keys, seed
        self._last_run_kw = info.rated_kw.copy() if telemetry.info == "nameplate" else None

    def temp_c(self, round_number: int, rows: Ints | slice, true_c: Floats) -> Floats:
        """What the thermometers of these rows read."""
        step_c, noise_c = self._telemetry.temp_step_c, self._telemetry.temp_noise_c
        read_c = true_c
        if noise_c:
            read_c = read_c + noise_c * normal(self._seed, self._keys[rows], round_number, "thermometer")
        if step_c >= 10**-DECIMALS:
            read_c = np.rint(read_c / step_c) * step_c
        # A sensor has a range, and a report outside it would be discarded.
        return np.minimum(np.maximum(read_c.round(DECIMALS), MIN_TEMP_C), MAX_TEMP_C)

    def running_kw(self, true_kw: Floats, mean_kw: Floats) -> Floats:
        """What each load says that it draws when it runs. Call it every round.

        With only a nameplate, that is the power of its last run, or its rating until it has run.
        """
        if self._last_run_kw is None:
            return true_kw
        self._last_run_kw = np.where(mean_kw > 0, true_kw, self._last_run_kw)
        return self._last_run_kw


class ReportSchedule:
    """Decides which loads report in a round.

    Each reports once in every period, at a moment of its own, and when it has just started up.
    """

    def __init__(self, telemetry: TelemetrySettings, keys: Keys, seed: int, round_s: float) -> None:
        self._telemetry = telemetry
        self._period = max(int(telemetry.report_every_s / round_s + 1e-9), 1)
        if self._period > 1:
            self._phase = (uniform(seed, keys, 0, "report phase") * self._period).astype(np.int32)
            self._news_round = np.full(len(keys), _LONG_AGO, dtype=np.int32)
            self._was_down: Bools | None = np.ones(len(keys), dtype=bool)

    @property
    def is_every_round(self) -> bool:
        return self._period == 1

    def due(self, round_number: int, switched: Bools, commanded: Bools | None, down: Bools | None) -> Ints:
        """The rows that report. Call it every round. Loads that are `down` are rebooting, and silent."""
        telemetry = self._telemetry
        if self._was_down is not None:
            self._news_round[self._was_down] = round_number
        if telemetry.report_on_change:
            self._news_round[switched] = round_number
        self._was_down = down
        due = self._phase == round_number % self._period
        for repeat in range(telemetry.report_repeats + 1):
            # After 0, 1, 3, 7... rounds, so that one burst of loss does not take them all.
            due |= self._news_round == round_number - (2**repeat - 1)
        if telemetry.report_on_command and commanded is not None:
            due |= commanded
        return np.flatnonzero(due if down is None else due & ~down)
