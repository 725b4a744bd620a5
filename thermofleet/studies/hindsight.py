"""Follow bOGD through a run, and set each decision beside the round's optimum."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from aggregator.controller import View
from aggregator.controllers.bogd import Bogd
from aggregator.engine import Conditions, RoundEngine
from aggregator.theory.bounds import Problem, finite_time_bound, lipschitz_moduli
from aggregator.theory.optimum import relaxed_optimum, rounded
from fleet_core.arrays import Codes, Floats
from fleet_core.loads.parameters import Parameters
from fleet_wire.rig.metering import unpack_states
from load_agent.emulator import Emulator
from load_agent.population import populate
from thermofleet.inputs.plan import Plan

# The two that the paper's figure shows by number. Our fleet is another draw, so any two would do.
SHOWN_LOADS = [361, 369]
RANDOMISATIONS = 100


@dataclass(frozen=True)
class Hindsight:
    rounds: dict[str, Floats]
    """A value for each round: powers in kW, and what the round adds to each regret and to V."""
    problem: Problem
    horizon: int
    shown_loads: Parameters
    shown_temp_c: Floats
    shown_state: Codes
    shown_on: Floats

    def totals(self) -> dict[str, Floats]:
        """The regrets, V and the corollary's bound after each round. L₁ and L₂ are of the whole run."""
        summed = ("regret", "regret_at_least", "relaxed_regret", "mean_regret", "variation")
        totals = {name: np.cumsum(self.rounds[name]) for name in summed}
        steps = list(enumerate(totals["variation"].tolist(), 1))
        for name, as_proved in (("bound", False), ("bound_as_proved", True)):
            bounds = [finite_time_bound(self.problem, self.horizon, *step, as_proved) for step in steps]
            totals[name] = np.array(bounds)
        return {"round": np.arange(1.0, len(steps) + 1), **totals}


class _WatchedBogd(Bogd):
    def __init__(self) -> None:
        super().__init__()
        self._last_optimum: Floats | None = None
        self.rounds: defaultdict[str, list[float]] = defaultdict(list)

    def learn(self, view: View) -> None:
        assert view.setpoint_kw is not None
        loss, x = self.round_loss(view), self.optimiser.x
        drawn, optimum = self.optimiser.decide().astype(np.float64), relaxed_optimum(loss)
        # The paper's expectation is over the rounding alone, with the losses as they came.
        redrawn = (view.uniform(f"rounding/{number}") < x for number in range(RANDOMISATIONS))
        expected = sum(loss.value(on.astype(np.float64)) for on in redrawn) / RANDOMISATIONS
        least, suffered = loss.value(optimum), loss.value(drawn)
        moved = optimum - (optimum if self._last_optimum is None else self._last_optimum)
        uncontrolled_kw = view.setpoint_kw - loss.gap_kw
        row: dict[str, Any] = {
            "setpoint_kw": view.setpoint_kw,
            "uncontrolled_kw": uncontrolled_kw,
            "power_kw": uncontrolled_kw + loss.controllable_kw @ drawn,
            "relaxed_kw": uncontrolled_kw + loss.controllable_kw @ x,
            "optimal_kw": uncontrolled_kw + loss.controllable_kw @ optimum,
            "regret": suffered - least,
            "regret_at_least": suffered - loss.value(rounded(loss, optimum)),
            "relaxed_regret": loss.value(x) - least,
            "mean_regret": expected - least,
            "variation": math.sqrt(moved @ moved),
        }
        row["lipschitz_1"], row["lipschitz_2"] = lipschitz_moduli(loss)
        for name, value in row.items():
            self.rounds[name].append(float(value))
        self._last_optimum = optimum
        super().learn(view)


def follow(plan: Plan) -> Hindsight:
    """The rounds of `simulate` on a clean network, where the reports are the truth and need no meters."""
    scenario, fleet, run = plan.scenario, plan.scenario.fleet, plan.scenario.run
    controller, population = _WatchedBogd(), populate(fleet, run.seed, range(fleet.agents))
    engine = RoundEngine(controller, scenario.controller, run.seed, run.round_s, fleet.lockout_s)
    engine.estimate.admit(population.roster, population.parameters, 1)
    emulator = Emulator(fleet, population, run.seed, run.round_s, traced=[])
    shown, history = np.array(SHOWN_LOADS) % fleet.agents, []
    for number, ambient_c in enumerate(plan.ambient_c.tolist(), 1):
        setpoint_kw, _ = plan.signal.at(number, lambda: math.nan)
        now = Conditions(number, ambient_c, setpoint_kw, setpoint_known_before=False, faults=())
        done = emulator.step(number, ambient_c, (), engine.open_round(now).commands.intact, invalid=0)
        engine.close_round(now, done.reports.intact)
        state, on = unpack_states(done.reading.states, fleet.agents)
        history.append((emulator.loads.temp_c[shown], state[shown], on[shown]))
    rounds = {name: np.array(values) for name, values in controller.rounds.items()}
    moduli = (float(rounds.pop(name).max()) for name in ("lipschitz_1", "lipschitz_2"))
    problem = Problem(fleet.agents, controller.optimiser.step_scale, *moduli)
    columns = (np.array(column).T for column in zip(*history, strict=True))
    return Hindsight(
        rounds, problem, controller.optimiser.horizon, population.parameters.take(shown), *columns
    )
