"""Peak events as a scenario lists them, and how the list changes while a run goes on.

A change never rewrites the past, so the list at the end of a run replays that run.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Self

from pydantic import Field, model_validator

from fleet_core.settings import Number, Seconds, Settings

MAX_EVENTS = 1000


class Phase(IntEnum):
    """What an event has the fleet do in a round: the `event_phase` column."""

    NONE = 0
    AHEAD = 1
    SHED = 2
    RECOVERY = 3
    HANDBACK = 4


class PeakEvent(Settings):
    """A request to draw less than the baseline from `start_s` to `end_s`, known `notice_s` ahead."""

    name: str | None = Field(None, min_length=1, max_length=200)
    start_s: Seconds
    end_s: Seconds
    start: str | None = Field(None, min_length=1, max_length=60)
    end: str | None = Field(None, min_length=1, max_length=60)
    """A scenario may give these dates and times instead. They are turned into seconds before the run."""
    reduction_kw: Number | None = Field(None, gt=0, le=1e10)
    reduction_share: Number | None = Field(None, gt=0, le=1)
    notice_s: Seconds = 0.0
    ahead_share: Number = Field(0.25, ge=0, le=10)
    """The most that cooling or heating ahead may add to the baseline."""
    recovery_share: Number = Field(0.1, gt=0, le=10)
    """The most that the recovery may add to the baseline."""
    cancelled_s: Seconds | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_dates(cls, given: object) -> object:
        if not isinstance(given, dict) or (given.get("start") is None and given.get("end") is None):
            return given
        if None in (given.get("start"), given.get("end")) or given.get("start_s") or given.get("end_s"):
            raise ValueError("give either start and end, as dates and times, or start_s and end_s")
        # TOML reads an unquoted date or time as an object.
        return given | {"start": str(given["start"]), "end": str(given["end"]), "start_s": 0, "end_s": 0}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start is None and self.end_s <= self.start_s:
            raise ValueError("end_s must come after start_s: both count from the start of the run")
        if (self.reduction_kw is None) == (self.reduction_share is None):
            raise ValueError("give either reduction_kw, or reduction_share as in 0.4 for 40% of the baseline")
        return self

    @property
    def announced_s(self) -> float:
        # Rounded, so that a notice computed as start_s − now gives exactly `now` here.
        return round(self.start_s - self.notice_s, 6)

    @property
    def over_s(self) -> float:
        """When it ended or was cancelled."""
        return self.end_s if self.cancelled_s is None else min(self.end_s, self.cancelled_s)

    def promised_kw(self, baseline_kw: float) -> float:
        return self.reduction_kw or (self.reduction_share or 0.0) * baseline_kw


def round_start_s(round_number: int, round_s: float) -> float:
    """The round's start, which decides whether it falls within an event. It equals the `time_s` column."""
    return round((round_number - 1) * round_s, 6)


def with_event(events: Sequence[PeakEvent], event: PeakEvent, now_s: float) -> tuple[PeakEvent, ...]:
    """The list once `event` is known, at `now_s`. It takes the place of one with the same name.

    The part of it that lies in the past is cut off. Giving the same event again changes nothing.
    """
    event = _from_now(event, now_s)
    standing = [_from_now(known, now_s) for known in events if known.over_s > now_s]
    if event in standing:
        return tuple(events)
    others = tuple(events) if event.name is None else without_event(events, event.name, now_s)
    return (*others, event) if event.over_s > now_s else others


def without_event(events: Sequence[PeakEvent], name: str, now_s: float) -> tuple[PeakEvent, ...]:
    """The list once the event of this name is cancelled, at `now_s`."""
    kept = []
    for event in events:
        if event.name != name or event.over_s <= now_s:
            kept.append(event)
        elif event.announced_s < now_s:
            kept.append(event.model_copy(update={"cancelled_s": now_s}))
    return tuple(kept)


def _from_now(event: PeakEvent, now_s: float) -> PeakEvent:
    start_s = max(event.start_s, now_s)
    return event.model_copy(update={"start_s": start_s, "notice_s": min(event.notice_s, start_s - now_s)})
