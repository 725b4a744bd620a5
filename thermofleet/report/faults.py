"""A run's faults and setpoint changes, in words and as shading on its charts."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fleet_wire.faults.model import Fault
from thermofleet.report.figures import VERMILION, shade
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.run_calendar import moment_text

EVENT_HEADER = ("From", "Until", "What")
_MOST_LABELS = 8


class Span(NamedTuple):
    """The rounds in which a fault is on, counted from 1 with both ends included."""

    first: int
    last: int


def duration_text(seconds: float) -> str:
    minutes, rest_s = divmod(round(seconds, 3), 60)
    hours, minutes = divmod(minutes, 60)
    parts = zip((hours, minutes, rest_s), ("h", "min", "s"), strict=True)
    return " ".join(f"{count:,g} {unit}" for count, unit in parts if count) or "0 s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _percent(share: float | None) -> str:
    return f"{(share or 0) * 100:.4g}%"


def _span(fault: Fault, round_s: float, rounds: int) -> Span | None:
    """The rounds, among the first `rounds`, in which the fault is on."""
    first = math.floor((fault.start_s + 1e-9) / round_s) + 1
    last = rounds if fault.end_s is None else min(math.ceil((fault.end_s - 1e-9) / round_s), rounds)
    return Span(first, last) if first <= last and fault.rate != 0 else None


def _label(fault: Fault) -> str:
    share = fault.loads if fault.rate is None else fault.rate
    return f"{fault.kind} {_percent(share)}" if isinstance(share, float) else fault.kind


def _description(fault: Fault) -> str:
    messages = "messages" if fault.direction == "both" else fault.direction
    if isinstance(fault.loads, tuple):
        whom = (
            ", ".join(fault.loads)
            if 0 < len(fault.loads) <= 3
            else f"{len(fault.loads):,} named {fault.per}s"
        )
    else:
        whom = f"all {fault.per}s" if fault.loads == "all" else f"{_percent(fault.loads)} of {fault.per}s"
    some = f"{_percent(fault.rate)} of {messages}"
    jitter = f" ± {fault.jitter_s:g}" if fault.jitter_s else ""
    return {
        "drop": f"Drop {some}, for {whom}",
        "burst": f"Drop {some} in bursts of {fault.burst_rounds or 0:g} rounds, for {whom}",
        "delay": f"Delay {messages} by {fault.delay_s or 0:g}{jitter} s, for {whom}",
        "duplicate": f"Duplicate {some}, for {whom}",
        "corrupt": f"Corrupt {some}, for {whom}",
        "partition": f"Cut off {whom}" + ("" if fault.direction == "both" else f", {messages} only"),
        "reboot": f"Reboot {whom}",
        "outage": "Outage of the aggregator",
    }[fault.kind]


def event_rows(scenario: Scenario) -> list[tuple[str, str, str]]:
    """Under `EVENT_HEADER`: each fault and each move of the setpoint, in the order of their starts."""
    run, calendar = scenario.run, scenario.weather.calendar()

    def moment(number: int, time_s: float) -> str:
        when = duration_text(time_s) if calendar is None else moment_text(calendar.moment(time_s))
        return f"round {number:,} ({when})"

    events = []
    for fault in scenario.faults:
        if span := _span(fault, run.round_s, run.rounds):
            until = "the end" if span.last == run.rounds else moment(span.last, span.last * run.round_s)
            events.append((span.first, until, _description(fault)))
    for change in scenario.signal.changes:
        first = math.ceil((change.start_s - 1e-9) / run.round_s) + 1
        events.append((first, "the next move", f"Set the setpoint {change.offset_kw:+,g} kW from the signal"))
    events.sort(key=lambda event: event[0])
    return [(moment(first, (first - 1) * run.round_s), until, what) for first, until, what in events]


class Shading:
    """Layout keys that mark the faults of rounds `first` to `rounds`, on an axis in units of `unit_s`."""

    def __init__(self, scenario: Scenario, rounds: int, unit_s: float, first: int = 1) -> None:
        self._per_round, self._rounds = scenario.run.round_s / unit_s, rounds
        self._late_round = first + 0.8 * (rounds - first)
        self._labels: dict[Span, list[str]] = {}
        for fault in scenario.faults:
            if (span := _span(fault, scenario.run.round_s, rounds)) and span.last >= first:
                self._labels.setdefault(Span(max(span.first, first), span.last), []).append(_label(fault))

    def behind(self) -> list[dict[str, Any]]:
        """Shapes for a chart of lines. Where a few faults overlap, the shade is darker."""
        spans = sorted(self._labels)
        groups = [[span] for span in spans] if len(spans) <= _MOST_LABELS else [list(_joined(spans))]
        return [self._shape(group, 0, 1, 0.09) for group in groups]

    def above(self) -> list[dict[str, Any]]:
        """A strip along the top, for a chart whose areas would hide any shade."""
        return [self._shape(list(_joined(sorted(self._labels))), 1, 1.02, 0.5)] if self._labels else []

    def labels(self) -> list[dict[str, Any]]:
        """Annotations on three staggered lines. With many faults, only the table names them."""
        if len(self._labels) > _MOST_LABELS:
            return []
        notes = []
        for place, (span, names) in enumerate(sorted(self._labels.items())):
            late = span.first > self._late_round
            notes.append(
                {
                    "text": ", ".join(names[:2]) + (f" and {len(names) - 2} more" if names[2:] else ""),
                    "x": self._edges(span)[late],
                    "xanchor": "right" if late else "left",
                    "y": 0,
                    "yref": "paper",
                    "yanchor": "bottom",
                    "yshift": 2 + 17 * (place % 3),
                    "showarrow": False,
                    "bgcolor": "rgba(255,255,255,0.75)",
                    "font": {"size": 11, "color": "#9C4200"},
                }
            )
        return notes

    def _edges(self, span: Span) -> tuple[float, float]:
        # A round is drawn at its start, so the axis ends where the last round begins.
        return (span.first - 1) * self._per_round, min(span.last, self._rounds - 1) * self._per_round

    def _shape(self, spans: Sequence[Span], bottom: float, top: float, opacity: float) -> dict[str, Any]:
        return shade(map(self._edges, spans), VERMILION, opacity, bottom, top)


def _joined(ordered: Sequence[Span]) -> Iterator[Span]:
    first, last = ordered[0]
    for span in ordered[1:]:
        if span.first > last + 1:
            yield Span(first, last)
            first = span.first
        last = max(last, span.last)
    yield Span(first, last)
