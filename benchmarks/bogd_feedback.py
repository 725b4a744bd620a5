"""What each of the four changes of `bogd` with feedback buys: its scores with that change left out.

python -m benchmarks.bogd_feedback [--signal FILE] [--seeds N]
"""

import argparse
import logging
import math
from statistics import fmean

import thermofleet
from aggregator.controller import Controller, View
from aggregator.controllers.bogd import PAPER_SPARSITY, PAPER_STEP_SCALE, Bogd
from aggregator.controllers.bogd_feedback import FeedbackBogd
from fleet_core.arrays import Bools, Floats


class ExpectedPower(FeedbackBogd):
    """Takes the gap from the power that x expects, as the paper does."""

    def drawn_kw(self, view: View) -> float:
        reports = view.reports
        return float(reports.controllable_kw @ self.x + reports.override_kw @ reports.override)


class Uncorrected(FeedbackBogd):
    """Leaves x as it is, whatever a load did."""

    def corrected(self, on: Bools, is_free: Bools) -> Floats:
        return self.x


class FixedStep(FeedbackBogd):
    """Takes the paper's step on the tracking and sparsity terms."""

    def step(self, view: View, x: Floats, gap_kw: float, power_kw: Floats) -> Floats:
        size = PAPER_STEP_SCALE / math.sqrt(view.settings.horizon_rounds)
        return size * (2 * gap_kw * power_kw - PAPER_SPARSITY)


class FreshDraws(FeedbackBogd):
    """Draws each command anew in each round, as the paper does."""

    def drawn(self, before: Floats, on: Bools, luck: Floats) -> Bools:
        return luck < self.x


VARIANTS: dict[str, type[Controller]] = {
    "As published": Bogd,
    "With feedback": FeedbackBogd,
    "Without 1, the measured gap": ExpectedPower,
    "Without 2, the corrected x": Uncorrected,
    "Without 3, the scaled step": FixedStep,
    "Without 4, the coupled draws": FreshDraws,
}


def row(label: str, controller: type[Controller], seeds: int, signal: dict[str, object]) -> str:
    houses, rooms = (
        [
            thermofleet.simulate(
                name, overrides | {"run.seed": seed, "run.traced_loads": 0}, controller=controller
            ).summary
            for seed in range(1, seeds + 1)
        ]
        for name, overrides in (("summer", signal | {"controller.governor": False}), ("paper", {}))
    )
    return (
        f"| {label} | {fmean(one['pjm']['precision'] for one in houses):.3f} "
        f"| {fmean(one['starts_per_load_hour'] for one in houses):.2f} "
        f"| {fmean(one['relative_rmse'] for one in rooms):.2%} "
        f"| {fmean(one['starts_per_load_hour'] for one in rooms):.2f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--signal", help="a regulation signal at 2 s, in place of the synthetic one")
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()
    logging.disable(logging.INFO)
    signal: dict[str, object] = {"signal.file": given.signal, "signal.step_s": 2} if given.signal else {}
    print("| | `summer`: precision | Starts | `paper`: relative RMSE | Starts |")
    print("|---|--:|--:|--:|--:|")
    for label, controller in VARIANTS.items():
        print(row(label, controller, given.seeds, signal), flush=True)


if __name__ == "__main__":
    main()
