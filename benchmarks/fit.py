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
from fleet_core.arrays import Floats
from fleet_core.loads.model import Weather
from tests.fit.emulated_logs import ROW_S, ROWS_A_DAY, run_homes, summer, write_ecobee
from tests.fit.round_trip import behaviour, fleet_table, write_homes
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario

HOUSES = {
    "gridlabd": {"stock": "gridlabd"},
    "metered": {"stock": "metered"},
    "metered with a setback": {"stock": "metered", "schedule": "06:00=+0 23:00=+2"},
}
_DAYS_LOGGED, _DAYS_COMPARED = 30, 15
_JUNE, _AUGUST = "2023-06-01T00:00", "2023-08-01T00:00"
_STEP_S = 10.0
_OTHER_MEAN_C = 32.0
"""Three degrees above the logged month's."""
_TIMED_HOMES = 10


def weather_of(path: Path, start: str, days: int) -> list[Weather]:
    keys = {"weather.file": str(path), "weather.start": start, "run.round_s": ROW_S}
    plan = make_plan(load_scenario("summer", keys | {"run.duration_s": f"{24 * days}h"}))
    return [plan.weather_at(row + 1) for row in range(days * ROWS_A_DAY)]


def print_round_trip(homes: int, seed: int, path: Path | None, scratch: Path) -> None:
    logged, other = summer(_DAYS_LOGGED, seed), summer(_DAYS_COMPARED, seed + 1, _OTHER_MEAN_C)
    ways = {"the log alone": []}
    if path:
        logged, other = weather_of(path, _JUNE, _DAYS_LOGGED), weather_of(path, _AUGUST, _DAYS_COMPARED)
        ways["--weather"] = [f"--weather={path}"]
    print_row(("Median error (worst), homes within 10%", "Fitted", "Energy", "Starts", "Shed", "Rating"))
    for label, house in HOUSES.items():
        true_homes = {"count": homes, "step_s": _STEP_S, "house": house}
        logs = write_homes(scratch / label, run_homes(logged, **true_homes), _JUNE)
        true = behaviour(other, **true_homes)
        for way, flags in ways.items():
            kept = fit_fleet([str(logs), *flags], scratch / "fleet.csv")
            fitted = behaviour(
                other, count=len(kept), step_s=_STEP_S, table=fleet_table(scratch / "fleet.csv")
            )
            cells = (_spelt(fitted[name] / true[name][kept] - 1) for name in true)
            print_row((f"{label}, {way}", f"{len(kept)} of {homes}", *cells))


def fit_fleet(arguments: list[str], fleet_file: Path) -> list[int]:
    """Returns the numbers of the homes that went into the file."""
    found = finish(CURRENT, ["fit", *arguments, "--jobs=1"], "fit.json").found["homes"]
    kept = {number: {"kind": one["kind"]} | one["house"] for number, one in enumerate(found) if one["fitted"]}
    pd.DataFrame(kept.values()).to_csv(fleet_file, index=False)
    return list(kept)


def _spelt(errors: Floats) -> str:
    sizes = np.abs(errors)
    return f"{np.median(sizes):.1%} ({errors[sizes.argmax()]:+.1%}), {(sizes <= 0.1).sum()}"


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
    parser.add_argument("--homes", type=int, default=10, metavar="N", help="of each stock (default: 10)")
    parser.add_argument("--seed", type=int, default=1, help="of the weather (default: 1)")
    parser.add_argument("--weather", type=Path, metavar="FILE", help="a typical year, for June and August")
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="of each timing (default: 3)")
    flags = parser.parse_args()
    with TemporaryDirectory() as scratch:
        if flags.only != "time":
            print_round_trip(flags.homes, flags.seed, flags.weather, Path(scratch))
        if flags.only != "round-trip":
            print_times(flags.repeats, flags.seed, Path(scratch))


if __name__ == "__main__":
    main()
