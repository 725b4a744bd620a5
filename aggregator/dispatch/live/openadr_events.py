"""Turn an OpenADR 2.0b event into instructions on the wall clock. No I/O."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element

from aggregator.dispatch.live.openadr_targets import other_target
from aggregator.dispatch.live.openadr_xml import child, kw_per_unit, moment_of, seconds_of, text_of
from aggregator.dispatch.live.settings import OpenAdrSettings
from aggregator.dispatch.live.topic import MAX_SETPOINT_KW

InstructionKind = Literal["setpoint_kw", "delta_kw", "shed_share"]

MOST_INTERVALS = 1000
# In order of preference. An event often carries a level beside the kW that it stands for.
_FOLLOWED_SIGNALS = ("LOAD_DISPATCH setpoint", "LOAD_DISPATCH delta", "SIMPLE level")
# Any other part of a signal is its unit, whose tag names the quantity.
_SIGNAL_PARTS = ("intervals", "eiTarget", "signalName", "signalType", "signalID", "currentValue")
# Cooling or heating ahead for longer than this would only leak away.
_USUAL_NOTICE_S = 3600.0


class UnsupportedEventError(Exception):
    """The fleet cannot follow this event, and opts out of it."""


class Instruction(NamedTuple):
    """One interval of an event. Times are seconds since 1970, and an open end is infinite."""

    name: str
    start: float
    end: float
    kind: InstructionKind
    value: float
    notice_s: float


def instructions_of(event: Element, ven_id: str, settings: OpenAdrSettings, now: float) -> list[Instruction]:
    """What an `eiEvent` asks of the fleet, whatever its status. Raises UnsupportedEventError."""
    try:
        signal = _signal_to_follow(event, ven_id, settings)
        instructions = list(_intervals(event, signal, settings.level_shares))
    except (ValueError, OverflowError) as error:
        raise UnsupportedEventError(f"it is malformed ({error!s:.200})") from error
    if len(instructions) > MOST_INTERVALS:
        instructions = [one for one in instructions if one.end > now]
    if len(instructions) > MOST_INTERVALS:
        raise UnsupportedEventError(f"it has more than {MOST_INTERVALS:,} intervals to come")
    return instructions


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
        for number, (start, end) in enumerate(pieces):
            kept.append(
                one._replace(name=f"{one.name}+{number}" if number else one.name, start=start, end=end)
            )
    return kept


def _signal_to_follow(event: Element, ven_id: str, settings: OpenAdrSettings) -> Element:
    if other := other_target(event, ven_id, settings):
        raise UnsupportedEventError(f"it is meant for {other}")
    offered = [
        (f"{text_of(signal, 'signalName').upper()} {text_of(signal, 'signalType')}", signal)
        for signal in event.iterfind("eiEventSignals/eiEventSignal")
    ]
    usable = [signal for wanted in _FOLLOWED_SIGNALS for name, signal in offered if name == wanted]
    for signal in usable:
        if not (other := other_target(signal, ven_id, settings)):
            return signal
    if usable:
        raise UnsupportedEventError(f"its signal is meant for {other}")
    names = ", ".join(name for name, _ in offered) or "no signal"
    raise UnsupportedEventError(
        f"it has {names:.200}, and not LOAD_DISPATCH setpoint or delta, or SIMPLE level"
    )


def _intervals(event: Element, signal: Element, level_shares: Sequence[float]) -> Iterator[Instruction]:
    period = child(event, "eiActivePeriod/properties")
    notice_s = seconds_of(period, "x-eiRampUp") or _USUAL_NOTICE_S
    end = moment_of(period, "dtstart")
    if not (intervals := signal.findall("intervals/interval")):
        raise ValueError("its signal has no interval")
    for number, interval in enumerate(intervals):
        start = moment_of(interval, "dtstart", default=end)
        length_s = seconds_of(interval, "duration")
        if length_s is None and len(intervals) == 1:
            length_s = seconds_of(period, "duration")
        if length_s is None:
            raise ValueError("an interval has no duration")
        # A duration of zero lasts until the event is cancelled.
        end = start + (length_s or math.inf)
        kind, value = _meaning(signal, float(text_of(interval, "signalPayload/*/value")), level_shares)
        if start < math.inf:
            name = f"{text_of(event, 'eventDescriptor/eventID'):.180}/{number}"
            yield Instruction(name, start, end, kind, value, notice_s)


def _meaning(signal: Element, payload: float, level_shares: Sequence[float]) -> tuple[InstructionKind, float]:
    signal_type = text_of(signal, "signalType")
    if signal_type == "level":
        if payload not in (0, 1, 2, 3):
            raise UnsupportedEventError(f"its level is {payload}, and not 0, 1, 2 or 3")
        return "shed_share", (0.0, *level_shares)[int(payload)]
    power_kw, is_delta = payload * _kw_per_value(signal), signal_type == "delta"
    if not -MAX_SETPOINT_KW * is_delta <= power_kw <= MAX_SETPOINT_KW:
        raise UnsupportedEventError(f"it asks for {power_kw:g} kW")
    return "delta_kw" if is_delta else "setpoint_kw", power_kw


def _kw_per_value(signal: Element) -> float:
    if (unit := next((part for part in signal if part.tag not in _SIGNAL_PARTS), None)) is None:
        return 1.0
    if (factor := kw_per_unit(unit)) is None:
        named = f"{unit.tag} in {text_of(unit, 'itemUnits')!r} at the scale {text_of(unit, 'siScaleCode')!r}"
        raise UnsupportedEventError(f"its unit is {named:.100}, and not powerReal in watts")
    return factor
