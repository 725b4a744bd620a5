"""Several runs on one page."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from thermofleet.report import scores
from thermofleet.report.charts import RunCharts, asked_kw
from thermofleet.report.events import scored_events, weakest
from thermofleet.report.faults import counted, event_rows
from thermofleet.report.figures import figure, line, style, time_unit
from thermofleet.report.page import Page
from thermofleet.report.run_page import StoredRun
from thermofleet.report.thinning import MOST_POINTS
from thermofleet.scenario.assumptions import assumptions_note
from thermofleet.scores.catalogue import EVENT_SCORES
from thermofleet.scores.metered import leading_scores

MOST_RUNS = 40
_POINTS_ON_A_PAGE = 120_000
_LINES_OF_A_RUN = 5


def side_by_side_page(runs: Sequence[StoredRun]) -> Page:
    named = dict(zip(_labels(runs), runs, strict=True))
    most_points = min(_POINTS_ON_A_PAGE // (_LINES_OF_A_RUN * len(runs)), MOST_POINTS)
    unit_s, time_title = time_unit(max(run.summary["rounds"] * run.summary["round_s"] for run in runs))
    errors, powers, setpoints = [], {}, set()
    # One history at a time, so that many long runs fit in memory.
    for place, (label, run) in enumerate(named.items()):
        if len(history := run.history()):
            time, setpoint_kw = history.rounds["time_s"] / unit_s, history.rounds["setpoint_kw"]
            error_kw = history.rounds["power_kw"] - asked_kw(history.rounds)
            errors.append(line(label, time, error_kw, **style(place), width=1.2, most_points=most_points))
            powers[label] = RunCharts(history, run.scenario, most_points).power().figure
            setpoints.add(hash(setpoint_kw.tobytes()))

    page = Page(f"{len(runs)} runs side by side", ", ".join(dict.fromkeys(run.scenario.name for run in runs)))
    _add_verdict(page, named, same_setpoint=len(setpoints) <= 1)
    page.prose(assumptions_note(*(run.summary["ideal_assumptions"] or () for run in runs)))
    headings = (f"{label} ({run.summary['controller']})" for label, run in named.items())
    page.table(("Score", *headings), _score_rows([run.summary for run in runs]))
    if errors:
        page.section("Tracking")
        layout = {"showlegend": True, "yaxis": {"hoverformat": ",.1f", "zeroline": True}}
        page.chart("Power minus the setpoint", figure(errors, time_title, "Error (kW)", **layout))
        top_kw = max(np.nan_to_num(trace["y"]).max() for power in powers.values() for trace in power["data"])
        for label, power in powers.items():
            if len(setpoints) == 1:
                power["layout"]["yaxis"]["range"] = [0, 1.05 * top_kw]
            page.chart(label, power, half=True)
    page.section("Where the scenarios differ")
    if differences := _differences(runs):
        page.table(("Key", *named), differences)
    else:
        page.prose("The scenarios are the same.")
    return page


def _labels(runs: Sequence[StoredRun]) -> list[str]:
    """Each folder's path below the parent that they all share."""
    paths = [run.folder.path.resolve() for run in runs]
    shared = os.path.commonpath([path.parent for path in paths])
    return [str(path.relative_to(shared)) for path in paths]


def _add_verdict(page: Page, named: Mapping[str, StoredRun], same_setpoint: bool) -> None:
    leading = {label: leading_scores(run.summary) for label, run in named.items()}
    scored = {label: summary for label, summary in leading.items() if summary["relative_rmse"] is not None}
    if not scored:
        page.verdict("None of these runs has a relative RMSE to compare.", "warning")
        return
    ranked = sorted(scored, key=lambda label: scored[label]["relative_rmse"])
    best, worst = (scores.shown(scored[label], "relative_rmse") for label in (ranked[0], ranked[-1]))
    finding = (
        f"{ranked[0]} followed its setpoint best, with a relative RMSE of {best}; {ranked[-1]} had {worst}."
    )
    if best == worst:
        finding = f"Every run with scores has a relative RMSE of {best}."
    caveats = (
        [] if same_setpoint else ["The runs' setpoints or lengths differ, so their tasks were not the same."]
    )
    if incomplete := sum(not (run.summary["complete"] or run.scenario.run.endless) for run in named.values()):
        caveats.append(f"{counted(incomplete, 'run')} did not finish.")
    if unmetered := sum(bool(run.summary["fully_metered"]) for run in named.values()):
        caveats.append(
            f"{counted(unmetered, 'run')} had unmetered loads: see the fully metered rounds below."
        )
    page.verdict(finding, "warning" if caveats else "neutral", " ".join(caveats))


def _score_rows(summaries: Sequence[scores.Summary]) -> Iterator[tuple[str, ...]]:
    for label, key in (("Loads", "agents"), ("Rounds", "rounds")):
        yield label, *(f"{summary[key]:,}" for summary in summaries)
    weakest_events = [weakest(events) if (events := scored_events(one)) else {} for one in summaries]
    if any(weakest_events):
        for score in EVENT_SCORES:
            if any(score.value(event) is not None for event in weakest_events):
                yield score.label, *map(score.text, weakest_events)
    for score in scores.measured(summaries):
        yield score.label, *map(score.text, summaries)
    for direction in ("commands", "reports"):
        yield f"{direction.capitalize()} delivered", *(scores.delivered(one, direction) for one in summaries)


def _differences(runs: Sequence[StoredRun]) -> list[tuple[str, ...]]:
    trees = [dict(_leaves(run.scenario.model_dump(mode="json", exclude_none=True), run)) for run in runs]
    keys = dict.fromkeys(key for tree in trees for key in tree)
    rows = [(key, *(tree.get(key, "–") for tree in trees)) for key in keys]
    return [tuple(_shortened(cell) for cell in row) for row in rows if len(set(row[1:])) > 1]


def _leaves(tree: Mapping[str, Any], run: StoredRun, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in tree.items():
        if isinstance(value, dict) and key != "options":
            yield from _leaves(value, run, f"{prefix}{key}.")
        elif key == "faults":
            yield (
                key,
                "; ".join(f"{what}, from {start} to {end}" for start, end, what in event_rows(run.scenario)),
            )
        elif key == "file":
            yield prefix + key, os.path.relpath(value, run.folder.path)
        elif key != "changes":
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)


def _shortened(text: str) -> str:
    return f"{text[:300]}…" if text[300:] else text or "–"
