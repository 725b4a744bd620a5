"""What a run shows in the terminal: its progress while it goes, and its scores at the end."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from aggregator.estimation.state_estimate import StateEstimate
from fleet_core.errors import BadInputError
from thermofleet.experiment.watcher import Watcher
from thermofleet.report import scores
from thermofleet.report.advice import advice
from thermofleet.report.events import event_lines, score_tiles, scored_events
from thermofleet.report.kinds import plural
from thermofleet.report.settlement import money_lines
from thermofleet.results.folder import ROUNDS, RunFolder
from thermofleet.results.records import RoundRecord
from thermofleet.results.result import Result, rounds_as_arrays
from thermofleet.scenario.assumptions import assumptions_note
from thermofleet.scenario.model import Scenario
from thermofleet.scores.catalogue import RUN_SCORES
from thermofleet.scores.metered import leading_scores
from thermofleet.scores.score import Shown

_LINE_EVERY_S = 5.0


def plain_console(stderr: bool = False) -> Console:
    """A console that prints users' text as it is, never as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


class ProgressBar(Watcher):
    """Shows how far a run or a study is: a bar on a terminal, and in a log a line every few seconds."""

    def __init__(self) -> None:
        self._console = plain_console(stderr=True)
        label = TextColumn("{task.description}", markup=False)
        count = TextColumn("{task.fields[count]}", style="progress.download")
        columns = (label, BarColumn(), count, TimeRemainingColumn(elapsed_when_finished=True))
        self._bar = Progress(
            *columns, console=self._console, refresh_per_second=4, disable=not self._console.is_terminal
        )
        self._task = self._bar.add_task("", visible=False, count="")
        self._label, self._last_line_at = "", time.monotonic()
        self._rounds: int | None = 0
        self.folder: Path | None = None
        self.scenario: Scenario | None = None

    def began(self, folder: Path | None, scenario: Scenario) -> None:
        self.folder, self.scenario = folder, scenario
        self._rounds = None if scenario.run.endless else scenario.run.rounds

    def connecting(self, known_loads: int, wanted_loads: int) -> None:
        self.show("Connecting loads", known_loads, wanted_loads)

    def recorded(self, record: RoundRecord, estimate: StateEstimate) -> None:
        self.show("Rounds", record.row.round, self._rounds)

    def show(self, label: str, done: int, total: int | None) -> None:
        """`total` is None where there is no fixed end."""
        count = f"{done:,}, until Ctrl-C" if total is None else f"{done:,} of {total:,}"
        if label != self._label:
            self._label = label
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task(label, total=total, count=count)
            self._bar.start()
        self._bar.update(self._task, completed=done, total=total, count=count)
        if not self._console.is_terminal and time.monotonic() - self._last_line_at > _LINE_EVERY_S:
            self._last_line_at = time.monotonic()
            self._console.print(f"{label}: {count}")

    def close(self) -> None:
        if self._console.is_terminal:
            self._bar.stop()


@contextmanager
def progress_bar() -> Iterator[ProgressBar]:
    bar = ProgressBar()
    try:
        yield bar
    except KeyboardInterrupt:
        bar.close()
        if bar.folder is not None and (bar.folder / ROUNDS).exists():
            _print_scores_so_far(RunFolder(bar.folder), bar.scenario)
        raise
    finally:
        bar.close()


def print_scores(result: Result, scenario: Scenario | None = None) -> None:
    """With the scenario, it also gives the known reasons for a poor score."""
    _print_summary(result, scenario)
    plain_console().print(f"Files: {result.folder}", soft_wrap=True)


def _print_scores_so_far(folder: RunFolder, scenario: Scenario | None) -> None:
    """After Ctrl-C, which is how an endless run ends."""
    with suppress(BadInputError):
        summary = folder.read_summary()
        # A second Ctrl-C can come before the summary is written, and leave an older one.
        if 0 < summary["rounds"] == folder.count_rows(ROUNDS):
            _print_summary(Result(summary, folder.read_numbers(ROUNDS), folder.path), scenario)
    ending = "Stopped" if scenario and scenario.run.endless else "Interrupted"
    plain_console(stderr=True).print(f"{ending}. The rounds so far are in {folder.path}", soft_wrap=True)


