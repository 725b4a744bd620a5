"""Fit the emulator's two-node house to a log, by the error of its predictions.

A log gives rates and not kilowatts, so everything here is per unit of the house's heat capacity:

    dTa/dt = (1 + r)[(To − Ta)/τ + q·u + g/2] + h(Tm − Ta)         the air
    dTm/dt = (h/r)(Ta − Tm) + (1 + r)/r · g/2                      the mass

τ = (Ca + Cm)/Ua, r = Cm/Ca, h = Hm/Ca and q = Q/(Ca + Cm). u is the duty, times the unit's capacity in the
row's weather. The gains g are a constant, two daily harmonics, and the sun where it is known.
Predictions are linear in the gains, so the search is only over the rest, in logarithms.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_discrete_are
from scipy.optimize import least_squares, lsq_linear
from scipy.signal import lfilter, ss2tf

from fleet_core.arrays import Bools, Floats, Ints
from thermofleet.inputs.logs.readings import UnusableLogError
from thermofleet.inputs.tables.stamps import DAY_S
from thermofleet.studies.fit.season import Season

HOUR_S = 3600.0
_SETTLING_S = 4 * HOUR_S
"""After a gap, the estimate of the mass's temperature needs this long before predictions count."""
_LEAST_PREDICTIONS = 24
_DAILY_WEIGHT_C = 3.0
"""An error of 0.1 in a day's duty counts as much as one of 0.3 °C an hour ahead."""
_WELL_EXPLAINED_C, _WELL_EXPLAINED_SHARE = 0.25, 0.7
"""A house explains its log if it misses by less six hours ahead: in °C, and as a share of persistence."""
_WAVES_KEPT = 2


class _Aim(NamedTuple):
    """What a search minimises."""

    horizons_s: tuple[float, ...]
    waves: int
    """Daily harmonics of the gains. Those that a fleet file cannot hold are dropped after the search."""
    time_constant_pull: float


_ONE_ROW = _Aim((0.0,), waves=6, time_constant_pull=0.3)
_HOURS_AHEAD = _Aim((0.0, HOUR_S, 6 * HOUR_S), waves=_WAVES_KEPT, time_constant_pull=0.17)


class Rates(NamedTuple):
    """The values that the search finds."""

    time_constant_h: float
    """τ."""
    mass_ratio: float
    """r."""
    coupling_per_h: float
    """h."""
    unit_c_per_h: float
    """The size of q, in the weather at which the unit is rated."""
    air_noise: float
    """From here on they serve the filter alone. The size of sudden unlogged heat, over the sensor's noise."""
    gain_noise: float
    """The same for unlogged gains that last, such as cloud or cooking."""
    gain_lasts_h: float


# The typical time constant is the mean of 52,812 homes in LBNL's AlphaBuilding-ResCommunity.
_TYPICAL = Rates(18.7, 5.0, 2.0, 1.0, 1.0, 1.0, 6.0)
_LOWEST, _HIGHEST = (
    Rates(0.5, 0.2, 0.05, 0.02, 0.01, 0.001, 0.5),
    Rates(500.0, 60.0, 40.0, 30.0, 100.0, 100.0, 200.0),
)
_PULLS = Rates(0.0, 0.02, 0.02, 0.0, 0.01, 0.01, 0.01)


class Gains(NamedTuple):
    """In °C an hour. The last three are never negative."""

    cos1: float
    sin1: float
    cos2: float
    sin2: float
    constant: float
    sun: float
    """At 1 kW/m²."""
    backup: float
    """Of the strip heat, which warms the air alone."""


@dataclass(frozen=True)
class Thermal:
    """A house, as far as a log can tell it."""

    rates: Rates
    gains: Gains

    def errors_c(self, season: Season, horizon_s: float, days: Bools) -> tuple[float, float]:
        """The RMSE of its predictions within the rows of `days`, and that of persistence."""
        rows = season.rows_in(horizon_s)
        origins = _origins(season, rows)
        origins = _enough(origins[days[origins] & days[origins + rows]])
        errors_c = _Predictor(self.rates, _Inputs(season)).errors_c(origins, rows) @ self._weights
        changes_c = season.indoor_c[origins + rows] - season.indoor_c[origins]
        return float(np.sqrt(np.mean(errors_c**2))), float(np.sqrt(np.mean(changes_c**2)))

    def mass_c(self, season: Season) -> Floats:
        """The mass's temperature in each row, from the logged air alone."""
        inputs = _Inputs(season)
        mass_c: Floats = _Predictor(self.rates, inputs).mass_c() @ self._weights + inputs.mean_c
        return mass_c

    @property
    def _weights(self) -> Floats:
        return np.array([1.0, *self.gains])


