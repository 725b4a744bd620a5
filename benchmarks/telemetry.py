"""What real devices' telemetry costs: `field` with other networks, loads, controllers and sensors.

python -m benchmarks.telemetry [network|kinds|controllers|sensors]... [--signal FILE] [--seeds N]
"""

import argparse
import logging
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean

from benchmarks.controllers import Overrides, RunLog, Scores, print_row, signal_keys
from thermofleet.scenario.files import load_scenario

Cases = Mapping[str, tuple[str, Overrides]]
"""A scenario and its overrides, by the label of their row."""

_FIELD = load_scenario("field")
LIKE_FIELD: Overrides = {
    "fleet.telemetry": _FIELD.fleet.telemetry.model_dump(),
    "signal.baseline_kw": "forecast",
    "drop": 0.05,
}
NETWORK: Cases = {
    "`summer`, the ideal case": ("summer", {}),
    "`field`, no loss": ("field", {"faults": []}),
    "`field`, 5% loss each way": ("field", {}),
    "`field`, 20% loss each way": ("field", {"faults": [{"kind": "drop", "rate": 0.2}]}),
    "`field`, 5% loss and 10 s of delay each way": (
        "field",
        {"faults": [{"kind": "drop", "rate": 0.05}, {"kind": "delay", "delay_s": 10}]},
    ),
}
KINDS: Cases = {
    "`winter`": ("winter", LIKE_FIELD),
    "`water-heaters`": ("water-heaters", LIKE_FIELD),
    "`water-heaters` at 07:00": ("water-heaters", {**LIKE_FIELD, "weather.time_of_day_s": "7h"}),
    "`neighbourhood`": ("neighbourhood", LIKE_FIELD),
}
CONTROLLERS: Cases = {
    "`priority-stack`": ("field", {"controller.name": "priority-stack"}),
    "`bogd` with feedback": ("field", {"controller.name": "bogd", "controller.options.feedback": True}),
    "`bogd`": ("field", {"controller.name": "bogd"}),
}
TABLES = {"network": NETWORK, "kinds": KINDS, "controllers": CONTROLLERS}
INTERVALS_S, STEPS_C = (60, 300, 900), (0.1, 0.5, 1.0)


class Study:
    """Runs cases on the same signal and seeds."""

    def __init__(self, signal: Overrides, seeds: range, log: RunLog) -> None:
        self._signal, self._seeds, self._log = signal, seeds, log

    def runs(self, scenario: str, overrides: Overrides) -> list[Scores]:
        common = {**overrides, **self._signal, "run.traced_loads": 0}
        return [self._log.scores(scenario, common | {"run.seed": seed})["fleet"] for seed in self._seeds]

    def scores(self, scenario: str, overrides: Overrides) -> Scores:
        """The means, with the worst precision, and the starts as a multiple of the thermostats'."""
        runs = self.runs(scenario, overrides)
        means = {name: fmean(run[name] for run in runs) for name in runs[0]}
        # Thermostats hear nothing, so only the loads and the weather matter to them.
        clock = {key: value for key, value in overrides.items() if key.startswith("weather.")}
        alone = self.runs(
            "summer" if scenario == "field" else scenario, clock | {"controller.name": "thermostat"}
        )
        return means | {
            "worst_precision": min(run["precision"] for run in runs),
            "times_thermostat": means["starts_per_load_hour"]
            / fmean(run["starts_per_load_hour"] for run in alone),
        }

    def print_cases(self, cases: Cases) -> None:
        print_row(["Case", "Precision", "Reports", "Commands", "Starts", "Timers broken"])
        print_row(["---", *["--:"] * 5])
        for label, case in cases.items():
            one = self.scores(*case)
            precision = f"{one['precision']:.3f} ({one['worst_precision']:.3f})"
            messages = (f"{one[f'{kind}_per_load_hour']:,.1f}" for kind in ("reports", "commands"))
            broken = (one["lockout_violations"] + one["min_on_violations"]) * len(self._seeds)
            print_row([label, precision, *messages, f"{one['times_thermostat']:.2f}", f"{broken:.0f}"])

    def print_sensors(self) -> None:
        print_row(
            ["A report every", *(f"Steps of {step_c:g} °C" for step_c in STEPS_C), "0.5 °C, none on change"]
        )
        print_row(["--:"] * (len(STEPS_C) + 2))
        sensors: list[Overrides] = [{"fleet.telemetry.temp_step_c": step_c} for step_c in STEPS_C]
        sensors.append({"fleet.telemetry.report_on_change": False, "fleet.telemetry.report_repeats": 0})
        for interval_s in INTERVALS_S:
            cells = (
                self.runs("field", {**one, "fleet.telemetry.report_every_s": interval_s}) for one in sensors
            )
            precisions = (f"{fmean(run['precision'] for run in runs):.3f}" for runs in cells)
            print_row([f"{interval_s // 60} min", *precisions])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="default: all")
    parser.add_argument("--signal", help="a regulation signal at 2 s, in place of the synthetic one")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--log", type=Path, help="keep each run's scores here, and reuse those kept")
    given = parser.parse_args()
    if unknown := set(given.tables) - {*TABLES, "sensors"}:
        parser.error(f"no table {unknown.pop()!r}: choose among {', '.join(TABLES)} and sensors")
    logging.disable(logging.INFO)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    study = Study(signal_keys(given.signal, given.signal and "2s"), seeds, RunLog(given.log))
    for name in given.tables or [*TABLES, "sensors"]:
        print()
        if name == "sensors":
            study.print_sensors()
        else:
            study.print_cases(TABLES[name])


if __name__ == "__main__":
    main()
