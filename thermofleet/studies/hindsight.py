"""Follow bOGD through a run, and set each decision beside the round's optimum."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from aggregator.controller import View
from aggregator.controllers.bogd import Bogd
from aggregator.theory.bounds import Problem, finite_time_bound, lipschitz_moduli
from aggregator.theory.optimum import relaxed_optimum, rounded
from fleet_core.arrays import Bools, Floats, Ints
from fleet_core.loads.parameters import Parameters
from fleet_wire.protocol.tables import Reports
from thermofleet.inputs.plan import Plan
from thermofleet.simulation import play_out, simulation_of

# The two that the paper's figure shows by number. Our fleet is another draw, so any two would do.
SHOWN_LOADS = [361, 369]
RANDOMISATIONS = 100


@dataclass(frozen=True)
class Hindsight:
    """One run of bOGD, set beside the best decision for each of its rounds."""

    rounds: dict[str, Floats]
    """A value for each round: powers in kW, and what the round adds to each regret and to V."""
    problem: Problem
    horizon: int
    shown_loads: Parameters
    shown_temp_c: Floats
    shown_locked_out: Bools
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
    """bOGD, which notes each round's optimum and the reports of the `shown` loads as it learns."""

    def __init__(self, shown: Ints) -> None:
        super().__init__()
        self.shown, self.shown_reports = shown, list[Reports]()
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
        self.shown_reports.append(view.reports.take(self.shown))
        super().learn(view)


def follow(plan: Plan) -> Hindsight:
    """For a clean network, where the reports that bOGD learns from are the truth."""
    loads = plan.scenario.fleet.agents
    controller = _WatchedBogd(np.array(SHOWN_LOADS) % loads)
    simulation = simulation_of(plan, controller)
    shown_loads = simulation.view.loads.take(controller.shown)
    play_out(simulation)
    rounds = {name: np.array(values) for name, values in controller.rounds.items()}
    moduli = (float(rounds.pop(name).max()) for name in ("lipschitz_1", "lipschitz_2"))
    problem = Problem(loads, controller.optimiser.step_scale, *moduli)
    temp_c, lockout_s, on = (
        np.array([getattr(reports, name) for reports in controller.shown_reports]).T
        for name in ("temp_c", "lockout_s", "on")
    )
    # A report gives the lockout that is left after its round.
    locked_out = np.pad(lockout_s[:, :-1] > 0, ((0, 0), (1, 0)))
    return Hindsight(rounds, problem, controller.optimiser.horizon, shown_loads, temp_c, locked_out, on)
