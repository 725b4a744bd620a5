"""Every built-in controller on the same cases and seeds, as one Markdown table.

python -m benchmarks.controllers [paper|kinds] [--signal FILE] [--seeds N] [--controller NAME]...
"""

import argparse
import json
import statistics
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import thermofleet
from aggregator.controllers import BUILT_IN, make_controller
from aggregator.engine import Conditions, RoundEngine
from fleet_core.arrays import Floats
from load_agent.emulator import Emulator
from load_agent.population import Population, populate
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.scores.pjm import pjm_score
from thermofleet.scores.tracking import root_mean_square

Overrides = Mapping[str, object]
Scores = dict[str, float]

FOLLOWER = "perfect follower, one round late"
LARGE_FLEET = 1_000_000
TIMED_ROUNDS = 12
_FROM_SUMMARY = (
    "starts_per_load_hour",
    "reports_per_load_hour",
    "commands_per_load_hour",
    "mean_abs_offset_c",
    "discomfort_c_h",
    "lockout_violations",
    "min_on_violations",
)

DROPS: Overrides = {"drop": 0.3}
KNOWN: Overrides = {"signal.known": "before"}
SLOW: Overrides = {"faults": [{"kind": "drop", "rate": 0.1}, {"kind": "delay", "delay_s": 18, "jitter_s": 3}]}
KIND_SCENARIOS = ("summer", "winter", "water-heaters", "neighbourhood")
REGULATION: Overrides = {"signal.baseline_kw": 2400, "signal.capacity_kw": 500}


@dataclass(frozen=True)
class Case:
    """A scenario, and the rows that it has in the table."""

    label: str
    scenario: str
    overrides: Overrides
    measures: Sequence[str]


MEASURES = {
    "rmse_kw": ("RMSE, kW", "{:.0f}"),
    "times_follower": ("RMSE over the follower's", "{:.3f}"),
    "relative_rmse": ("relative RMSE", "{:.2%}"),
    "starts_per_load_hour": ("starts per load per hour", "{:.2f}"),
    "mean_abs_offset_c": ("distance from desired, °C", "{:.3f}"),
    "pjm": ("PJM score", "{:.3f}"),
    "precision": ("PJM precision", "{:.3f}"),
    "times_thermostat": ("starts over the thermostats'", "{:.2f}"),
    "discomfort_c_h": ("discomfort, °C·h", "{:.3f}"),
}


def signal_keys(signal: str | None, step: str | None) -> Overrides:
    return {key: value for key, value in (("signal.file", signal), ("signal.step_s", step)) if value}


def cases(signal: str | None, step: str | None = None) -> list[Case]:
    wave = {**REGULATION, **signal_keys(signal, step)}
    name = "signal file" if signal else "`regulation`"
    return [
        Case(
            "`paper`", "paper", {}, ["rmse_kw", "times_follower", "starts_per_load_hour", "mean_abs_offset_c"]
        ),
        Case("`paper`, 30% drops", "paper", DROPS, ["times_follower"]),
        Case("`paper`, known before", "paper", KNOWN, ["relative_rmse"]),
        Case("`paper`, known before, 30% drops", "paper", {**KNOWN, **DROPS}, ["relative_rmse"]),
        Case(name, "regulation", wave, ["pjm", "precision"]),
        Case(f"{name}, 30% drops", "regulation", {**wave, **DROPS}, ["pjm", "precision"]),
        Case(f"{name}, 18 ± 3 s delay, 10% drops", "regulation", {**wave, **SLOW}, ["pjm", "precision"]),
    ]


def kind_cases(signal: str | None, step: str | None = None) -> list[Case]:
    # Without the governor, each controller answers for the whole signal.
    wave = {**signal_keys(signal, step), "controller.governor": False}
    return [
        case
        for name in KIND_SCENARIOS
        for case in (
            Case(f"`{name}`", name, wave, ["precision", "times_thermostat", "discomfort_c_h"]),
            Case(f"`{name}`, 30% drops", name, {**wave, **DROPS}, ["precision", "times_thermostat"]),
        )
    ]


