"""The paper's results beside ours. Every sentence that judges is worked out from the runs."""

import numpy as np

from aggregator.theory.bounds import any_horizon_bound, longest_horizon
from thermofleet.report.page import Page, Tile
from thermofleet.studies import reproduction_charts as charts
from thermofleet.studies.hindsight import RANDOMISATIONS, SHOWN_LOADS
from thermofleet.studies.paper import CITATION, OTHER_READINGS, PUBLISHED
from thermofleet.studies.reproduction import SEED_OF_THE_FIGURES, Reproduction

_PRINTED = {figure.key: figure.value for figure in PUBLISHED if figure.controller == "bogd" and figure.value}
_CLOSE_UP_ROUNDS = 90


def verdict(reproduction: Reproduction) -> str:
    ours, printed = reproduction.values("relative_rmse"), _PRINTED["relative_rmse"]
    where = "below" if printed < ours.min() else "above" if printed > ours.max() else "within"
    return (
        f"bOGD tracks with a relative RMSE of {np.median(ours):.1%} here. The paper's {printed:.2%} lies "
        f"{where} the range of our seeds, {ours.min():.1%} to {ours.max():.1%}."
    )


def regret_finding(reproduction: Reproduction) -> str:
    totals = reproduction.followed.totals()
    mean, bound = totals["mean_regret"], totals["bound"]
    third = len(mean) // 3
    middle, last = (mean[-third - 1] - mean[-2 * third - 1]) / third, (mean[-1] - mean[-third - 1]) / third
    holds = "stays under" if (mean <= bound).all() else "passes"
    return (
        f"The mean regret {holds} the corollary's bound, which ends {bound[-1] / mean[-1]:,.0f} times as "
        f"high. A round adds {middle:,.0f} to the regret in the middle third, and {last:,.0f} in the last."
    )


def reproduction_page(reproduction: Reproduction, command: str) -> bytes:
    seeds = len(reproduction.values("seed"))
    page = Page("The paper, reproduced", f"{CITATION} · 1,000 loads · seeds 1 to {seeds:,}", "Reproduction")
    _headline(page, reproduction)
    page.section("The paper's table")
    page.table(
        *reproduction.published_table(),
        "The paper gives one run. “Own run” is bogd-relaxed, whose compressors run for a share of each "
        "round. “Same run” is the power that the relaxed decisions would have drawn during bOGD's run. "
        "The paper timed a solver on a 2.4 GHz laptop; we time a closed form on this machine.",
    )
    page.chart(
        "Spread over seeds", charts.spread_chart(reproduction), "A seed draws fleet, signal and noise."
    )
    _one_run(page, reproduction)
    _regret(page, reproduction)
    _readings(page, reproduction)
    page.code("The command", command, folded=False)
    return page.html()


def _headline(page: Page, reproduction: Reproduction) -> None:
    def median(key: str, controller: str = "bogd") -> float:
        return float(np.median(reproduction.values(key, controller)))

    wear = median("starts_per_load_hour") / median("starts_per_load_hour", "thermostat")
    matched = reproduction.values("relative_rmse").min() <= _PRINTED["relative_rmse"]
    page.verdict(
        verdict(reproduction),
        "neutral" if matched else "warning",
        f"Thermostats left alone reach {median('relative_rmse', 'thermostat'):.1%}, and bOGD starts "
        f"compressors {wear:.1f} times as often as they do. Without randomisation, in a run of its own, "
        f"it reaches {median('relative_rmse', 'bogd-relaxed'):.1%}.",
    )
    tiles = (
        ("RMSE", "rmse_kw", "{:,.0f} kW"),
        ("Relative RMSE", "relative_rmse", "{:.2%}"),
        ("Mean relative error", "mean_relative_error", "{:.2%}"),
        ("Randomisation gap", "randomization_gap", "{:.2%}"),
        ("Time of a decision", "decision_ms", "{:.2f} ms"),
    )
    page.tiles(
        Tile(label, form.format(median(key)), f"The paper: {form.format(_PRINTED[key])}")
        for label, key, form in tiles
    )


