"""What `thermofleet chaos` does without an engine."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from thermofleet.chaos.schedule import ACTIONS, TARGETS, schedule


@pytest.fixture
def no_engine(tmp_path):
    return {"DOCKER_HOST": f"unix://{tmp_path}/none"}


@given(st.integers(min_value=0))
def test_a_seed_fixes_a_schedule(seed):
    actions = list(schedule("random", "random", 200, 10.0, seed))
    assert actions == list(schedule("random", "random", 200, 10.0, seed))
    assert actions != list(schedule("random", "random", 200, 10.0, seed + 1))
    assert {action.kind for action in actions} == set(ACTIONS)
    assert {action.target for action in actions} == set(TARGETS)
    assert actions[0].wait_s == 0
    assert all(5 <= action.wait_s <= 15 for action in actions[1:])


@pytest.mark.parametrize(
    ("containers", "share", "count"), [(4, 0.25, 1), (4, 0.01, 1), (5, 0.5, 3), (7, 1, 7)]
)
def test_a_share_is_the_nearest_count_and_at_least_one(containers, share, count):
    chosen = [action.choose(containers, share) for action in schedule("kill", "agents", 50, 1.0, 0)]
    assert {len(set(places)) for places in chosen} == {count}
    assert set().union(*chosen) == set(range(containers))


def test_a_dry_run_needs_no_engine(processes, no_engine):
    output = processes.run(
        "chaos", "pause", "broker", "--times", 3, "--for", "2s", "--dry-run", env=no_engine
    )
    assert output.count("pause the broker for 2 s\n") == 3


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (("kill",), 1, "needs a Docker engine"),
        (("melt",), 2, "unknown action 'melt'"),
        (("kill", "--share", 25), 2, "at most 1"),
        (("cut", "--for", "soon"), 2, "should be a duration"),
    ],
)
def test_refusals(processes, no_engine, arguments, status, cause):
    assert cause in processes.refusal("chaos", *arguments, status=status, env=no_engine)