class RunLog:
    """The scores of the runs so far. With a file, a table that was interrupted goes on where it stopped."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        lines = path.read_text("utf-8").splitlines() if path and path.exists() else []
        self._runs = {json.dumps(entry["run"]): entry["scores"] for entry in map(json.loads, lines)}

    def scores(self, scenario: str, overrides: Overrides) -> dict[str, Scores]:
        run = [scenario, dict(overrides)]
        if (key := json.dumps(run)) not in self._runs:
            self._runs[key] = score_run(scenario, overrides)
            if self._path:
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(json.dumps({"run": run, "scores": self._runs[key]}) + "\n")
        scores: dict[str, Scores] = self._runs[key]
        return scores


def tracking(setpoint_kw: Floats, power_kw: Floats, baseline_kw: Floats, round_s: float) -> Scores:
    rmse_kw = root_mean_square(power_kw - setpoint_kw)
    pjm = pjm_score(setpoint_kw - baseline_kw, power_kw - baseline_kw, round_s)
    scores = {"rmse_kw": rmse_kw, "relative_rmse": rmse_kw / float(setpoint_kw.mean())}
    return scores if pjm is None else scores | {"pjm": pjm["score"], "precision": pjm["precision"]}


def score_run(scenario: str, overrides: Overrides) -> dict[str, Scores]:
    """The scores of the fleet, and of the follower on the same setpoints."""
    result = thermofleet.simulate(scenario, overrides)
    setpoint_kw, power_kw, baseline_kw, time_s = (
        result.rounds[name].to_numpy() for name in ("setpoint_kw", "power_kw", "baseline_kw", "time_s")
    )
    round_s = float(time_s[1]) if len(time_s) > 1 else np.inf
    cost = {name: result.summary[name] for name in _FROM_SUMMARY}
    # The follower is given the first round without error, which makes it harder to match.
    late_kw = np.concatenate([setpoint_kw[:1], setpoint_kw[:-1]])
    return {
        "fleet": tracking(setpoint_kw, power_kw, baseline_kw, round_s) | cost,
        FOLLOWER: tracking(setpoint_kw, late_kw, baseline_kw, round_s),
    }


def mean_scores(case: Case, controller: str, seeds: range, log: RunLog) -> dict[str, Scores]:
    overrides = {**case.overrides, "controller.name": controller, "run.traced_loads": 0}
    if controller == "thermostat":
        # They hear nothing in any case, so one set of runs serves with and without drops.
        overrides.pop("drop", None)
    runs = [log.scores(case.scenario, overrides | {"run.seed": seed}) for seed in seeds]
    return {
        name: {key: statistics.fmean(run[part][key] for run in runs) for key in runs[0][part]}
        for name, part in ((controller, "fleet"), (FOLLOWER, FOLLOWER))
    }


def score_case(case: Case, controller: str, seeds: range, log: RunLog | None = None) -> dict[str, Scores]:
    """The mean scores of the controller, and of the follower on the same setpoints."""
    log = log or RunLog()
    means = mean_scores(case, controller, seeds, log)
    if "times_thermostat" in case.measures:
        starts = mean_scores(case, "thermostat", seeds, log)["thermostat"]["starts_per_load_hour"]
        means[controller]["times_thermostat"] = means[controller]["starts_per_load_hour"] / starts
    for scores in means.values():
        if means[FOLLOWER]["rmse_kw"]:
            scores["times_follower"] = scores["rmse_kw"] / means[FOLLOWER]["rmse_kw"]
    return means


@cache
def population_of(loads: int) -> Population:
    scenario = load_scenario("paper", {"fleet.agents": loads})
    return populate(scenario.fleet, scenario.run.seed, range(loads))


def decision_cpu_s(name: str, loads: int, overrides: Overrides) -> float:
    """The median CPU time of a round's `decide`, `learn` and `believed_kw` together, on `paper`."""
    plan = make_plan(load_scenario("paper", {**overrides, "fleet.agents": loads, "controller.name": name}))
    scenario, population = plan.scenario, population_of(loads)
    fleet, run, faults = scenario.fleet, scenario.run, scenario.faults
    controller, spent_s = make_controller(scenario.controller), np.zeros(TIMED_ROUNDS)

    def timed(method: Callable[[thermofleet.View], object]) -> Callable[[thermofleet.View], object]:
        def call(view: thermofleet.View) -> object:
            began_s = time.process_time()
            answer = method(view)
            spent_s[view.round - 1] += time.process_time() - began_s
            return answer

        return call

    for method in ("decide", "learn", "believed_kw"):
        setattr(controller, method, timed(getattr(controller, method)))
    engine = RoundEngine(controller, scenario.controller, run.seed, run.round_s, fleet.lockout_s)
    engine.estimate.admit(population.roster, population.parameters, 1)
    emulator = Emulator(fleet, population, run.seed, run.round_s, traced=[])
    for number in range(1, TIMED_ROUNDS + 1):
        setpoint_kw, _ = plan.signal.at(number, lambda: 0.0)
        now = Conditions(number, plan.ambient_c.item(number - 1), setpoint_kw, False, faults)
        commands = engine.open_round(now).commands.intact
        engine.close_round(now, emulator.step(number, now.ambient_c, faults, commands, 0).reports.intact)
    return float(np.median(spent_s))