def _one_run(page: Page, reproduction: Reproduction) -> None:
    run = reproduction.followed
    page.section(f"One run (seed {SEED_OF_THE_FIGURES})")
    spans = {"Whole run": len(run.rounds["power_kw"]), f"First {_CLOSE_UP_ROUNDS} rounds": _CLOSE_UP_ROUNDS}
    page.chart_choice(
        "Power against the setpoint",
        {label: charts.power_chart(run, last_round) for label, last_round in spans.items()},
        "Optimal is the best relaxed decision in hindsight, among the loads available in that round. "
        "Uncontrolled is what the back-up controllers drew, and is part of the other three.",
    )
    for place, number in enumerate(SHOWN_LOADS):
        page.chart(f"Temperature of load {number}", charts.temperature_chart(run, place))


def _regret(page: Page, reproduction: Reproduction) -> None:
    run = reproduction.followed
    final = {name: values[-1] for name, values in run.totals().items()}
    problem, rounds = run.problem, int(final["round"])
    page.section("Dynamic regret")
    page.prose(
        f"{regret_finding(reproduction)} The paper calls the regret sublinear, which its corollary promises "
        f"only if the optima settle: here they move by {run.rounds['variation'][rounds // 2 :].mean():.1f} a "
        "round even in the second half, because the setpoint and the available loads keep changing."
    )
    repeats = f"The mean is over {RANDOMISATIONS} fresh roundings of each round's relaxed decision."
    page.chart("Regret and its bound", charts.regret_chart(run, with_bound=True), repeats, half=True)
    sublinear = "A sublinear regret would fall towards zero here."
    page.chart("Regret a round", charts.regret_chart(run, with_bound=False), sublinear, half=True)
    figures = {
        "Regret against the relaxed optimum": final["regret"],
        "Regret against its rounding": final["regret_at_least"],
        "Regret of the relaxed decisions": final["relaxed_regret"],
        f"Mean of {RANDOMISATIONS} randomisations": final["mean_regret"],
        "Corollary 1, as printed (3aL₂²/2)": final["bound"],
        "Corollary 1, as proved (aL₂²/2)": final["bound_as_proved"],
        "Theorem 1, as printed (2n√τ·V)": any_horizon_bound(problem, rounds, final["variation"]),
        "Theorem 1, as proved (2n√τ·V/a)": any_horizon_bound(problem, rounds, final["variation"], True),
        "L₁": problem.lipschitz_1,
        "L₂": problem.lipschitz_2,
        "V": final["variation"],
        "Longest T for the corollary, (aL₁)²": longest_horizon(problem),
    }
    page.table(
        [f"After {rounds} rounds", "Value"],
        [[label, f"{value:,.0f}" if value < 1e9 else f"{value:.4e}"] for label, value in figures.items()],
        "The regret against the binary optimum lies between the first two rows. The charts show the first.",
    )


def _readings(page: Page, reproduction: Reproduction) -> None:
    page.section("Where we differ, and how much it matters")
    page.prose(
        "The paper does not give T, and some of its model does not run as printed. We take T = 360, cool by "
        "r·cop·p and whenever the compressor runs, read σ as ρ, take 300 kW as the signal's standard "
        "deviation and 0.025 as the noise's variance, and count λ once. We could not consult the table that "
        "its loads come from, so our deadbands of 0.25 to 1 °C are unconfirmed. Nothing was tuned towards "
        "its figures. Each row below changes one reading, for bOGD."
    )
    seeds = len(reproduction.values("seed", reading=next(iter(OTHER_READINGS))))
    page.table(
        *reproduction.readings_table(),
        f"Means over seeds 1 to {seeds:,} ± 95% confidence. Changes are taken seed by seed. "
        f"The paper's figure is {_PRINTED['relative_rmse']:.2%}.",
    )
