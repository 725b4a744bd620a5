"""report.html: one run, from its verdict to its scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fleet_core.loads.kinds import in_order
from thermofleet.report import scores
from thermofleet.report.advice import advice
from thermofleet.report.charts import RunCharts
from thermofleet.report.events import PEAK_NOTE, listed_events, peak_event_header, peak_event_rows
from thermofleet.report.external import add_real_devices
from thermofleet.report.faults import EVENT_HEADER, event_rows
from thermofleet.report.history import History
from thermofleet.report.load_charts import load_note
from thermofleet.report.page import Page
from thermofleet.report.settlement import settlement_table
from thermofleet.report.timeline import Chart
from thermofleet.results.folder import SCENARIO, SUMMARY, RunFolder
from thermofleet.scenario.assumptions import assumptions_note
from thermofleet.scenario.files import most_scenario_bytes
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
    page.verdict(*scores.verdict(run.summary, history.rounds, run.scenario.run))
    if len(history):
        page.tiles(scores.tiles(run.summary))
        if (assumptions := run.summary.get("ideal_assumptions")) is not None:
            page.prose(assumptions_note(assumptions))
        for line in advice(run.summary, history.rounds, run.scenario):
            page.prose(line)
        _add_charts(page, run, history)
        _add_tables(page, run.summary)
    page.section("Scenario")
    path = run.folder.path / SCENARIO
    text = read_text(path, 10 * most_scenario_bytes(path))
    if len(text) > _MOST_SCENARIO_CHARACTERS:
        text = f"{text[:_MOST_SCENARIO_CHARACTERS]}\n… The rest is in {SCENARIO}."
    page.code(SCENARIO, text)
    return page


def _add_charts(page: Page, run: StoredRun, history: History) -> None:
    charts = RunCharts(history, run.scenario)
    for chart in (charts.power(), *charts.of_the_weather()):
        page.chart(*chart)
    if events := event_rows(run.scenario):
        left_out = len(events[_MOST_EVENTS:])
        note = f"{left_out:,} more are in {SCENARIO}." if left_out else "The charts shade the faults."
        page.table(EVENT_HEADER, events[:_MOST_EVENTS], note)

    add_real_devices(page, run.folder, run.scenario.run.round_s)

    if peaks := peak_event_rows(listed_events(run.summary)):
        page.section("Peak events")
        more = f" {len(peaks) - _MOST_EVENTS:,} more are in {SUMMARY}." if peaks[_MOST_EVENTS:] else ""
        page.table(peak_event_header(), peaks[:_MOST_EVENTS], PEAK_NOTE + more)
        if run.scenario.settlement is not None:
            page.table(*settlement_table(run.summary, run.scenario.settlement))
        for chart in charts.of_events():
            page.chart(*chart)
    _add_section(page, "The fleet as a battery", charts.of_the_battery())
    _add_section(page, "Loads and comfort", charts.of_the_loads())
    _add_single_loads(page, history, charts)
    _add_section(page, "Network", charts.of_the_network())


def _add_section(page: Page, heading: str, charts: Sequence[Chart]) -> None:
    if charts:
        page.section(heading)
    for chart in charts:
        page.chart(*chart)


def _add_single_loads(page: Page, history: History, charts: RunCharts) -> None:
    kinds = in_order(band.kind for band in history.deadbands.values())
    figures = {}
    for kind in kinds:
        ids = [load_id for load_id, band in history.deadbands.items() if band.kind == kind]
        for load_id in ids[:: math.ceil(len(ids) / max(_MOST_LOADS // len(kinds), 1))]:
            if load := history.load(load_id):
                figures[f"{load_id} ({kind.name})" if kinds[1:] else load_id] = charts.loads.load(load)
    if figures:
        page.chart_choice("One load", figures, load_note(kinds))


def _add_tables(page: Page, summary: scores.Summary) -> None:
    page.section("In numbers")
    page.table(
        ("Score", "Value"),
        [(score.label, score.text(summary)) for score in scores.measured([summary])],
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
