"""Fit one home, and score it on the days that were held out."""

import numpy as np

from fleet_core.arrays import Bools
from thermofleet.inputs.logs.reader import HomeLog
from thermofleet.inputs.logs.readings import UnusableLogError
from thermofleet.studies.fit.closed_loop import Emulated, count_starts, emulate, tune
from thermofleet.studies.fit.fitted_home import Course, FittedHome
from thermofleet.studies.fit.options import FitOptions
from thermofleet.studies.fit.scale import check_physical, house_columns, metered_rating_kw
from thermofleet.studies.fit.season import Season, find_season
from thermofleet.studies.fit.setpoints import UsualSetpoints, usual_setpoints
from thermofleet.studies.fit.thermal import HOUR_S, Thermal, fit_thermal

_MOST_TUNING_DAYS = 16
_MOST_DAYS_DRAWN = 6
_DOUBTFUL_RUN_TIME_ERROR = 0.25
_STEADY_C = 0.3
"""Where the temperature changes by less in six hours, unlogged sun passes for thermal mass."""


def fit_home(log: HomeLog, options: FitOptions) -> FittedHome:
    home = FittedHome(notes=list(log.notes))
    try:
        _fit(home, find_season(log, options.season, options.weather, home.notes), options.rated_kw)
    except UnusableLogError as error:
        home.left_out = error.reason
    return home


def _fit(home: FittedHome, season: Season, given_kw: float | None) -> None:
    fitted = season.take(~season.held_out)
    home.kind = season.kind.label
    home.facts = {
        "season": season.name,
        "days_fitted": len(np.unique(fitted.days)),
        "days_held_out": len(np.unique(season.days[season.held_out])),
    }
    rated_kw = _rating_kw(home, fitted, given_kw)
    thermal = fit_thermal(fitted)
    home.facts["time_constant_h"] = round(thermal.rates.time_constant_h, 1)
    for hours in (1, 6):
        rmse_c, persistence_c = thermal.errors_c(season, hours * HOUR_S, season.held_out)
        home.scores |= {
            f"rmse_{hours}h_c": round(rmse_c, 3),
            f"persistence_{hours}h_c": round(persistence_c, 3),
        }
    home.house = house_columns(thermal, season, rated_kw)
    check_physical(thermal, home.house, season)
    _close_the_loop(home, season, thermal)
    if (rmse_c := home.scores["rmse_6h_c"]) >= (persistence_c := home.scores["persistence_6h_c"]):
        raise UnusableLogError(
            f"it loses to persistence, missing by {rmse_c:.2f} °C six hours ahead where assuming no change "
            f"misses by {persistence_c:.2f} °C: give a longer log, or one of harsher weather"
        )
    if abs(error := home.scores["run_time_error"]) > _DOUBTFUL_RUN_TIME_ERROR:
        home.notes.append(f"Its emulated run time is off by {error:+.0%}, so its energy is doubtful.")
    if persistence_c < _STEADY_C and not season.solar_w_per_m2.any():
        home.notes.append(
            "Its temperature hardly moved, so what it delivers in a long shed may be overstated: "
            "give a log with setbacks, or --weather with the sun."
        )


def _rating_kw(home: FittedHome, season: Season, given_kw: float | None) -> float:
    metered_kw = metered_rating_kw(season)
    if (rated_kw := given_kw or metered_kw) is None:
        raise UnusableLogError(
            "it has no power to set its scale: give --rated-kw, what the unit draws while it runs, "
            "or name a column with --log-column power=NAME"
        )
    if given_kw and metered_kw and abs(metered_kw / given_kw - 1) > 0.1:
        home.notes.append(f"Its meter shows a rating of {metered_kw:.2f} kW, which --rated-kw overrules.")
    home.facts["scale_from"] = "rating" if given_kw else "meter"
    return rated_kw


def _close_the_loop(home: FittedHome, season: Season, thermal: Thermal) -> None:
    """Two thermostats are tuned and scored: one follows the logged settings, and one the usual setpoints."""
    usual, mass_c = usual_setpoints(season.take(~season.held_out)), thermal.mass_c(season)
    usual_c = usual.at(season.clock_s)
    logged_c = np.where(np.isnan(season.setpoint_c), usual_c, season.setpoint_c)
    setpoints_c = np.column_stack([np.where(season.is_off, np.nan, logged_c), usual_c])
    rows = _tuning_rows(season)
    tunings = tune(home.house, season.take(rows), mass_c[rows], setpoints_c[rows])
    bands_c, offsets_c = np.array(tunings).T
    rows, held_out = season.held_out, season.take(season.held_out)
    run = emulate(home.house, held_out, mass_c[rows], setpoints_c[rows] + offsets_c, bands_c)
    usual = UsualSetpoints(np.clip(usual.slots_c + offsets_c[1], *season.kind.limits["desired_c"]).round(2))
    home.house |= {"desired_c": round(float(usual.slots_c.mean()), 2), "deadband_c": float(bands_c[1])}
    home.schedule = usual.changes()
    home.facts["setpoints_from"] = "log" if np.isfinite(season.setpoint_c).mean() > 0.5 else "temperatures"
    _score_the_run(home, held_out, run)


def _tuning_rows(season: Season) -> Bools:
    """Fitted days from all through the season, because a run of each day costs time."""
    days = np.unique(season.days[~season.held_out])
    places = np.linspace(0, len(days) - 1, min(len(days), _MOST_TUNING_DAYS)).round().astype(int)
    return np.isin(season.days, days[places])


def _score_the_run(home: FittedHome, season: Season, run: Emulated) -> None:
    _, day = np.unique(season.days, return_inverse=True)
    duty = np.column_stack([season.running, run.duty])
    logged_h, emulated_h, usual_h = (np.bincount(day, one) * season.step_s / HOUR_S for one in duty.T)
    logged_starts, emulated_starts, _ = count_starts(duty) / (len(day) * season.step_s / HOUR_S)
    scores = {
        "run_time_error": emulated_h.sum() / logged_h.sum() - 1,
        "daily_run_time_error": np.abs(emulated_h - logged_h).mean() / logged_h.mean(),
        "usual_run_time_error": usual_h.sum() / logged_h.sum() - 1,
        "logged_starts_per_hour": logged_starts,
        "emulated_starts_per_hour": emulated_starts,
    }
    home.scores |= {name: round(float(score), 3) for name, score in scores.items()}
    drawn = day > day[-1] - _MOST_DAYS_DRAWN
    home.course = Course(
        (day + season.clock_s / (24 * HOUR_S) % 1)[drawn],
        np.column_stack([season.indoor_c, run.indoor_c[:, 0]])[drawn].round(2),
        np.column_stack([logged_h, emulated_h]).round(2),
    )
