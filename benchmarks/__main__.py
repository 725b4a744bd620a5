"""Measure speed and memory. Run it on a quiet machine, with Mosquitto installed."""

import argparse
import json
import os
import platform
import signal
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.checkout import CURRENT, Checkout
from benchmarks.fleet import Measured
from benchmarks.suite import MONTH, PARTS, Figure, Suite
from thermofleet.results.folder import DEFAULT_PARENT, fresh_names

RELEASE = "657d168"
_RUN_HEADS = (
    *("Loads", "Start, s", "Round, ms", "p99, ms", "Whole round, ms"),
    *("CPU a round, ms: aggregator / broker / agents", "Memory, MB", "Missed"),
)


def _print_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, which reads well enough in a terminal and goes straight into the docs."""
    lines = [heads, ["---"] * len(heads), *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if len(lines) > 2:
        print()
        for line in lines:
            print(f"| {' | '.join(cell.ljust(width) for cell, width in zip(line, widths, strict=True))} |")
    sys.stdout.flush()


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _run_row(name: str, runs: Sequence[Measured]) -> list[str]:
    def middle(field: str) -> str:
        return _number(median(getattr(run, field) for run in runs))

    parts = [part for part in ("aggregator", "broker", "agents") if part in runs[0].cpu_ms_a_round]
    cpu = " / ".join(_number(median(run.cpu_ms_a_round[part] for run in runs)) for part in parts)
    times = map(middle, ("start_s", "round_ms", "p99_ms", "whole_round_ms"))
    return [name, *times, cpu, middle("total_mb"), str(sum(run.missed_deadlines for run in runs))]


def _figure_row(figure: Figure) -> list[str]:
    middle = f"{_number(median(figure.values))} {figure.unit}".strip()
    return [figure.work, middle, " ".join(map(_number, figure.values))]


def _save(path: Path, suite: Suite, figures: Sequence[Figure], unmeasured: dict[str, str]) -> None:
    machine = {"system": platform.platform(), "cores": os.cpu_count(), "python": platform.python_version()}
    results = {
        "machine": machine,
        "figures": [asdict(figure) | {"median": median(figure.values)} for figure in figures],
        "runs": {name: list(map(asdict, runs)) for name, runs in suite.runs.items()},
        "times_ms": suite.times_ms,
        "unmeasured": unmeasured,
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(results, indent=2) + "\n")


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default all")
    parser.add_argument(
        "--against",
        default=RELEASE,
        metavar="COMMIT",
        help=f"to compare with; default {RELEASE}, release 0.2.0",
    )
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="default 3")
    parser.add_argument(
        "--month", type=Path, default=MONTH, metavar="FILE", help="the scenario of month and season"
    )
    parser.add_argument(
        "--scale",
        type=float,
        default=1,
        metavar="SHARE",
        help="shrink the largest parts, to try them quickly",
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="default: a new file under runs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}: choose among {', '.join(PARTS)}")
    if arguments.repeats < 1:
        parser.error("--repeats should be at least 1")
    if not 0 < arguments.scale <= 1:
        parser.error("--scale should be above 0, and at most 1")
    return arguments


def main() -> None:
    arguments, figures, unmeasured = _parse_arguments(), [], {}
    path = arguments.json or next(fresh_names(DEFAULT_PARENT, "bench")).with_suffix(".json")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # So that `kill` too ends the run that is being measured.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    CURRENT.compiled()
    with TemporaryDirectory() as scratch:
        check_out = partial(Checkout.of_commit, arguments.against, Path(scratch))
        suite = Suite(arguments.repeats, check_out, arguments.month, arguments.scale)
        try:
            for part in arguments.parts or PARTS:
                print(f"Measuring {part}", file=sys.stderr)
                began_s = time.monotonic()
                try:
                    figures.extend(getattr(suite, part.replace("-", "_"))())
                except Exception as error:  # A baseline that fails must not cost the other parts' figures.
                    unmeasured[part] = str(error)
                    print(f"Could not measure {part}: {error}", file=sys.stderr)
                print(f"  took {time.monotonic() - began_s:.0f} s", file=sys.stderr)
                _save(path, suite, figures, unmeasured)
        except KeyboardInterrupt:
            unmeasured[part] = "interrupted"
            _save(path, suite, figures, unmeasured)
    _print_table(_RUN_HEADS, (_run_row(name, runs) for name, runs in suite.runs.items()))
    _print_table(("Work", "Median, ms"), ([name, _number(median(ms))] for name, ms in suite.times_ms.items()))
    _print_table(("Work", "Median", "Each repeat"), map(_figure_row, figures))
    print(f"\nAs JSON: {path}")
    if unmeasured:
        sys.exit(f"Not measured: {', '.join(unmeasured)}")


if __name__ == "__main__":
    main()
