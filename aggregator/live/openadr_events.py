"""Turn OpenADR 2.0b events, as openleadr parses them, into instructions on the wall clock. No I/O."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from aggregator.live.topic import MAX_SETPOINT_KW

Event = Mapping[str, Any]
Kind = Literal["setpoint_kw", "delta_kw", "shed_share"]

MOST_INTERVALS = 1000
_KW_PER_UNIT = {"m": 1e-6, "none": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
# Cooling or heating ahead for longer than this would only leak away.
_USUAL_NOTICE_S = 3600.0


class UnsupportedEventError(Exception):
    """The fleet cannot follow this event, and opts out of it."""


class Instruction(NamedTuple):
    """One interval of an event. Times are seconds since 1970, and an open end is infinite."""

    name: str
    start: float
    end: float
    kind: Kind
    value: float
    notice_s: float


def instructions_of(event: Event, ven_id: str | None, level_shares: Sequence[float]) -> list[Instruction]:
    """None for an event that is cancelled, over or only a test. Raises UnsupportedEventError."""
    try:
        descriptor = event["event_descriptor"]
        is_a_test = str(descriptor.get("test_event") or "false").lower() != "false"
        if is_a_test or descriptor["event_status"] in ("cancelled", "completed"):
            return []
        targets = event.get("targets") or ()
        if targets and all(target.get("ven_id") not in (None, ven_id) for target in targets):
            raise UnsupportedEventError("it is meant for another VEN")
        return list(_intervals(event, _signal_to_follow(event), level_shares))
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise UnsupportedEventError(f"it is malformed ({type(error).__name__}: {error})") from error


def by_priority(events: Sequence[Event]) -> list[Event]:
    """The most important first. 1 is the highest priority, and 0 the lowest."""
    return sorted(events, key=lambda event: event["event_descriptor"].get("priority") or math.inf)


def without_overlaps(instructions: Sequence[Instruction]) -> list[Instruction]:
    """Each loses the times that an earlier one in the list holds."""
    kept: list[Instruction] = []
    for one in instructions:
        start, pieces = one.start, []
        for other in sorted(
            (other for other in kept if other.start < one.end), key=lambda other: other.start
        ):
            if other.start > start:
                pieces.append((start, other.start))
            start = max(start, other.end)
        pieces += [(start, one.end)] * (start < one.end)
        kept += [one._replace(name=one.name + "+" * n, start=a, end=b) for n, (a, b) in enumerate(pieces)]
    return kept


def _signal_to_follow(event: Event) -> Event:
    """An event often carries a level beside the kW that it stands for, and the kW say more."""
    signals = event["event_signals"]
    signals = signals if isinstance(signals, list) else signals["event_signals"]
    offered: dict[tuple[str, str], Event] = {
        (one["signal_name"].upper(), one["signal_type"]): one for one in signals
    }
    for wanted in (("LOAD_DISPATCH", "setpoint"), ("LOAD_DISPATCH", "delta"), ("SIMPLE", "level")):
        if wanted in offered:
            return offered[wanted]
    names = ", ".join(" ".join(key) for key in offered)
    raise UnsupportedEventError(
        f"it has {names:.200}, and not LOAD_DISPATCH setpoint or delta, or SIMPLE level"
    )


def _intervals(event: Event, signal: Event, level_shares: Sequence[float]) -> Iterator[Instruction]:
    period, intervals = event["active_period"], signal["intervals"]
    if len(intervals) > MOST_INTERVALS:
        raise UnsupportedEventError(f"it has more than {MOST_INTERVALS:,} intervals")
    ramp_up = period.get("ramp_up_period") or period.get("ramp_up")
    notice_s = abs(ramp_up.total_seconds()) if ramp_up else _USUAL_NOTICE_S
    end = period["dtstart"].timestamp()
    for number, interval in enumerate(intervals):
        start = interval["dtstart"].timestamp() if interval.get("dtstart") else end
        # A duration of zero lasts until the event is cancelled.
        end = start + (interval["duration"].total_seconds() or math.inf)
        name = f"{event['event_descriptor']['event_id']!s:.120}/{number}"
        yield Instruction(
            name, start, end, *_meaning(signal, interval["signal_payload"], level_shares), notice_s
        )


def _meaning(signal: Event, payload: float, level_shares: Sequence[float]) -> tuple[Kind, float]:
    if signal["signal_type"] == "level":
        if payload not in (0, 1, 2, 3):
            raise UnsupportedEventError(f"its level is {payload}, and not 0, 1, 2 or 3")
        return "shed_share", (0.0, *level_shares)[int(payload)]
    unit = signal.get("measurement") or {"unit": "W", "scale": "k"}
    if unit["unit"] != "W":
        raise UnsupportedEventError(f"it is in {unit['unit']!s:.20}, and not in watts")
    power_kw = payload * _KW_PER_UNIT[unit.get("scale") or "none"]
    is_delta = signal["signal_type"] == "delta"
    if not -MAX_SETPOINT_KW * is_delta <= power_kw <= MAX_SETPOINT_KW:
        raise UnsupportedEventError(f"it asks for {power_kw:g} kW")
    return "delta_kw" if is_delta else "setpoint_kw", power_kw