def fit_thermal(season: Season) -> Thermal:
    """Fit predictions one row ahead, and if that house does not explain the log, up to six hours ahead.

    Longer horizons are not the first choice, because they overstate the mass: the thermostat answers gains
    that nobody logged, so the temperature seems to ignore the unit. But they keep the fit useful where a home
    differs from the model, as real ones do.
    """
    thermal = _search(season, _ONE_ROW)
    rmse_c, persistence_c = thermal.errors_c(season, 6 * HOUR_S, ~season.held_out)
    if rmse_c <= min(_WELL_EXPLAINED_C, _WELL_EXPLAINED_SHARE * persistence_c):
        return thermal
    return _search(season, _HOURS_AHEAD)


def _search(season: Season, aim: _Aim) -> Thermal:
    """Least squares of the predictions' errors, each day's error in duty, and a pull toward a typical house.

    The days' duty keeps the weather's effect on run time right, which good predictions alone do not.
    The pull decides what the log leaves open. On the time constant it grows quickly with the distance.
    """
    inputs, day_rows = _Inputs(season, aim.waves), season.rows_in(DAY_S)
    origins = {rows: _enough(_origins(season, rows)) for rows in map(season.rows_in, aim.horizons_s)}
    daily_means = inputs.means(_origins(season, day_rows)[:: season.rows_in(HOUR_S)], day_rows)
    pulls = np.array([aim.time_constant_pull, *_PULLS[1:]])

    def with_best_gains(logarithms: Floats) -> tuple[Floats, Floats]:
        rates = Rates(*np.exp(logarithms))
        predictor = _Predictor(rates, inputs)
        # Errors grow with the horizon, about as its square root.
        blocks = [
            predictor.errors_c(starts, rows) / np.sqrt(len(starts) * rows * inputs.step_h)
            for rows, starts in origins.items()
        ]
        blocks.append(_duty_errors(rates, daily_means) * _DAILY_WEIGHT_C / np.sqrt(len(daily_means) or 1))
        errors = np.concatenate(blocks)
        gains = _best_gains(errors)
        return errors[:, 0] + errors[:, 1:] @ gains, gains

    def residuals(logarithms: Floats) -> Floats:
        errors, _ = with_best_gains(logarithms)
        # In proportion to the errors, so that a log which the house explains exactly is not pulled at all.
        away = logarithms - np.log(_TYPICAL)
        away[0] = np.sinh(away[0])
        return np.concatenate([errors, pulls * away * np.linalg.norm(errors)])

    bounds = (np.log(_LOWEST), np.log(_HIGHEST))
    best = least_squares(residuals, np.log(_TYPICAL), bounds=bounds, ftol=1e-4, xtol=1e-3, max_nfev=30).x
    gains = with_best_gains(best)[1].tolist()
    return Thermal(Rates(*np.exp(best).tolist()), Gains(*gains[: 2 * _WAVES_KEPT], *gains[2 * aim.waves :]))


def _best_gains(errors: Floats) -> Floats:
    """Those that minimise `errors` @ [1, gains]. The last three are never negative."""
    # The small ridge keeps at 0 the gain of an input that the log lacks, such as the sun.
    products = errors.T @ errors + 1e-9 * np.eye(errors.shape[1])
    root = np.linalg.cholesky(products[1:, 1:])
    lowest = np.append(np.full(len(root) - 3, -np.inf), np.zeros(3))
    gains: Floats = lsq_linear(root.T, np.linalg.solve(root, -products[1:, 0]), (lowest, np.inf), "bvls").x
    return gains


def _duty_errors(rates: Rates, daily_means: Floats) -> Floats:
    """Over a day a house stores next to nothing, so its heat flows balance. In `_Predictor`'s columns."""
    unit, gap_c = daily_means[:, 0], daily_means[:, 1]
    without_gains = unit + gap_c / rates.time_constant_h / rates.unit_c_per_h
    return np.column_stack([without_gains, daily_means[:, 2:] / rates.unit_c_per_h])


def _origins(season: Season, rows: int) -> Ints:
    """The rows from which a prediction this far ahead meets no gap."""
    places = np.arange(len(season.clock_s))
    begun = np.maximum.accumulate(np.where(season.after_gap, places, 0))
    is_whole = begun[rows:] == begun[: max(len(places) - rows, 0)]
    return np.flatnonzero(is_whole & (places - begun >= season.rows_in(_SETTLING_S))[: len(is_whole)])


def _enough(origins: Ints) -> Ints:
    if len(origins) < _LEAST_PREDICTIONS:
        raise UnusableLogError("it has too many gaps: give a log with whole days of readings")
    return origins