def print_row(cells: Sequence[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_table(controllers: Sequence[str], chosen: Sequence[Case], seeds: range, log: RunLog) -> None:
    # Refuse a wrong file or name now, not after minutes of runs.
    for name in controllers:
        plan = make_plan(
            load_scenario(chosen[-1].scenario, {**chosen[-1].overrides, "controller.name": name})
        )
        make_controller(plan.scenario.controller)
    print_row(["Case", "Measure", *(f"`{name}`" for name in controllers), FOLLOWER])
    print_row(["---", "---", *["--:"] * (len(controllers) + 1)])
    for case in chosen:
        scores: dict[str, Scores] = {}
        for name in controllers:
            scores |= score_case(case, name, seeds, log)
        for measure in case.measures:
            title, shape = MEASURES[measure]
            values = (scores[name].get(measure) for name in (*controllers, FOLLOWER))
            print_row([case.label, title, *("" if one is None else shape.format(one) for one in values)])


def print_decision_times(controllers: Sequence[str], large_fleet: int) -> None:
    for label, overrides in (("", {}), (", 30% drops", DROPS)):
        times = (f"{decision_cpu_s(name, large_fleet, overrides):.2f}" for name in controllers)
        print_row([f"`paper`, {large_fleet:,} loads{label}", "CPU time of a decision, s", *times, ""])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.controllers", description=__doc__)
    parser.add_argument(
        "table", nargs="?", choices=("paper", "kinds"), default="paper", help="which loads (default: paper)"
    )
    parser.add_argument("--signal", metavar="FILE", help="a regulation signal, in place of the synthetic one")
    parser.add_argument("--signal-step", metavar="DURATION", help="its step, if it has no column of times")
    parser.add_argument("--seeds", type=int, default=20, metavar="N", help="use seeds 1 to N (default: 20)")
    parser.add_argument("--controller", action="append", metavar="NAME", help="repeatable (default: all)")
    parser.add_argument("--large-fleet", type=int, default=LARGE_FLEET, metavar="N", help="loads to time")
    parser.add_argument(
        "--log", type=Path, metavar="FILE", help="keep each run's scores, and reuse those kept"
    )
    arguments = parser.parse_args()
    if arguments.seeds < 1 or arguments.large_fleet < 1:
        parser.error("--seeds and --large-fleet must be at least 1")
    switching = [name for name in BUILT_IN if BUILT_IN[name].sends_only != "offset"]
    seeds, controllers = range(1, arguments.seeds + 1), arguments.controller or switching
    chosen = (cases if arguments.table == "paper" else kind_cases)(arguments.signal, arguments.signal_step)
    try:
        print_table(controllers, chosen, seeds, RunLog(arguments.log))
        if arguments.table == "paper":
            print_decision_times(controllers, arguments.large_fleet)
    except (thermofleet.BadInputError, thermofleet.RunFailedError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, thermofleet.BadInputError) else 1)


if __name__ == "__main__":
    main()
