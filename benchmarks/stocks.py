"""The tables of docs/reference/validation.md that compare the two stocks of houses.

python -m benchmarks.stocks
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.controllers import print_row
from benchmarks.grid_services import Scores, measure, peak_event, regulation_scores, simulate, spread
from tests.support.cycling import cycling

STOCKS = ("gridlabd", "metered")
_HOMES = 2000


def print_cycling() -> None:
    found = [cycling(stock, _HOMES, seed=1) for stock in STOCKS]
    print_row(("Median (10th to 90th percentile)", *STOCKS))
    for name in found[0]:
        percentiles = (np.percentile(one[name], (50, 10, 90)) for one in found)
        print_row((name, *("{:.3g} ({:.3g} to {:.3g})".format(*each) for each in percentiles)))


def regulation(scenario: str, stock: str, seed: int) -> Scores:
    result = simulate(scenario, seed, {"fleet.house.stock": stock})
    return regulation_scores(result) | {"discomfort_c_h": result.summary["discomfort_c_h"]}


def shed(stock: str, seed: int) -> Scores:
    return peak_event({"fleet.house.stock": stock}, seed)


CASES = {"summer": partial(regulation, "summer"), "field": partial(regulation, "field"), "peak-event": shed}
# Each score, with its format and which end is the worst.
_SHOWN = {
    "precision": (".3f", min),
    "starts_per_load_hour": (".2f", max),
    "delivered_kw": (",.0f", min),
    "worst_quarter_hour_share": (".1%", min),
    "rebound_ratio": (".3f", max),
    "discomfort_c_h": (".3f", max),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="seeds 1 to N (default: 3)")
    parser.add_argument("--only", action="append", choices=["cycling", *CASES], help="leave out the rest")
    parser.add_argument(
        "--log", type=Path, metavar="FILE", help="keep each run's scores, and go on from them"
    )
    flags = parser.parse_args()
    chosen = flags.only or ["cycling", *CASES]
    if "cycling" in chosen:
        print_cycling()
    for name in filter(CASES.__contains__, chosen):
        cases = {f"{name}, {stock}": partial(CASES[name], stock) for stock in STOCKS}
        results = measure(cases, range(1, flags.seeds + 1), flags.log)
        print_row((f"`{name}`: mean (worst) of seeds 1 to {flags.seeds}", *STOCKS))
        for score, (form, worst) in _SHOWN.items():
            if score in next(iter(results.values()))[0]:
                cells = (spread((run[score] for run in runs), form, worst) for runs in results.values())
                print_row((score, *cells))


if __name__ == "__main__":
    main()
