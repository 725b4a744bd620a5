"""What it costs to step a simulation: a step and a reset of the Gymnasium environment, and a long delay."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import thermofleet
from benchmarks.checkout import Checkout


def _cpu_s(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def gym_step_s(checkout: Checkout) -> float:
    command = [sys.executable, "-P", Path(__file__).with_name("gym_step.py")]
    return float(subprocess.check_output(command, env=checkout.environment()))


def reset_in_steps(scenario: str) -> float:
    """A reset with the first step, in which the fleet warms up, over a later step."""
    from thermofleet.gym import FleetEnv

    env = FleetEnv(scenario)
    action = env.action_space.sample()
    reset_s = median(_cpu_s(lambda: (env.reset(), env.step(action))) for _ in range(9))
    return reset_s / median(_cpu_s(lambda: env.step(action)) for _ in range(200))


def delayed_growth() -> float:
    """The time of five times the rounds, while a delay holds every message until after the end."""

    def run(rounds: int) -> None:
        thermofleet.simulate(
            "paper", {"run.rounds": rounds, "faults": [{"kind": "delay", "delay_s": "100h"}]}
        )

    run(10)
    return _cpu_s(partial(run, 2000)) / _cpu_s(partial(run, 400))