class _Inputs:
    """What drives the house in each row. Temperatures are measured from the mean indoors."""

    def __init__(self, season: Season, waves: int = _WAVES_KEPT) -> None:
        self.step_h, self.mean_c = season.step_s / HOUR_S, float(season.indoor_c.mean())
        self.indoor_c, self.outdoor_c = season.indoor_c - self.mean_c, season.outdoor_c - self.mean_c
        angle = 2 * np.pi * (season.clock_s + season.step_s / 2) / DAY_S
        harmonics = [wave(times * angle) for times in range(1, waves + 1) for wave in (np.cos, np.sin)]
        self.gains = np.column_stack([*harmonics, np.ones(len(angle)), season.solar_w_per_m2 / 1000])
        self.duty, self.backup = season.duty, season.backup
        curves = np.array([season.kind.curves(one) for one in (season.kind.info_weather, *season.weather)])
        heat = curves[:, 0] * curves[:, 2]
        self.heat = heat[1:] / abs(heat[0])
        # A part of a row's run lies next to the neighbouring row that ran. That matters to a quick sensor.
        before, after = np.roll(self.duty, 1) + 1e-6, np.roll(self.duty, -1) + 1e-6
        self.idle_after = (1 - self.duty) * before / (before + after)

    def means(self, origins: Ints, rows: int) -> Floats:
        """Over the rows from each origin: the unit's heat, the gap to outdoors, and what drives each gain."""
        flows = np.column_stack(
            [self.duty * self.heat, self.outdoor_c - self.indoor_c, self.gains, self.backup]
        )
        totals = np.cumsum(flows, axis=0)
        means: Floats = (totals[origins + rows] - totals[origins]) / rows
        return means


class _Predictor:
    """Predictions by one house, in columns: the first without gains, and then what a unit of each gain adds.

    The house is first run without looking at the log. A Kalman filter then follows how far the real air, mass
    and gains are from that run, and a prediction lets those three distances decay.
    """

    def __init__(self, rates: Rates, inputs: _Inputs) -> None:
        tau_h, ratio, coupling = rates.time_constant_h, rates.mass_ratio, rates.coupling_per_h
        per_h = np.array(
            [
                [-(1 + ratio) / tau_h - coupling, coupling, (1 + ratio) / 2],
                [coupling / ratio, -coupling / ratio, (1 + ratio) / ratio / 2],
                [0.0, 0.0, -1 / rates.gain_lasts_h],
            ]
        )
        self._transition = expm(per_h * inputs.step_h)
        air_c, self._blind_mass_c = _blind_run(per_h * inputs.step_h, rates, inputs)
        self._air_off_c = -air_c
        self._air_off_c[:, 0] += inputs.indoor_c
        noise = np.diag(np.square([rates.air_noise, 0.0, rates.gain_noise / (1 + ratio)]))
        sensor = np.array([[1.0, 0.0, 0.0]])
        spread = solve_discrete_are(self._transition.T, sensor.T, noise, np.eye(1))
        correction = spread[:, :1] / (spread[0, 0] + 1)
        keeps = (np.eye(3) - correction @ sensor) @ self._transition
        self._numerators, self._denominator = ss2tf(keeps, correction, keeps, correction)

    def mass_c(self) -> Floats:
        mass_c: Floats = self._blind_mass_c + lfilter(
            self._numerators[1], self._denominator, self._air_off_c, axis=0
        )
        return mass_c

    def errors_c(self, origins: Ints, rows: int) -> Floats:
        """The logged temperature `rows` after each origin, less the predicted one."""
        numerator = np.linalg.matrix_power(self._transition, rows)[0] @ self._numerators
        expected_c = lfilter(numerator, self._denominator, self._air_off_c, axis=0)
        errors_c: Floats = self._air_off_c[origins + rows] - expected_c[origins]
        return errors_c


def _blind_run(per_row: Floats, rates: Rates, inputs: _Inputs) -> tuple[Floats, Floats]:
    """The air's and the mass's temperatures, solved exactly in each of the house's two modes."""
    # A thermal network's modes are real, but from version 2.5 numpy gives them a complex type.
    decays, modes = (part.real for part in np.linalg.eig(per_row[:2, :2]))
    to_air = np.linalg.solve(modes, [(1 + rates.mass_ratio) * inputs.step_h, 0.0])
    to_both = np.linalg.solve(modes, per_row[:2, 2])
    in_modes = []
    for decay, air, both in zip(decays, to_air, to_both, strict=True):
        whole_row = np.expm1(decay) / decay
        run = np.exp(decay * inputs.idle_after) * np.expm1(decay * inputs.duty) / decay
        known = whole_row * inputs.outdoor_c / rates.time_constant_h + rates.unit_c_per_h * inputs.heat * run
        drive = np.column_stack(
            [air * known, both * whole_row * inputs.gains, air * whole_row * inputs.backup]
        )
        in_modes.append(lfilter([0.0, 1.0], [1.0, -np.exp(decay)], drive, axis=0))
    air_c, mass_c = (first * in_modes[0] + second * in_modes[1] for first, second in modes)
    return air_c, mass_c
