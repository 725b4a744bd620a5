"""Measure speed and memory against their targets. Run it on a quiet machine, with Mosquitto installed."""

import argparse
import json
import os
import platform
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from benchmarks.fleet import Measured
from benchmarks.suite import PARTS, Check, Suite
from thermofleet.runs.folder import DEFAULT_PARENT, fresh_names

_RUN_HEADS = (
    *("Loads", "A connection", "Rounds", "Connect, s", "Round, ms", "p99, ms"),
    *("CPU a round, ms: aggregator / broker / agents", "Memory, MB", "kB a load", "Missed"),
)


def _print_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, which reads well enough in a terminal and goes straight into the docs."""
    lines = [heads, ["---"] * len(heads), *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print()
    for line in lines:
        print(f"| {' | '.join(cell.ljust(width) for cell, width in zip(line, widths, strict=True))} |")


def _run_row(run: Measured) -> list[str]:
    cpu = " / ".join(f"{run.cpu_ms_a_round[part]:,.0f}" for part in ("aggregator", "broker", "agents"))
    sizes = (f"{run.loads:,}", f"{run.hub_size:,}", f"{run.rounds:,}{run.note and f', {run.note}'}")
    times = (f"{run.connect_s:.1f}", f"{run.median_ms:,.1f}", f"{run.p99_ms:,.1f}")
    memory = (f"{run.total_mb:,.0f}", f"{run.total_mb * 1000 / run.loads:,.1f}")
    return [*sizes, *times, cpu, *memory, str(run.missed_deadlines)]


def _check_row(check: Check) -> list[str]:
    target = f"{'at most' if check.is_upper_limit else 'at least'} {check.limit:g}"
    return [
        check.work,
        f"{check.measured:,.3g} {check.unit}".strip(),
        target,
        "met" if check.met else "MISSED",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default all")
    parser.add_argument("--json", type=Path, metavar="FILE", help="default: a new file under runs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}: choose among {', '.join(PARTS)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    suite, checks, unmeasured = Suite(), [], {}
    for part in arguments.parts or PARTS:
        print(f"Measuring {part}", file=sys.stderr)
        try:
            checks += getattr(suite, part)()
        except Exception as error:  # A baseline that fails must not cost the other parts' figures.
            unmeasured[part] = str(error)
            print(f"Could not measure {part}: {error}", file=sys.stderr)
    _print_table(_RUN_HEADS, map(_run_row, suite.runs))
    _print_table(
        ("Baseline", "Median, ms"), ([name, f"{ms:,.3f}"] for name, ms in suite.baselines_ms.items())
    )
    _print_table(("Work", "Measured", "Target", ""), map(_check_row, checks))
    path = arguments.json or next(fresh_names(DEFAULT_PARENT, "bench")).with_suffix(".json")
    path.parent.mkdir(parents=True, exist_ok=True)
    results = {
        "machine": {
            "system": platform.platform(),
            "cores": os.cpu_count(),
            "python": platform.python_version(),
        },
        "runs": [asdict(run) for run in suite.runs],
        "baselines_ms": suite.baselines_ms,
        "checks": [asdict(check) | {"met": check.met} for check in checks],
        "unmeasured": unmeasured,
    }
    path.write_text(json.dumps(results, indent=2) + "\n")
    print(f"\nAs JSON: {path}")
    if unmeasured:
        sys.exit(f"Not measured: {', '.join(unmeasured)}")


if __name__ == "__main__":
    main()
