"""The charts that a run of many days needs: its weather, and a close-up of each event."""

from typing import Any

import numpy as np

from aggregator.dispatch.events import PeakEvent, Phase
from thermofleet.report import figures as kit
from thermofleet.report.events import counterfactual_kw, phase_marks
from thermofleet.report.faults import duration_text
from thermofleet.report.timeline import Chart, Timeline
from thermofleet.scenario.run_calendar import moment_text
from thermofleet.scores.settlement import settle

_MOST_CLOSE_UPS = 24
# A close-up shows the hours of a same-day adjustment, and the rebound.
_AROUND_S = 5 * 3600.0
# In a shorter run, the main chart shows an event well enough.
_LONG_RUN_S = 36 * 3600.0


def outdoor_chart(timeline: Timeline) -> Chart | None:
    if timeline.calendar is None:
        return None
    line = timeline.line("Outdoors", timeline.rounds["ambient_c"], kit.VERMILION, width=1.4)
    marks: dict[str, Any] = phase_marks(timeline) | {"annotations": [], "showlegend": False, "height": 200}
    return Chart("Outdoor temperature", timeline.figure([line], "Outdoors (°C)", ".1f", **marks), half=False)


def close_ups(timeline: Timeline) -> list[Chart]:
    """Of the latest events that have begun."""
    scenario, time_s = timeline.scenario, timeline.rounds["time_s"]
    if len(time_s) * timeline.round_s < _LONG_RUN_S:
        return []
    begun = [
        (number, event)
        for number, event in enumerate(scenario.signal.events, 1)
        if time_s[0] <= event.start_s <= time_s[-1] and event.start_s < event.over_s
    ]
    return [_close_up(timeline, number, event) for number, event in begun[-_MOST_CLOSE_UPS:]]


def _close_up(whole: Timeline, number: int, event: PeakEvent) -> Chart:
    timeline = whole.between(event.start_s - _AROUND_S, event.over_s + _AROUND_S)
    rounds, calendar = timeline.rounds, timeline.calendar
    asked_kw = np.where(rounds["event_phase"] == Phase.SHED, rounds["setpoint_kw"], np.nan)
    lines = [timeline.line("True power", rounds["power_kw"], kit.BLUE, width=1.8)]
    if (without_kw := counterfactual_kw(rounds)) is not None:
        lines.append(timeline.line("Counterfactual", without_kw, kit.PURPLE, width=1.4))
    lines.append(timeline.line("Setpoint", asked_kw, kit.INK, width=1.4))
    if (paid_from_kw := settle(whole.rounds, event, whole.scenario).settlement_baseline_kw) is not None:
        span = [event.start_s / timeline.unit_s, event.over_s / timeline.unit_s]
        lines.append(kit.line("Payer's baseline", span, [paid_from_kw] * 2, kit.ORANGE, "dash", 2))
    lines.append(timeline.line("Outdoors", rounds["ambient_c"], kit.GREY, dash="dot", width=1.2, yaxis="y2"))
    outdoors = {"title": {"text": "Outdoors (°C)"}, "overlaying": "y", "side": "right", "showgrid": False}
    # The faults' shade would hide that of the phases.
    marks = phase_marks(timeline, with_faults=False)
    # The handback's name could run into the second axis.
    marks["annotations"] = [label for label in marks["annotations"] if label["text"] != "Handback"]
    figure = timeline.figure(
        lines,
        "Power (kW)",
        ",.1f",
        xaxis={"hoverformat": ".4~f", "range": [timeline.time[0], timeline.time[-1]]},
        yaxis2=outdoors | {"hoverformat": ".1f", "tickmode": "auto"},
        **marks,
    )
    when = duration_text(event.start_s) if calendar is None else moment_text(calendar.moment(event.start_s))
    return Chart(f"Event {number}{f' ({event.name})' if event.name else ''}: {when}", figure, half=False)
