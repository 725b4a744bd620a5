"""Peak events in words, tiles, a table and a chart, from the `events` of a run's summary."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from aggregator.events import Phase
from fleet_core.arrays import Floats
from thermofleet.report import figures as kit
from thermofleet.report.faults import counted, duration_text
from thermofleet.report.page import Tile, Tone
from thermofleet.report.timeline import Chart, Timeline

Event = Mapping[str, Any]

PEAK_HEADER = (
    "Event",
    "From",
    "Until",
    "Promised (kW)",
    "Counterfactual (kW)",
    "Delivered (kW)",
    "Worst quarter hour (kW)",
    "Rebound",
    "Recovery",
)
PEAK_NOTE = (
    "The counterfactual is what the same loads would have drawn on their thermostats, and reductions are "
    "below it. The rebound is the highest quarter hour after the event, over the counterfactual."
)
EVENT_SCORES = {
    "promised_kw": ("Promised reduction", "{:,.1f} kW"),
    "delivered_kw": ("Delivered reduction", "{:z,.1f} kW"),
    "worst_quarter_hour_kw": ("Worst quarter hour", "{:z,.1f} kW"),
    "rebound_ratio": ("Rebound", "{:.2f}×"),
}
KEPT_PROMISE_SHARE = 0.9
"""A shed counts as held if every quarter hour gives this share of the promise."""
_PHASES = {
    Phase.AHEAD: ("Notice", kit.SKY),
    Phase.SHED: ("Shed", kit.GREEN),
    Phase.RECOVERY: ("Recovery", kit.YELLOW),
    Phase.HANDBACK: ("Handback", kit.GREY),
}
# The names of the short phases lean away from their neighbours, so that they stay apart on a phone.
_LABEL_PLACES = {Phase.AHEAD: ("right", 1.0), Phase.HANDBACK: ("left", 0.0)}
_MOST_LABELS = 8


def scored_events(summary: Mapping[str, Any]) -> list[Event]:
    """Those whose shed has begun."""
    return [event for event in summary.get("events") or () if event["delivered_kw"] is not None]


def weakest(events: Sequence[Event]) -> Event:
    return min(events, key=lambda event: event["worst_quarter_hour_of_promise"] or 0.0)


def peak_event_rows(events: Sequence[Event]) -> list[tuple[str, ...]]:
    """Under `PEAK_HEADER`."""

    def cell(value: float | None, form: str = "{:z,.1f}") -> str:
        return "–" if value is None else form.format(value)

    powers = ("promised_kw", "counterfactual_kw", "delivered_kw", "worst_quarter_hour_kw")
    return [
        (
            f"{event['name'] or number}{_standing(event)}",
            duration_text(event["start_s"]),
            duration_text(event["end_s"]),
            *(cell(event[key]) for key in powers),
            cell(event["rebound_ratio"], "{:.2f}×"),
            "–" if event["recovery_s"] is None else duration_text(event["recovery_s"]),
        )
        for number, event in enumerate(events, 1)
    ]


def event_tiles(events: Sequence[Event]) -> list[Tile]:
    """Of the event that kept its promise least well."""
    event = weakest(events)
    which = f", in the weakest of {len(events):,} events" if len(events) > 1 else ""
    so_far = "" if event["complete"] else " so far"
    share, rebound = event["worst_quarter_hour_share"], event["rebound_ratio"]
    return [
        Tile(
            f"Reduction{so_far}",
            f"{event['delivered_kw']:z,.1f} kW",
            f"against {event['promised_kw']:,.1f} kW promised{which}",
        ),
        Tile(
            "Worst quarter hour",
            f"{event['worst_quarter_hour_kw']:z,.1f} kW",
            "" if share is None else f"{share:z.0%} off the counterfactual",
            _tone(event),
        ),
        Tile("Rebound", "n/a" if rebound is None else f"{rebound:.2f}×", "against the counterfactual"),
    ]


def event_lines(events: Sequence[Event]) -> list[tuple[str, str]]:
    """The tiles as labelled lines, for a terminal."""
    tiles = event_tiles(events) if events else []
    return [(tile.label, f"{tile.value}, {tile.note}".removesuffix(", ")) for tile in tiles]


def event_verdict(events: Sequence[Event]) -> tuple[list[str], Tone]:
    event = weakest(events)
    which = f"In the weakest of {counted(len(events), 'peak event')}" if events[1:] else "In the peak event"
    sentences = [
        f"{which}, the fleet {'' if event['complete'] else 'has so far '}shed "
        f"{event['delivered_kw']:z,.1f} kW on average, against a promise of {event['promised_kw']:,.1f} kW."
    ]
    if (kept := event["worst_quarter_hour_of_promise"]) is not None:
        sentences.append(f"Every quarter hour gave at least {np.floor(100 * kept):z.0f}% of the promise.")
    if (rebound := event["rebound_ratio"]) is not None:
        sentences.append(f"Afterwards its highest quarter hour was {rebound:.2f} times the counterfactual.")
        if event["recovery_s"] is None:
            sentences.append("Its recovery had not ended.")
    return sentences, _tone(event)


def counterfactual_kw(rounds: Mapping[str, Floats]) -> Floats | None:
    """NaN in the rounds for which it was not worked out, and None if that is all of them."""
    column = rounds.get("counterfactual_kw")
    if column is None or not column.any():
        return None
    return np.where(np.logical_or.accumulate(column != 0), column, np.nan)


def reduction_chart(timeline: Timeline) -> Chart | None:
    rounds = timeline.rounds
    if (without_kw := counterfactual_kw(rounds)) is None:
        return None
    # An unmetered load counts as drawing nothing, which would pass for a reduction.
    delivered_kw = np.where(rounds["unmetered"] == 0, without_kw - rounds["power_kw"], np.nan)
    promised_kw = rounds["baseline_kw"] - rounds["setpoint_kw"]
    lines = [
        timeline.line(
            "Promised", np.where(rounds["event_phase"] == Phase.SHED, promised_kw, np.nan), kit.INK
        ),
        timeline.area("Delivered", delivered_kw, kit.BLUE, 0.16, width=1.4),
    ]
    figure = timeline.figure(lines, "Reduction (kW)", ",.1f", **phase_marks(timeline))
    note = "Below zero the fleet draws more than it would have: it charges ahead, or makes up for the shed."
    return Chart("Reduction below the counterfactual", figure, note, half=False)


def phase_marks(timeline: Timeline) -> dict[str, Any]:
    """Layout keys that shade and name the phases of the events, beside the faults."""
    shapes, labels = timeline.shading.behind(), []
    stretches = list(_stretches(timeline))
    for phase, (name, colour) in _PHASES.items():
        if not (spans := [(left, right) for own, left, right in stretches if own == phase]):
            continue
        shapes.append(kit.shade(spans, colour, 0.1))
        look = {"showarrow": False, "yref": "paper", "y": 1, "yanchor": "top", "font": {"size": 11}}
        anchor, share = _LABEL_PLACES.get(phase, ("center", 0.5))
        labels += [{"text": name, "x": a + share * (b - a), "xanchor": anchor} | look for a, b in spans]
    return {
        "shapes": shapes,
        "annotations": labels * (len(labels) <= _MOST_LABELS) + timeline.shading.labels(),
    }


def _stretches(timeline: Timeline) -> Iterator[tuple[float, float, float]]:
    """Each phase, with the times at which it begins and ends."""
    if (phases := timeline.rounds.get("event_phase")) is not None:
        firsts = np.flatnonzero(np.diff(phases, prepend=-1))
        edges = timeline.time[np.append(firsts, len(phases) - 1)].tolist()
        yield from zip(phases[firsts].tolist(), edges[:-1], edges[1:], strict=True)


def _standing(event: Event) -> str:
    if event["cancelled_s"] is not None:
        return f" (cancelled at {duration_text(event['cancelled_s'])})"
    return " (unfinished)" if event["delivered_kw"] is not None and not event["complete"] else ""


def _tone(event: Event) -> Tone:
    return "good" if (event["worst_quarter_hour_of_promise"] or 0.0) >= KEPT_PROMISE_SHARE else "warning"
