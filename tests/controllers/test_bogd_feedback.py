"""`bogd` with `feedback = true`."""

import numpy as np
import pytest

import thermofleet
from aggregator.controllers.bogd_feedback import FeedbackBogd

PLAIN = {"controller.name": "bogd", "run.traced_loads": 0}
FEEDBACK = PLAIN | {"controller.options.feedback": True}


def test_it_follows_regulation_with_houses_which_the_published_step_cannot():
    small = {"fleet.agents": 300, "run.duration_s": "10min", "controller.governor": False}
    plain, fed_back = (thermofleet.simulate("summer", one | small).summary for one in (PLAIN, FEEDBACK))
    assert plain["pjm"]["precision"] < 0.2
    assert fed_back["pjm"]["precision"] > 0.85
    assert fed_back["starts_per_load_hour"] < plain["starts_per_load_hour"]
    assert fed_back["lockout_violations"] == fed_back["min_on_violations"] == 0


def test_false_is_the_published_step_and_other_values_are_refused():
    small = PLAIN | {"fleet.agents": 20, "run.rounds": 10}
    plain, told = (
        thermofleet.simulate("paper", small | one) for one in ({}, {"controller.options.feedback": False})
    )
    assert plain.summary["rmse_kw"] == told.summary["rmse_kw"]
    with pytest.raises(thermofleet.BadInputError, match="true or false"):
        thermofleet.simulate("paper", small | {"controller.options.feedback": "no"})


@pytest.mark.parametrize(("before", "after"), [(0.2, 0.5), (0.7, 0.4), (0.0, 0.3), (1.0, 0.0), (0.6, 0.6)])
def test_coupled_draws_keep_the_chance_and_switch_only_as_far_as_it_moved(before, after):
    count, generator, controller = 40_000, np.random.default_rng(1), FeedbackBogd()
    on, controller.x = generator.random(count) < before, np.full(count, after)
    drawn = controller.drawn(np.full(count, before), on, generator.random(count))
    assert drawn.mean() == pytest.approx(after, abs=0.01)
    assert (drawn != on).mean() == pytest.approx(abs(after - before), abs=0.01)


def test_commands_from_before_a_pause_are_not_sent():
    changes = [{"start_s": 60 * start, "offset_kw": kw} for start, kw in ((0, 5), (5, 0), (40, 5))]
    overrides = {"fleet.agents": 20, "run.rounds": 42, "signal.kind": "none", "signal.changes": changes}
    sent = thermofleet.simulate("paper", FEEDBACK | overrides).network["commands_sent"].tolist()
    assert sent == [0] + [20] * 4 + [0] * 36 + [20]
