import numpy as np
import pytest

import thermofleet
from thermofleet.inputs.signal.setpoint import synthetic_regd

DAY_S = np.arange(43200) * 2.0


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_synthetic_signal_is_neutral_fast_and_smooth(seed):
    signal = synthetic_regd(seed, DAY_S)
    assert (signal.min(), signal.max()) == (-1, 1)
    assert np.abs(signal.reshape(24, -1).mean(axis=1)).max() < 0.2
    assert np.corrcoef(signal[:-5], signal[5:])[0, 1] > 0.9
    assert np.corrcoef(signal[:-150], signal[150:])[0, 1] < 0


def test_it_depends_on_the_seed_and_not_on_the_step():
    assert np.array_equal(synthetic_regd(1, DAY_S[:100])[::2], synthetic_regd(1, DAY_S[:100:2]))
    assert not np.array_equal(synthetic_regd(1, DAY_S[:100]), synthetic_regd(2, DAY_S[:100]))


def test_the_scenario_starts_steady_around_the_natural_draw():
    result = thermofleet.simulate("regulation", {"run.rounds": 300, "controller.name": "thermostat"})
    rounds = result.rounds
    assert rounds.power_kw[0] == pytest.approx(rounds.baseline_kw[0], rel=0.15)
    assert (rounds.setpoint_kw / rounds.baseline_kw).between(0.7999, 1.2001).all()
    assert 0 < rounds.manual.mean() < 30
    assert set(result.summary["pjm"]) == {"accuracy", "delay", "precision", "score"}


def test_long_rounds_have_no_pjm_score():
    assert thermofleet.simulate("paper", {"run.rounds": 30, "fleet.agents": 5}).summary["pjm"] is None