def _print_summary(result: Result, scenario: Scenario | None) -> None:
    summary, console = result.summary, plain_console()
    where = "in memory" if summary["transport"] == "memory" else f"over MQTT on {summary['broker']}"
    console.print(
        f"{summary['name']}: {summary['controller']} steered {summary['agents']:,} loads for "
        f"{summary['rounds']:,} rounds of {summary['round_s']:g} s, {where}",
        style="bold",
        soft_wrap=True,
    )
    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    table.add_column(style="dim", no_wrap=True)
    for label, value in _score_lines(leading_scores(summary)):
        table.add_row(label, value)
    console.print(table)
    if note := scores.metering_note(summary):
        console.print(note, soft_wrap=True)
    if (assumptions := summary.get("ideal_assumptions")) is not None:
        console.print(assumptions_note(assumptions), soft_wrap=True)
    for line in advice(summary, rounds_as_arrays(result), scenario) if scenario else ():
        console.print(line, soft_wrap=True)


def _score_lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield from event_lines(scored_events(summary))
    yield from money_lines(summary)
    label = "RMSE, fully metered" if (summary.get("fully_metered") or {}).get("rounds") else "RMSE"
    rmse, relative = scores.shown(summary, "rmse_kw"), scores.shown(summary, "relative_rmse")
    yield label, f"{rmse}, {relative} of the mean setpoint"
    if summary["pjm"] is not None:
        parts = "{score:.3f}: precision {precision:.3f}, accuracy {accuracy:.2f}, delay {delay:.2f}"
        yield "PJM score", parts.format(**summary["pjm"])
        yield "", scores.pjm_standing(summary["pjm"]["score"])
    for tile in score_tiles(Shown.TERMINAL, RUN_SCORES, summary):
        yield tile.label, f"{tile.value} {tile.note}".rstrip()
    yield from _usage_lines(summary)
    for direction, account in summary["messages"].items():
        fates = [f"{count:,} {fate.replace('_', ' ')}" for fate, count in account.items() if count]
        yield direction.capitalize(), ", ".join(fates) or "none"
    rates = (f"{scores.shown(summary, f'{way}_per_load_hour')} {way}" for way in summary["messages"])
    yield "", f"{' and '.join(rates)} per load per hour"
    if summary["round_ms"]["median"] is not None:
        yield "Round time", "{median:,.1f} ms median, {p99:,.1f} ms p99".format(**summary["round_ms"])
    if summary["missed_deadlines"]:
        yield "Missed deadlines", f"{summary['missed_deadlines']:,}"
    if summary["unmetered_load_rounds"]:
        yield "Unmetered", f"{summary['unmetered_load_rounds']:,} load-rounds"


def _usage_lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """A resumed run of release 0.1.0 has measured only some of these."""
    yield "Energy", scores.shown(summary, "energy_kwh")
    if len(kinds := scores.kinds_that_ran(summary)) > 1:
        for kind in kinds:
            yield f"  {plural(kind)}", scores.energy_of(kind).text(summary)
    mean_run = scores.mean_run_text(summary)
    starts = f"{scores.shown(summary, 'starts_per_load_hour')} per load per hour"
    yield "Starts", f"{starts}; mean run {mean_run}" if mean_run else starts
    yield "Outside the deadband", f"{scores.shown(summary, 'outside_deadband')} of the time"
    if summary["discomfort_c_h"] is not None:
        yield "Discomfort", f"{scores.shown(summary, 'discomfort_c_h')} per load"
    if scores.has_compressors(summary):
        yield "Lockout violations", scores.shown(summary, "lockout_violations")
    if scores.has_minimum_on_times(summary):
        yield "Minimum on-time violations", scores.shown(summary, "min_on_violations")
