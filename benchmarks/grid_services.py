"""The tables of docs/guides/grid-services.md: what the governor changes, and what a peak event delivers.

python -m benchmarks.grid_services --rega rega.csv --regd regd.csv
"""

import argparse
import json
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import thermofleet
from benchmarks.controllers import print_row

Scores = dict[str, Any]
Overrides = Mapping[str, object]

FLEETS: dict[str, Overrides] = {"regulation": {"fleet.noise_c": 0.01}, "summer": {}}
EVENT_CASES: dict[str, Overrides] = {
    "as shipped": {},
    "30% drops": {"drop": 0.3},
    "released at once": {"faults": [{"kind": "outage", "start_s": "4h"}], "run.duration_s": "5h"},
}
REGA_SHARE = 0.1


def simulate(scenario: str, seed: int, overrides: Overrides) -> thermofleet.Result:
    shared = {"controller.name": "bogd-plus", "run.seed": seed, "run.traced_loads": 0}
    return thermofleet.simulate(scenario, {**shared, **overrides})


def regulation_scores(result: thermofleet.Result) -> Scores:
    names = ("wrong_way_share", "rmse_kw", "starts_per_load_hour")
    return {name: result.summary[name] for name in names} | {"precision": result.summary["pjm"]["precision"]}


def with_and_without(scenario: str, signal: Overrides, seed: int) -> Scores:
    overrides = {**FLEETS[scenario], **signal}
    governed = simulate(scenario, seed, {**overrides, "controller.governor": True})
    eased = float((governed.rounds["target_kw"] != governed.rounds["setpoint_kw"]).mean())
    # A run in which no target was eased is the run without the governor.
    plain = simulate(scenario, seed, {**overrides, "controller.governor": False}) if eased else governed
    return {"on": regulation_scores(governed), "off": regulation_scores(plain), "eased": eased}


def on_rega(scenario: str, file: str, days: Sequence[str], seed: int) -> Scores:
    baseline_kw = simulate(scenario, seed, {"run.rounds": 1}).rounds["baseline_kw"].item()
    signal = {"signal.file": file, "signal.capacity_kw": REGA_SHARE * baseline_kw}
    if days:
        signal["signal.column"] = days[(seed - 1) % len(days)]
    return with_and_without(scenario, {**signal, "run.duration_s": "4h", "run.round_s": "4s"}, seed)


def peak_event(overrides: Overrides, seed: int) -> Scores:
    summary = simulate("peak-event", seed, overrides).summary
    return {**summary["events"][0], "discomfort_c_h": summary["discomfort_c_h"]}


def measure(
    cases: Mapping[str, Callable[[int], Scores]], seeds: range, log: Path | None
) -> dict[str, list[Scores]]:
    """Seed by seed, so that a log which is cut short holds some of every case."""
    lines = log.read_text().splitlines() if log is not None and log.exists() else []
    known = {(name, seed): scores for name, seed, scores in map(json.loads, lines)}
    for seed in seeds:
        for name, case in cases.items():
            if (name, seed) not in known:
                known[name, seed] = case(seed)
                if log is not None:
                    with log.open("a") as file:
                        print(json.dumps([name, seed, known[name, seed]]), file=file)
    return {name: [known[name, seed] for seed in seeds] for name in cases}


def spread(values: Iterable[float | None], form: str, worst: Callable[[list[float]], float] = max) -> str:
    known = [value for value in values if value is not None]
    return f"{statistics.fmean(known):{form}} ({worst(known):{form}})" if known else ""


def print_governor(results: Mapping[str, list[Scores]]) -> None:
    starts = "Starts per load per hour"
    print_row(("Case", "Governor", "Wrong way", "RMSE, kW", starts, "Precision", "Rounds eased"))
    print_row(("---", "---", *["--:"] * 5))
    for name, runs in results.items():
        for state in ("off", "on"):
            cells = (
                spread((run[state]["wrong_way_share"] for run in runs), ".1%"),
                spread((run[state]["rmse_kw"] for run in runs), ".1f"),
                spread((run[state]["starts_per_load_hour"] for run in runs), ".2f"),
                spread((run[state]["precision"] for run in runs), ".3f", min),
                spread((run["eased"] for run in runs), ".0%") if state == "on" else "",
            )
            print_row((name, state, *cells))


def print_events(results: Mapping[str, list[Scores]]) -> None:
    print_row(("`peak-event`", "Delivered, kW", "Worst quarter hour", "Rebound", "Recovery, h"))
    print_row(("---", *["--:"] * 4))
    for name, runs in results.items():
        cells = (
            spread((run["delivered_kw"] for run in runs), ",.0f", min),
            spread((run["worst_quarter_hour_share"] for run in runs), ".1%", min),
            spread((run["rebound_ratio"] for run in runs), ".3f"),
            spread((run["recovery_s"] and run["recovery_s"] / 3600 for run in runs), ".1f"),
        )
        print_row((name, *cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--rega", metavar="FILE", help="4 hours or more of PJM's RegA; else that case is left out"
    )
    parser.add_argument("--day", action="append", default=[], help="a column of --rega; seeds take turns")
    parser.add_argument("--regd", metavar="FILE", help="PJM's RegD; else the synthetic signal stands in")
    parser.add_argument("--seeds", type=int, default=20, metavar="N", help="seeds 1 to N (default: 20)")
    parser.add_argument(
        "--log", type=Path, metavar="FILE", help="keep each run's scores, and go on from them"
    )
    flags = parser.parse_args()
    regd = {"signal.file": flags.regd} if flags.regd else {}
    governor: dict[str, Callable[[int], Scores]] = {}
    for scenario in FLEETS:
        if flags.rega:
            governor[f"RegA, `{scenario}`"] = partial(on_rega, scenario, flags.rega, flags.day)
        governor[f"RegD, `{scenario}`"] = partial(with_and_without, scenario, regd)
    events = {name: partial(peak_event, overrides) for name, overrides in EVENT_CASES.items()}
    results = measure({**governor, **events}, range(1, flags.seeds + 1), flags.log)
    print(f"The mean of seeds 1 to {flags.seeds}, and the worst in brackets.\n")
    print_governor({name: results[name] for name in sorted(governor)})
    print()
    print_events({name: results[name] for name in events})


if __name__ == "__main__":
    main()
