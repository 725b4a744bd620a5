"""Find the times in a scenario that its rounds cannot express. A round takes what holds as it starts."""

import math
from collections.abc import Iterator
from itertools import pairwise

from aggregator.dispatch.events import round_start_s
from fleet_core.errors import BadInputError
from thermofleet.scenario.model import Scenario

# Nobody means a request to end this few seconds into a run, on rounds that are longer still.
_MOST_BARE_HOURS = 48


def refuse_lost_requests(scenario: Scenario) -> None:
    if (line := next(lost_requests(scenario), None)) is not None:
        raise BadInputError(line)


def lost_requests(scenario: Scenario) -> Iterator[str]:
    """A line on each event and each change of the setpoint that no round would see."""
    signal, round_s = scenario.signal, scenario.run.round_s
    spans = [
        (f"signal.events.{place}", event.start_s, event.end_s)
        for place, event in enumerate(signal.events)
        if event.start is None
    ]
    # Of two changes that begin together, the later is meant to replace the other.
    changes = sorted((change.start_s, place) for place, change in enumerate(signal.changes))
    spans += [
        (f"signal.changes.{place}", start_s, next_s)
        for (start_s, place), (next_s, _) in pairwise(changes)
        if start_s < next_s
    ]
    for key, start_s, end_s in spans:
        if not _holds_a_start(start_s, end_s, round_s):
            yield (
                f"{key} lasts from {start_s:.10g} s to {end_s:.10g} s, and no round of {round_s:g} s starts "
                f"in that time, so the fleet would never hear of it. {_remedy(start_s, end_s)}"
            )


def rounded_times(scenario: Scenario) -> Iterator[str]:
    """A line on the first fault that the rounds stretch, and on the first notice that they lose."""
    round_s = scenario.run.round_s
    for place, fault in enumerate(scenario.faults):
        if fault.end_s is not None and fault.end_s - fault.start_s < round_s - 1e-6:
            yield (
                f"faults.{place} lasts {fault.end_s - fault.start_s:g} s, but acts on every round of "
                f"{round_s:g} s that it touches, from start to end. {_remedy(fault.start_s, fault.end_s)}"
            )
            break
    for place, event in enumerate(scenario.signal.events):
        has_notice = event.notice_s and event.start_s and event.ahead_share
        if has_notice and not _holds_a_start(max(event.announced_s, 0.0), event.start_s, round_s):
            yield (
                f"signal.events.{place} has {event.notice_s:g} s of notice, and no round of {round_s:g} s "
                f"starts in that time, so nothing is stored ahead. {_remedy(0.0, event.notice_s)}"
            )
            break


def _holds_a_start(start_s: float, end_s: float, round_s: float) -> bool:
    first = math.floor(start_s / round_s) + 1
    return any(start_s <= round_start_s(number, round_s) < end_s for number in (first, first + 1))


def _remedy(start_s: float, end_s: float) -> str:
    if end_s > _MOST_BARE_HOURS:
        return "Lengthen it, or shorten run.round_s"
    return f'A bare number counts seconds: for hours write "{start_s or end_s:g}h". Or shorten run.round_s'
