import numpy as np
import pytest
from scipy import stats

from thermofleet.studies.intervals import estimate, t_quantile


@pytest.mark.parametrize("probability", [0.6, 0.9, 0.975, 0.9995])
def test_the_quantile_is_scipys(probability):
    freedoms = [*range(1, 41), 99, 100, 9999]
    ours = [t_quantile(probability, freedom) for freedom in freedoms]
    assert ours == pytest.approx(stats.t.ppf(probability, freedoms), rel=1e-8)


def test_the_interval_holds_the_true_mean_95_times_in_100():
    samples = np.random.default_rng(1).normal(5.0, 2.0, (4000, 4))
    held = [abs(found.mean - 5.0) <= found.half_width for found in map(estimate, samples)]
    assert np.mean(held) == pytest.approx(0.95, abs=0.012)


def test_one_value_has_no_interval_and_proves_nothing():
    assert estimate([3.0]).text(".1f") == "3.0"
    assert not estimate([3.0]).excludes_zero()
    assert estimate([0.01, 0.02, 0.03]).text("+.1f", 100) == "+2.0 ± 2.5"
