"""Peak events in words, tiles, a table and a chart, from the `events` of a run's summary."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from aggregator.dispatch.events import Phase
from fleet_core.arrays import Floats
from thermofleet.report import figures as kit
from thermofleet.report.faults import counted, duration_text
from thermofleet.report.page import Tile, Tone
from thermofleet.report.timeline import Chart, Timeline
from thermofleet.results.compat import with_recovery_complete
from thermofleet.scenario.run_calendar import day_text, moment_text
from thermofleet.scores.catalogue import EVENT_SCORES, SETTLEMENT_SCORES, shown_in
from thermofleet.scores.score import Score, Shown

Event = Mapping[str, Any]

PEAK_NOTE = (
    "The counterfactual is what the same loads would have drawn on their thermostats. Delivered is how much "
    "less they drew. The rebound is the highest quarter hour after the event, divided by the counterfactual."
)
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
# A shed that takes less of the chart's width leaves no room for its neighbours' names.
_NARROW_SHED_SHARE = 0.08


def listed_events(summary: Mapping[str, Any]) -> list[Event]:
    return [with_recovery_complete(event, summary) for event in summary.get("events") or ()]


def scored_events(summary: Mapping[str, Any]) -> list[Event]:
    """The events whose shed has begun."""
    return [event for event in listed_events(summary) if event["delivered_kw"] is not None]


def weakest(events: Sequence[Event]) -> Event:
    return min(events, key=lambda event: event["worst_quarter_hour_of_promise"] or 0.0)


def _table_scores(with_settlement: bool) -> list[Score]:
    """Of a settlement, there is room only for the credit and the payment."""
    kept = ("credited_kw", "payment") if with_settlement else ()
    return [score for score in EVENT_SCORES if score not in SETTLEMENT_SCORES or score.path in kept]


def peak_event_header(with_settlement: bool = False) -> tuple[str, ...]:
    """The scores come before the times, because a phone shows only the first columns."""
    return "Event", *(score.heading for score in _table_scores(with_settlement)), "Recovery", "From", "Until"


def peak_event_rows(events: Sequence[Event], with_settlement: bool = False) -> list[tuple[str, ...]]:
    """The rows under `peak_event_header`."""
    return [
        (
            event_label(number, event),
            *(score_cell(score, event) for score in _table_scores(with_settlement)),
            _recovery_text(event),
            *_span_texts(event),
        )
        for number, event in enumerate(events, 1)
    ]


def event_label(number: int, event: Event) -> str:
    """Its name, or else its day, or else its number."""
    name = event["name"] or (
        day_text(datetime.fromisoformat(event["start"])) if event.get("start") else number
    )
    return f"{name}{_standing(event)}"


def score_cell(score: Score, event: Event) -> str:
    if (value := score.value(event)) is None:
        return "–"
    is_unit_in_heading = score.heading != score.label
    return format(value * score.scale, score.form) if is_unit_in_heading else score.text(event)


def _span_texts(event: Event) -> tuple[str, str]:
    if not event.get("start"):
        return duration_text(event["start_s"]), duration_text(event["end_s"])
    start, end = datetime.fromisoformat(event["start"]), datetime.fromisoformat(event["end"])
    return moment_text(start), moment_text(end).split(", ")[1] if end.date() == start.date() else moment_text(
        end
    )


def score_tiles(view: Shown, scores: Sequence[Score], fields: Mapping[str, Any]) -> list[Tile]:
    """A tile for each of these scores that belongs in `view` and was measured."""
    measured = (score for score in shown_in(view, scores) if score.value(fields) is not None)
    return [Tile(score.label, score.text(fields), score.note) for score in measured]


def event_tiles(events: Sequence[Event], view: Shown = Shown.TILE) -> list[Tile]:
    """The tiles of the event that kept its promise least well."""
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
            ""
            if share is None
            else f"{abs(share):.0%} {'below' if share >= 0 else 'above'} what it would have drawn",
            _tone(event),
        ),
        Tile(
            "Rebound",
            "n/a" if rebound is None else f"{rebound:.2f}×",
            "the peak afterwards, against what it would have drawn",
        ),
        *score_tiles(view, EVENT_SCORES, event),
    ]


def event_lines(events: Sequence[Event]) -> list[tuple[str, str]]:
    """The tiles and the recovery as labelled lines, for a terminal."""
    if not events:
        return []
    tiles = event_tiles(events, Shown.TERMINAL)
    lines = [(tile.label, f"{tile.value}, {tile.note}".removesuffix(", ")) for tile in tiles]
    if promise := _promise_sentence(weakest(events)):
        lines.insert(2, ("", promise))
    if recovery := _recovery_sentence(events):
        lines.append(("Recovery", recovery))
    return lines


def event_verdict(events: Sequence[Event]) -> tuple[list[str], Tone]:
    event = weakest(events)
    which = f"In the weakest of {counted(len(events), 'peak event')}" if events[1:] else "In the peak event"
    sentences = [
        f"{which}, the fleet {'' if event['complete'] else 'has so far '}shed "
        f"{event['delivered_kw']:z,.1f} kW on average, against a promise of {event['promised_kw']:,.1f} kW."
    ]
    sentences.append(_promise_sentence(event))
    if (rebound := event["rebound_ratio"]) is not None:
        sentences.append(
            f"Afterwards its highest quarter hour was {rebound:.2f} times what it would have drawn."
        )
    sentences.append(_recovery_sentence(events))
    return [sentence for sentence in sentences if sentence], _tone(event)


def _promise_sentence(event: Event) -> str:
    if (kept := event["worst_quarter_hour_of_promise"]) is None:
        return ""
    if kept <= 0:
        return "It missed the promise: its worst quarter hour gave no reduction."
    share = f"{np.floor(100 * kept):.0f}%"
    if kept < KEPT_PROMISE_SHARE:
        return f"It missed the promise: its worst quarter hour gave only {share} of it."
    return f"The shed held: even its worst quarter hour gave {share} of the promise."


def _recovery_sentence(events: Sequence[Event]) -> str:
    """This covers all the events, so that an unfinished recovery is not hidden behind a finished one."""
    begun = [event for event in events if event["recovery_complete"] is not None]
    unfinished = [event for event in begun if not event["recovery_complete"]]
    if not begun:
        return ""
    if not unfinished:
        longest = duration_text(max(event["recovery_s"] for event in begun))
        return f"The fleet recovered {'within' if begun[1:] else 'in'} {longest}."
    if events[1:]:
        return f"After {len(unfinished):,} of the {len(events):,} events, the recovery did not finish."
    if (took_s := unfinished[0]["recovery_s"]) is None:
        return "The recovery had not finished."
    return f"The recovery was cut off after {duration_text(took_s)}, unfinished."


def _recovery_text(event: Event) -> str:
    if event["recovery_s"] is None:
        return "–" if event["recovery_complete"] is None else "unfinished"
    return f"{'' if event['recovery_complete'] else 'cut off after '}{duration_text(event['recovery_s'])}"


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
    if np.isnan(without_kw[0]):
        since_s = float(rounds["time_s"][np.isfinite(without_kw)][0])
        note += (
            f" The counterfactual counts from the first notice, at {duration_text(since_s)}. Before that, "
            "counterfactual_kw in rounds.csv is 0, so leave those rounds out of any sum."
        )
    return Chart("Reduction below the counterfactual", figure, note, half=False)


def phase_marks(timeline: Timeline, with_faults: bool = True) -> dict[str, Any]:
    """Layout keys that shade and name the phases of the events, beside the faults."""
    shapes, labels = timeline.shading.behind() * with_faults, []
    stretches = list(_stretches(timeline))
    sheds = [right - left for phase, left, right in stretches if phase == Phase.SHED]
    is_crowded = bool(sheds) and max(sheds) < _NARROW_SHED_SHARE * np.ptp(timeline.time)
    for phase, (name, colour) in _PHASES.items():
        if not (spans := [(left, right) for own, left, right in stretches if own == phase]):
            continue
        shapes.append(kit.shade(spans, colour, 0.1))
        if is_crowded and phase != Phase.SHED:
            continue
        look = {"showarrow": False, "yref": "paper", "y": 1, "yanchor": "top", "font": {"size": 11}}
        anchor, share = _LABEL_PLACES.get(phase, ("center", 0.5))
        labels += [{"text": name, "x": a + share * (b - a), "xanchor": anchor} | look for a, b in spans]
    return {
        "shapes": shapes,
        "annotations": labels * (len(labels) <= _MOST_LABELS) + timeline.shading.labels() * with_faults,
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
    if event["delivered_kw"] is None:
        return " (held no metered round)" if event["complete"] else ""
    return "" if event["complete"] else " (unfinished)"


def _tone(event: Event) -> Tone:
    return "good" if (event["worst_quarter_hour_of_promise"] or 0.0) >= KEPT_PROMISE_SHARE else "warning"
