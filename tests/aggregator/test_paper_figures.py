"""The `paper` scenario against figures from a separate model of the same readings."""

import numpy as np
import pandas as pd
import pytest

import thermofleet


def scores(seeds, **keys):
    runs = (thermofleet.simulate("paper", {"run.seed": seed, "run.traced_loads": 0} | keys) for seed in seeds)
    return pd.DataFrame([run.summary | {"follower_kw": late_follower_rmse_kw(run)} for run in runs])


def late_follower_rmse_kw(run):
    return np.sqrt(np.mean(np.diff(run.rounds.setpoint_kw) ** 2))


@pytest.mark.slow
def test_bogd_over_thirty_seeds():
    runs = scores(range(1, 31))
    assert runs.relative_rmse.median() == pytest.approx(0.122, abs=0.008)
    assert runs.relative_rmse.between(0.09, 0.155).all()
    assert runs.starts_per_load_hour.mean() == pytest.approx(4.4, abs=0.2)
    assert runs.outside_deadband.mean() == pytest.approx(0.60, abs=0.03)
    assert runs.randomization_gap.mean() == pytest.approx(0.010, abs=0.002)
    assert runs.follower_kw.mean() == pytest.approx(187, rel=0.05)
    assert not runs.lockout_violations.any()


def test_thermostats_left_alone():
    runs = scores(range(1, 11), **{"controller.name": "thermostat"})
    assert runs.relative_rmse.mean() == pytest.approx(0.155, abs=0.012)
    assert runs.starts_per_load_hour.mean() == pytest.approx(2.1, abs=0.15)
    assert runs.outside_deadband.mean() == pytest.approx(0.47, abs=0.03)


@pytest.mark.slow
def test_ten_thousand_loads_track_as_well_as_a_thousand_because_the_defaults_scale():
    large = {"fleet.agents": 10_000}
    unscaled = large | {"controller.step_scale": 4e-4, "controller.sparsity": 250}
    thousand, scaled = (scores([1, 2], **keys).relative_rmse for keys in ({}, large))
    assert (scaled < 1.05 * thousand).all()
    assert scores([1], **unscaled).relative_rmse[0] > 1.2 * thousand[0]
