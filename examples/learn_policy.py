"""Learn a linear policy for the fleet by the cross-entropy method. It needs the `gym` extra."""

import gymnasium
import numpy as np

import thermofleet
import thermofleet.gym

OVERRIDES = {"fleet.agents": 100, "fleet.start": "steady", "run.rounds": 60, "drop": 0.1}
env = gymnasium.make("thermofleet/Fleet-v0", scenario="paper", overrides=OVERRIDES, action="fleet")


def play(weights, seed):
    observation, _ = env.reset(seed=seed)
    total, truncated = 0.0, False
    while not truncated:
        setpoint, power, forced_on, available, charge, *_ = observation
        action = weights @ [1, 10 * (setpoint - forced_on), 10 * (setpoint - power), available, charge] / 5
        observation, reward, _, truncated, _ = env.step(np.clip([action], -1, 1))
        total += reward
    return total


random = np.random.default_rng(0)
mean, spread = np.zeros(5), np.ones(5)
for generation in range(12):
    tried = random.normal(mean, spread, (24, 5))
    best = tried[np.argsort([-play(weights, seed=generation) for weights in tried])[:6]]
    mean, spread = best.mean(axis=0), best.std(axis=0) + 0.05

learnt_kw, thermostat_kw = [], []
for seed in range(100, 110):  # None of these was trained on.
    play(mean, seed)
    learnt_kw.append(env.unwrapped.result().summary["rmse_kw"])
    plain = thermofleet.simulate("paper", OVERRIDES | {"run.seed": seed}, controller="thermostat")
    thermostat_kw.append(plain.summary["rmse_kw"])
print(f"RMSE: {np.mean(learnt_kw):.1f} kW learnt, {np.mean(thermostat_kw):.1f} kW with thermostats")
