"""The figures on `thermofleet fit` in docs/reference/validation.md.

python -m benchmarks.fit
"""

import argparse
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.checkout import CURRENT
from benchmarks.commands import finish
from benchmarks.controllers import print_row
from benchmarks.stocks import STOCKS
from tests.fit.emulated_logs import run_homes, summer, write_ecobee
from tests.fit.round_trip import behaviour, fleet_table, write_homes

_DAYS_LOGGED, _DAYS_COMPARED = 30, 8
_STEP_S = 10.0
_OTHER_MEAN_C = 32.0
"""Three degrees above the logged month's."""
_TIMED_HOMES = 10


def round_trip_errors(stock: str, homes: int, seed: int, scratch: Path) -> dict[str, np.ndarray]:
    """Fitted over true, less 1, for each home that went into the fleet file."""
    true_homes = {"count": homes, "step_s": _STEP_S, "house": {"stock": stock}}
    logs = write_homes(scratch / stock, run_homes(summer(_DAYS_LOGGED, seed), **true_homes))
    found = finish(CURRENT, ["fit", str(logs), "--jobs=1"], "fit.json").found["homes"]
    kept = [number for number, home in enumerate(found) if home["fitted"]]
    rows = [{"kind": found[number]["kind"]} | found[number]["house"] for number in kept]
    pd.DataFrame(rows).to_csv(scratch / "fleet.csv", index=False)
    weather = summer(_DAYS_COMPARED, seed + 1, _OTHER_MEAN_C)
    true = behaviour(weather, **true_homes)
    fitted = behaviour(weather, count=len(kept), step_s=_STEP_S, table=fleet_table(scratch / "fleet.csv"))
    return {name: fitted[name] / true[name][kept] - 1 for name in true}


def print_round_trip(homes: int, seed: int, scratch: Path) -> None:
    print_row(("Stock", "Of", "Median error", "Worst", "Homes within 10%"))
    for stock in STOCKS:
        for name, errors in round_trip_errors(stock, homes, seed, scratch).items():
            sizes = np.abs(errors)
            within = f"{(sizes <= 0.1).sum()} of {len(errors)} fitted, of {homes}"
            print_row((stock, name, f"{np.median(sizes):.1%}", f"{errors[sizes.argmax()]:+.1%}", within))


def print_times(repeats: int, seed: int, scratch: Path) -> None:
    run = run_homes(summer(_DAYS_LOGGED, seed), _TIMED_HOMES, house={"stock": "metered"})
    logs = [write_ecobee(scratch / f"{one}.csv", run.frame(one), one) for one in range(_TIMED_HOMES)]
    cases = {1: logs[:1], _TIMED_HOMES: logs}
    runs = {count: [] for count in cases}
    for _ in range(repeats):
        for count, files in cases.items():
            runs[count].append(finish(CURRENT, ["fit", *map(str, files), "--rated-kw=3"], "fit.json"))
    print_row((f"A month of logs, median of {repeats}", "1 home", f"{_TIMED_HOMES} homes", "Ratio"))
    for name in ("wall_s", "cpu_s"):
        one, many = (median(getattr(each, name) for each in runs[count]) for count in cases)
        print_row((name, f"{one:.1f}", f"{many:.1f}", f"{many / one:.1f}"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=["round-trip", "time"], help="leave out the other")
    parser.add_argument("--homes", type=int, default=20, metavar="N", help="of each stock (default: 20)")
    parser.add_argument("--seed", type=int, default=1, help="of the weather (default: 1)")
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="of each timing (default: 3)")
    flags = parser.parse_args()
    with TemporaryDirectory() as scratch:
        if flags.only != "time":
            print_round_trip(flags.homes, flags.seed, Path(scratch))
        if flags.only != "round-trip":
            print_times(flags.repeats, flags.seed, Path(scratch))


if __name__ == "__main__":
    main()
