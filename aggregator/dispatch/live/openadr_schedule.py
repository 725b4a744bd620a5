"""The events that an OpenADR server has given under one registration, each in its newest version. No I/O."""

import logging
import math
from datetime import UTC, datetime
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from aggregator.dispatch.live.echo import spell_kw
from aggregator.dispatch.live.openadr_events import (
    Instruction,
    UnsupportedEventError,
    instructions_of,
    without_overlaps,
)
from aggregator.dispatch.live.openadr_xml import text_of
from aggregator.dispatch.live.settings import OpenAdrSettings

_log = logging.getLogger(__name__)

_OUT_OF_SEQUENCE = 450
_OVER = "over or cancelled"
# So many events that the server no longer lists are remembered, to know a stale copy of one.
_MOST_REMEMBERED = 10_000
_INTERVALS_SPELLED = 3
_YEAR_9999 = 253_370_764_800


class _Version(NamedTuple):
    modification: int
    news: str
    """What the log says of it."""
    opt_type: str = "optIn"
    instructions: tuple[Instruction, ...] = ()
    rank: float = math.inf
    """The lowest holds where events overlap."""


class Schedule:
    """Takes the server's whole list of events each time. An event that the list lacks is cancelled."""

    def __init__(self, ven_id: str, settings: OpenAdrSettings) -> None:
        self._ven_id, self._settings = ven_id, settings
        self._listed: dict[str, _Version] = {}
        self._dropped: dict[str, _Version] = {}
        self._answered: set[tuple[str, int, str]] = set()
        self.instructions: list[Instruction] = []

    def take(self, message: Element, now: float, answer_all: bool) -> list[dict[str, Any]]:
        """Returns the responses that the server is owed: for new versions only, unless `answer_all`."""
        listed, owed = dict[str, _Version](), dict[tuple[str, int, str], int]()
        for entry in message.iterfind("oadrEvent"):
            if (event := entry.find("eiEvent")) is None:
                continue
            event_id, given = text_of(event, "eventDescriptor/eventID"), self._read(event, now)
            known = listed.get(event_id) or self._listed.get(event_id) or self._dropped.get(event_id)
            is_stale = known is not None and _is_stale(given, known)
            listed[event_id] = known if known is not None and is_stale else given
            is_completed = text_of(event, "eventDescriptor/eventStatus") == "completed"
            if text_of(entry, "oadrResponseRequired") != "never" and not is_completed:
                opt_type = "optOut" if is_stale else given.opt_type
                owed[event_id, given.modification, opt_type] = _OUT_OF_SEQUENCE if is_stale else 200
        self._replace_list(listed)
        answered, self._answered = set() if answer_all else self._answered, set(owed)
        return [
            {
                "response_code": code,
                "request_id": text_of(message, "requestID"),
                **dict(zip(("event_id", "modification_number", "opt_type"), key, strict=True)),
            }
            for key, code in owed.items()
            if key not in answered
        ]

    def _read(self, event: Element, now: float) -> _Version:
        modification = _whole_number(text_of(event, "eventDescriptor/modificationNumber"))
        if text_of(event, "eventDescriptor/eventStatus") in ("cancelled", "completed"):
            return _Version(modification, _OVER)
        if text_of(event, "eventDescriptor/testEvent").lower() not in ("", "false"):
            return _Version(modification, "only a test, so the fleet does nothing")
        try:
            instructions = instructions_of(event, self._ven_id, self._settings, now)
        except UnsupportedEventError as error:
            return _Version(modification, f"opted out, because {error}", "optOut")
        # 1 is the highest priority, and 0 the lowest.
        rank = _whole_number(text_of(event, "eventDescriptor/priority")) or math.inf
        return _Version(modification, _spell(instructions), "optIn", tuple(instructions), rank)

    def _replace_list(self, listed: dict[str, _Version]) -> None:
        if listed == self._listed:
            return
        for event_id, version in self._listed.items():
            if event_id not in listed:
                self._dropped[event_id] = version._replace(instructions=())
                if version.news != _OVER:
                    _log.info("OpenADR event %.120s: %s", event_id, _OVER)
        for event_id, version in listed.items():
            self._dropped.pop(event_id, None)
            known = self._listed.get(event_id)
            if known is None or (version.news, version.instructions) != (known.news, known.instructions):
                level = logging.WARNING if version.opt_type == "optOut" else logging.INFO
                _log.log(level, "OpenADR event %.120s: %s", event_id, version.news)
        while len(self._dropped) > _MOST_REMEMBERED:
            del self._dropped[next(iter(self._dropped))]
        self._listed = listed
        ranked = sorted(listed.values(), key=lambda version: version.rank)
        self.instructions = without_overlaps([one for version in ranked for one in version.instructions])


def _is_stale(given: _Version, known: _Version) -> bool:
    """Only a higher number revives an event. A server may change its status without raising the number."""
    if given.modification == known.modification:
        return known.news == _OVER != given.news
    return given.modification < known.modification


def _whole_number(text: str) -> int:
    return int(text[:20]) if text.isdecimal() else 0


def _spell(instructions: list[Instruction]) -> str:
    if not instructions:
        return _OVER
    parts = [
        f"{_spell_request(one)} from {_spell_time(one.start)}" for one in instructions[:_INTERVALS_SPELLED]
    ]
    if more := len(instructions[_INTERVALS_SPELLED:]):
        parts.append(f"{more:,} more intervals")
    return f"following {', then '.join(parts)}, until {_spell_time(instructions[-1].end)}"


def _spell_request(one: Instruction) -> str:
    if one.kind == "delta_kw":
        return f"{spell_kw(abs(one.value))} {'above' if one.value > 0 else 'below'} the baseline"
    if one.kind == "shed_share":
        return f"a shed of {one.value:.0%}"
    return f"a setpoint of {spell_kw(one.value)}"


def _spell_time(moment: float) -> str:
    if moment >= _YEAR_9999:
        return "it is cancelled"
    return f"{datetime.fromtimestamp(max(moment, 0), UTC):%Y-%m-%d %H:%M:%S} UTC"
