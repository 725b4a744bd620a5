"""Make reports from runs' folders, whatever state their runs left them in."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from fleet_core.errors import BadInputError
from thermofleet.report.page import MARK
from thermofleet.report.run_page import StoredRun, run_page
from thermofleet.report.side_by_side import MOST_RUNS, side_by_side_page
from thermofleet.results.folder import DEFAULT_PARENT, REPORT, ROUNDS, SCENARIO, RunFolder, fresh_names
from thermofleet.results.summary import summarise
from thermofleet.scenario.files import load_scenario

log = logging.getLogger(__name__)


def write_report(folders: Sequence[Path], out: Path | None) -> Path:
    """Returns the page's path. With `out` given, the runs' folders are only read."""
    distinct = list({os.path.realpath(folder): folder for folder in folders}.values())
    if len(distinct) > MOST_RUNS:
        raise BadInputError(f"{len(distinct):,} runs do not fit one page: name at most {MOST_RUNS}")
    alone = len(distinct) == 1
    runs = [_open(folder, mend=alone and out is None) for folder in distinct]
    if out is not None:
        path = _chosen_path(out)
    elif alone:
        path = distinct[0] / REPORT
    else:
        names = (stem.with_suffix(".html") for stem in fresh_names(DEFAULT_PARENT, "side-by-side"))
        path = next(name for name in names if not os.path.lexists(name))
    html = (run_page(runs[0]) if alone else side_by_side_page(runs)).html()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInputError(
            f"cannot write to {path.parent}: {error.strerror}. Choose another --out"
        ) from error
    RunFolder(path.parent).replace(path.name, html)
    return path


def _open(path: Path, mend: bool) -> StoredRun:
    if missing := [name for name in (ROUNDS, SCENARIO) if not os.path.lexists(path / name)]:
        raise BadInputError(f"{path} has no {missing[0]}: name a run's folder, such as one under runs/")
    folder = RunFolder(path)
    scenario, stored = load_scenario(path), folder.read_summary()
    # The tables are the record: a process that was killed leaves summary.json behind them.
    try:
        summary, _ = summarise(folder, scenario, stored["transport"], stored["broker"])
    except (KeyError, ValueError) as error:
        if isinstance(error, BadInputError):
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else "its tables do not agree"
        raise BadInputError(f"cannot read {path}: {cause}. Restore its files as they were written") from error
    if mend and summary["rounds"] != stored.get("rounds"):
        folder.save_summary(stored | summary)
        log.info("Brought summary.json up to the %s rounds in rounds.csv", f"{summary['rounds']:,}")
    return StoredRun(folder, scenario, summary)


def _chosen_path(out: Path) -> Path:
    """A page may replace an earlier page, and no other file."""
    try:
        path = out / REPORT if out.is_dir() or not (out.suffix or out.exists()) else out
        if path.exists() and not (path.is_file() and _starts_as_a_page(path)):
            raise BadInputError(f"{path} exists and is not a report: choose another --out")
    except OSError as error:
        raise BadInputError(f"cannot write {out}: {error.strerror}. Choose another --out") from error
    return path


def _starts_as_a_page(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(500)
    return not start or MARK.encode() in start
