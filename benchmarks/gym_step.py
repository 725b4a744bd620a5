"""Print the mean seconds of a Gymnasium step of `summer` with 100 loads, under random actions.

It is run as a script, and uses only public names, so that it can time any commit.
"""

import time

from thermofleet.gym import FleetEnv

STEPS = 1500

if __name__ == "__main__":
    env = FleetEnv("summer", {"fleet.agents": 100})
    env.reset(seed=1)
    env.action_space.seed(1)
    first, *actions = (env.action_space.sample() for _ in range(1 + STEPS))
    # The fleet warms up in its first step.
    env.step(first)
    began_s = time.process_time()
    for action in actions:
        env.step(action)
    print((time.process_time() - began_s) / STEPS)
