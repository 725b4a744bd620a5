"""Time `thermofleet capacity`, and try its bid and 1.3 times that on seeds that the search never saw."""

import argparse
import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.overrides import parse_assignment
from thermofleet.studies.capacity.requirements import Requirements
from thermofleet.studies.capacity.search import SeededBid
from thermofleet.studies.capacity.trial import Trial, try_bid
from thermofleet.studies.workers import usable_cores, work_through

UNSEEN_SEEDS = range(101, 121)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.capacity", description=__doc__)
    parser.add_argument("scenario", nargs="?", default="summer")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with TemporaryDirectory() as out:
        command = [sys.executable, "-m", "thermofleet", "capacity", arguments.scenario, "--out", out]
        began_at = time.perf_counter()
        subprocess.run([*command, *(f"--set={one}" for one in arguments.set)], check=True)
        wall_s, used = time.perf_counter() - began_at, os.times()
        found = json.loads((Path(out) / "capacity.json").read_text())
    cpu_s = used.children_user + used.children_system
    print(f"{found['cases'][0]['runs']} runs in {wall_s:.0f} s, with {cpu_s:.0f} s of CPU", flush=True)
    if not found["capacity_kw"]:
        return
    plan = make_plan(load_scenario(arguments.scenario, dict(map(parse_assignment, arguments.set))))
    attempt = partial(try_bid, plan, Requirements(**found["test"]), label=arguments.scenario)
    for bid_kw in (found["capacity_kw"], 1.3 * found["capacity_kw"]):
        trials: dict[int, Trial] = {}
        tasks = [partial(attempt, SeededBid(bid_kw, seed)) for seed in UNSEEN_SEEDS]
        work_through(tasks, usable_cores(), trials.__setitem__)
        passed = sum(trial.margin >= 0 for trial in trials.values())
        print(f"{bid_kw:,.0f} kW passes on {passed} of {len(trials)} unseen seeds", flush=True)


if __name__ == "__main__":
    main()
