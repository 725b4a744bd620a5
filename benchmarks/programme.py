"""The built-in scenario `programme` over many seeds.

python -m benchmarks.programme event [--day 07-15]   # one event of 3 h, under setback and bogd-plus
python -m benchmarks.programme season                # all 16 days, settled by several rules
"""

import argparse
import logging
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, stdev
from typing import Any

import thermofleet
from fleet_core.arrays import Floats
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.scores.settlement import settle

Figures = dict[str, float]

HOUR_S = 3600.0
CONTROLLERS = ("setback", "bogd-plus")
CONTROL_GROUP = {"control_share": 0.2}
RULES: dict[str, dict[str, object]] = {
    "5 of 5 days, unadjusted": {"days": 5},
    "Highest 4 of 5, unadjusted": {"days": 5, "highest": 4},
    "5 of 5, ratio within 20%": {"days": 5, "adjustment": "ratio", "adjustment_cap": 0.2},
    "Highest 4 of 5, additive": {"days": 5, "highest": 4, "adjustment": "additive"},
    "Control group of 20%": CONTROL_GROUP,
    "Control group of 20%, ratio": CONTROL_GROUP | {"adjustment": "ratio"},
}


def promise_figures(event: Mapping[str, Any]) -> Figures:
    return {
        "Mean, of the promise": event["delivered_kw"] / event["promised_kw"],
        "Worst quarter hour, of the promise": event["worst_quarter_hour_of_promise"],
        "Rebound": event["rebound_ratio"],
        "Recovery, h": event["recovery_s"] / HOUR_S,
        "Opted out": event["opted_out_share"],
    }


def one_event(day: str, controller: str, seed: int) -> Figures:
    """The scenario's first event, moved to `day`. The run goes from 13:00 until the next noon."""
    first = load_scenario("programme").signal.events[0].model_dump(exclude_unset=True)
    overrides = {
        "run.seed": seed,
        "run.traced_loads": 0,
        "run.duration_s": "23h",
        "weather.date": f"2025-{day}",
        "weather.time_of_day_s": "13h",
        "signal.events": [first | {"start": f"{day}T16:00"}],
        "settlement": None,
    }
    result = thermofleet.simulate("programme", overrides, controller=controller)
    rounds, event = result.rounds, result.summary["events"][0]
    since_s, powers = rounds["time_s"] - event["start_s"], rounds[["power_kw", "counterfactual_kw"]]
    hours, quarters = (powers.groupby(since_s // length_s).mean() for length_s in (HOUR_S, HOUR_S / 4))
    figures = {}
    for hour in range(3):
        power_kw, without_kw = hours.loc[hour]
        figures[f"Cut in hour {hour + 1}"] = 1 - power_kw / without_kw
        figures[f"Cut in hour {hour + 1}, kW per home"] = (without_kw - power_kw) / rounds["loads"].max()
    for hour in (2, 3):
        figures[f"Rooms warmer after {hour} h, °C"] = rounds["mean_offset_c"][since_s < hour * HOUR_S].iloc[
            -1
        ]
    after = quarters.loc[12:]
    return (
        figures
        | promise_figures(event)
        | {
            "Rebound in the first 4 h": (after["power_kw"] / after["counterfactual_kw"]).iloc[:16].max(),
            "Rebound, kW": (after["power_kw"] - after["counterfactual_kw"]).max(),
            "Discomfort, °C·h": result.summary["discomfort_c_h"],
        }
    )


def one_season(seed: int) -> tuple[list[Figures], float]:
    """The figures of each event, and the control group's mean credit from 16:00 to 19:00 before any event."""
    overrides = {"run.seed": seed, "run.traced_loads": 0, "settlement": CONTROL_GROUP}
    result = thermofleet.simulate("programme", overrides)
    rounds: dict[str, Floats] = {
        str(name): column.to_numpy(float) for name, column in result.rounds.select_dtypes("number").items()
    }
    events = result.summary["events"]
    figures = [promise_figures(event) | {"Delivered, kW": event["delivered_kw"]} for event in events]
    # The fleet does the same under any rule, so one run serves them all.
    for name, rule in RULES.items():
        scenario = make_plan(load_scenario("programme", {"settlement": rule})).scenario
        for of_event, event in zip(figures, scenario.signal.events, strict=True):
            settled = settle(rounds, event, scenario)
            assert settled.baseline_error_kw is not None
            assert settled.inflated_kw is not None
            of_event[f"{name}: credit less delivery, kW"] = settled.baseline_error_kw
            if rule.get("adjustment"):
                of_event[f"{name}: inflated, kW"] = settled.inflated_kw
    day, hour = divmod(rounds["time_s"] / HOUR_S, 24)
    quiet = (day < events[0]["start_s"] // (24 * HOUR_S)) & (hour >= 16) & (hour < 19)
    return figures, float((rounds["control_kw"] - rounds["power_kw"])[quiet].mean())


def print_table(columns: Mapping[str, Sequence[Figures]]) -> None:
    print(f"| Mean (least to most) | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for name in next(iter(columns.values()))[0]:
        spans = ([figures[name] for figures in column] for column in columns.values())
        form = ".0f" if name.endswith("kW") else ".2f"
        cells = (f"{fmean(span):{form}} ({min(span):{form}} to {max(span):{form}})" for span in spans)
        print(f"| {name} | {' | '.join(cells)} |")


def print_counts(label: str, runs: Sequence[Figures]) -> None:
    held = sum(run["Worst quarter hour, of the promise"] >= 0.8 for run in runs)
    gentle = sum(run["Rebound"] <= 1.25 for run in runs)
    print(
        f"{label}: of {len(runs)} seeds, {held} gave 80% throughout, and {gentle} rebounded by at most 1.25."
    )


def compare_controllers(day: str, seeds: Iterable[int]) -> None:
    runs = {controller: [one_event(day, controller, seed) for seed in seeds] for controller in CONTROLLERS}
    print_table(runs)
    print_counts("\nbogd-plus", runs["bogd-plus"])
    pairs = zip(*runs.values(), strict=True)
    milder = sum(steered["Discomfort, °C·h"] <= fixed["Discomfort, °C·h"] for fixed, steered in pairs)
    print(f"On {milder} it caused no more discomfort than setback.")


def compare_rules(seeds: Iterable[int]) -> None:
    seasons, idle_kw = zip(*map(one_season, seeds), strict=True)
    events = {f"Event {number}": runs for number, runs in enumerate(zip(*seasons, strict=True), 1)}
    print_table(events)
    print()
    for label, runs in events.items():
        print_counts(label, runs)
    print(
        f"On days without an event, the control group credited {fmean(idle_kw):.1f} kW, "
        f"with a standard deviation of {stdev(idle_kw):.1f} kW between seeds."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", choices=["event", "season"])
    parser.add_argument("--day", default="07-15", help="the event's month and day")
    parser.add_argument("--seeds", type=int, default=20, help="at least 2")
    given = parser.parse_args()
    logging.disable(logging.INFO)
    seeds = range(1, given.seeds + 1)
    if given.case == "event":
        compare_controllers(given.day, seeds)
    else:
        compare_rules(seeds)


if __name__ == "__main__":
    main()
