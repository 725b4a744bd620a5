"""report.html: one run, from its verdict to its scenario."""

import math
from dataclasses import dataclass

from thermofleet.report import scores
from thermofleet.report.charts import LOAD_NOTE, RunCharts
from thermofleet.report.external import add_real_devices
from thermofleet.report.faults import EVENT_HEADER, event_rows
from thermofleet.report.history import History
from thermofleet.report.page import Page
from thermofleet.runs.folder import SCENARIO, RunFolder
from thermofleet.scenario.files import MAX_SCENARIO_BYTES
from thermofleet.scenario.model import Scenario
from thermofleet.text import read_text

_FATES = ("sent", "delivered", "late", "dropped", "invalid", "lost", "in_flight", "duplicate", "stray")
_MOST_EVENTS = 200
_MOST_LOADS = 16
_MOST_SCENARIO_CHARACTERS = 100_000


@dataclass(frozen=True)
class StoredRun:
    """A run's folder with its scenario and summary."""

    folder: RunFolder
    scenario: Scenario
    summary: scores.Summary

    def history(self) -> History:
        history = History(self.folder.path)
        history.catch_up()
        return history


def run_page(run: StoredRun) -> Page:
    history = run.history()
    page = Page(run.scenario.name, scores.subtitle(run.summary))
    page.verdict(*scores.verdict(run.summary, history.rounds, run.scenario.run.rounds))
    if len(history):
        page.tiles(scores.tiles(run.summary))
        _add_charts(page, run, history)
        _add_tables(page, run.summary)
    page.section("Scenario")
    text = read_text(run.folder.path / SCENARIO, 10 * MAX_SCENARIO_BYTES)
    if len(text) > _MOST_SCENARIO_CHARACTERS:
        text = f"{text[:_MOST_SCENARIO_CHARACTERS]}\n… The rest is in {SCENARIO}."
    page.code(SCENARIO, text)
    return page


def _add_charts(page: Page, run: StoredRun, history: History) -> None:
    charts = RunCharts(history, run.scenario)
    page.chart(*charts.power())
    if events := event_rows(run.scenario):
        left_out = len(events[_MOST_EVENTS:])
        note = f"{left_out:,} more are in {SCENARIO}." if left_out else "The charts shade the faults."
        page.table(EVENT_HEADER, events[:_MOST_EVENTS], note)

    add_real_devices(page, run.folder, run.scenario.run.round_s)

    page.section("Loads and rooms")
    for chart in (charts.states(), charts.deadbands(), charts.temperature()):
        page.chart(*chart)
    sample = list(history.deadbands)[:: math.ceil(len(history.deadbands) / _MOST_LOADS) or 1]
    loads = {load_id: charts.load(load) for load_id in sample if (load := history.load(load_id))}
    if loads:
        page.chart_choice("One load", loads, f"True temperatures of a sample of the fleet. {LOAD_NOTE}")

    page.section("Network")
    for chart in (charts.messages("commands"), charts.messages("reports"), charts.round_times()):
        page.chart(*chart)


def _add_tables(page: Page, summary: scores.Summary) -> None:
    page.section("In numbers")
    paths = [path for path in scores.SCORES if scores.value_at(summary, path) is not None]
    page.table(
        ("Score", "Value"),
        [(scores.SCORES[path][0], scores.shown(summary, path)) for path in paths],
        half=True,
    )
    commands, reports = summary["messages"]["commands"], summary["messages"]["reports"]
    page.table(
        ("Messages", "Commands", "Reports"),
        [
            (fate.replace("_", " ").capitalize(), f"{commands[fate]:,}", f"{reports[fate]:,}")
            for fate in _FATES
        ],
        "Dropped messages were taken by an injected fault, and lost ones vanished without one. "
        "Duplicates and strays arrived on top of what was sent.",
        half=True,
    )
