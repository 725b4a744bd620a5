import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import thermofleet

gymnasium = pytest.importorskip("gymnasium")
pytest.importorskip("thermofleet.gym")
check_env = pytest.importorskip("gymnasium.utils.env_checker").check_env

SMALL = {"fleet.agents": 40, "run.rounds": 25, "fleet.start": "steady"}


def make(overrides=None, **options):
    return gymnasium.make("thermofleet/Fleet-v0", overrides=SMALL | (overrides or {}), **options)


def episode(env, action, seed):
    env.reset(seed=seed)
    return [env.step(action) for _ in range(SMALL["run.rounds"])]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("action", ["loads", "fleet"])
def test_gymnasium_accepts_it(action):
    check_env(make(scenario="lossy", action=action).unwrapped)


def test_a_seed_repeats_an_episode_and_is_the_runs_seed():
    env, on = make(scenario="regulation"), np.arange(40) % 2
    first, other, again = ([info for *_, info in episode(env, on, seed)] for seed in (5, 6, 5))
    assert first == again != other
    simulation = thermofleet.Simulation("regulation", SMALL | {"run.seed": 5})
    assert first == [simulation.step(on) for _ in first]


def test_only_the_last_step_truncates():
    steps = episode(make(action="fleet"), [0.0], 1)
    assert [(ended, cut) for _, _, ended, cut, _ in steps] == [(False, False)] * 24 + [(False, True)]


def test_one_number_moves_the_fleet():
    env = make({"fleet.agents": 400}, action="fleet")
    powers_kw = [episode(env, [level], 1)[1][4]["power_kw"] for level in (-1, -0.3, 0.3, 1)]
    assert min(np.diff(powers_kw)) > 50


def test_observations_hold_nothing_that_was_lost():
    env = make({"faults": [{"kind": "drop", "direction": "reports", "rate": 1}]})
    off, on = (episode(env, np.full(40, value), 1)[-1] for value in (0, 1))
    assert on[4]["power_kw"] != off[4]["power_kw"]
    assert all((on[0][part] == off[0][part]).all() for part in ("fleet", "loads"))


def test_the_reward_can_be_replaced():
    steps = episode(make(reward=lambda row: -row["starts"]), np.ones(40), 1)
    assert [reward for _, reward, *_ in steps] == [-info["starts"] for *_, info in steps]
    assert sum(reward for _, reward, *_ in steps) < 0


def test_wrong_arguments_are_named():
    with pytest.raises(thermofleet.BadInputError, match='"loads" or "fleet"'):
        make(action="all")
    with pytest.raises(thermofleet.BadInputError, match="one number"):
        episode(make(action="fleet"), [0, 1], 1)


@pytest.mark.slow
def test_the_example_beats_thermostats():
    example = Path(__file__).parents[2] / "examples/learn_policy.py"
    said = subprocess.run([sys.executable, example], capture_output=True, text=True, check=True).stdout
    learnt_kw, thermostat_kw = map(float, re.findall(r"([\d.]+) kW", said))
    assert learnt_kw < 0.9 * thermostat_kw


def test_unseeded_environments_of_a_vector_differ_and_each_names_its_seed():
    envs = gymnasium.make_vec("thermofleet/Fleet-v0", 3, "sync", overrides=SMALL)
    seeds = envs.reset()[1]["seed"]
    powers_kw = envs.step(np.ones((3, 40)))[4]["power_kw"]
    assert len(set(seeds)) == len(set(powers_kw)) == 3
    assert episode(make(), np.ones(40), int(seeds[1]))[0][4]["power_kw"] == powers_kw[1]


def test_a_seed_among_the_overrides_seeds_the_environment():
    assert make({"run.seed": 7}).reset()[1] == {"seed": 7}


@pytest.mark.parametrize(("action", "off", "on"), [("fleet", [-1], [1]), ("loads", [0] * 40, [1] * 40)])
def test_while_nothing_is_asked_actions_count_and_cost_nothing(action, off, on):
    event = {"start_s": 600, "end_s": 1500, "reduction_share": 0.4}
    env = make({"signal.kind": "none", "signal.events": [event]}, action=action)
    low, high = episode(env, off, 1), episode(env, on, 1)
    assert low[1][4]["power_kw"] < high[1][4]["power_kw"] - 10
    assert [reward for _, reward, *_ in high[:10]] == [0] * 10
    assert all(reward < 0 for _, reward, *_ in high[10:])


def test_actions_that_an_outage_stops_are_warned_of_once_for_all_episodes(caplog):
    env = make({"faults": [{"kind": "outage", "start_s": 120, "end_s": 300}]})
    for seed in (1, 2):
        episode(env, np.ones(40), seed)
    assert caplog.text.count("was not sent") == caplog.text.count("round 3 was not sent") == 1
