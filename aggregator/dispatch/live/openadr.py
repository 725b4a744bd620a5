"""Follow an OpenADR server's instructions: their times are the wall clock's, and become the run's."""

import logging
from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

from aggregator.dispatch.events import PeakEvent, round_start_s, with_event, without_event
from aggregator.dispatch.live.echo import QUIET_S, Reach
from aggregator.dispatch.live.openadr_events import Instruction
from aggregator.dispatch.live.source import LiveSource, WallClock

_log = logging.getLogger(__name__)

_PREFIX = "openadr:"
_LATEST_S = 1e9
# A shed that is placed this close to where it belongs stays, or every late round would rewrite it.
_SLACK_ROUNDS, _SLACK_S = 2, 2.0
# Only the next sheds join the run's events. Later ones follow as these finish.
_MOST_SHEDS_AHEAD = 100


class OpenAdrRequests(LiveSource):
    """Setpoints and increases act as a live setpoint. Levels and decreases become peak events."""

    SAVED = ("instructions",)

    def __init__(self, round_s: float, clock: WallClock) -> None:
        self._round_s, self._clock, self.speed = round_s, clock, 1.0
        self.instructions: list[Instruction] = []
        """What the server last said. They hold while it cannot be reached."""
        self.power_kw: float | None = None
        self._checked: set[Instruction] = set()
        self._quiet_until = 0.0

    def state(self) -> dict[str, Any]:
        return {"instructions": [list(one) for one in self.instructions]}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.instructions = [Instruction(*one) for one in state["instructions"]]

    def hear(self, instructions: list[Instruction]) -> None:
        self.instructions = instructions

    def echo(self, reach: Callable[[], Reach]) -> None:
        """Each event is logged as it arrives. Here its intervals meet the fleet's reach."""
        now = self._clock()
        unchecked = [one for one in self.instructions if one.end > now and one not in self._checked]
        if not unchecked or now < self._quiet_until:
            return
        self._checked, fleet = set(self.instructions), reach()
        if doubts := [(one.name, doubt) for one in unchecked if (doubt := _doubt(one, fleet))]:
            self._quiet_until = now + QUIET_S
            more = f" ({len(doubts) - 1:,} more intervals are out of reach too)" if doubts[1:] else ""
            _log.warning("OpenADR interval %s %s%s", *doubts[0], more)

    def note_power(self, power_kw: float) -> None:
        self.power_kw = power_kw

    def setpoint_kw(self, round_number: int, baseline_kw: float) -> float | None:
        now = self._clock()
        for one in self.instructions:
            if one.start <= now < one.end and (
                one.kind == "setpoint_kw" or (one.kind == "delta_kw" and one.value > 0)
            ):
                return one.value + baseline_kw * (one.kind == "delta_kw")
        return None

    def events(self, known: tuple[PeakEvent, ...], round_number: int) -> tuple[PeakEvent, ...]:
        now, now_s = self._clock(), round_start_s(round_number, self._round_s)
        to_come = sorted((one for one in self.instructions if one.end > now), key=lambda one: one.start)
        sheds = filter(None, (self._shed(one, now, now_s) for one in to_come))
        wanted = {shed.name: shed for shed in islice(sheds, _MOST_SHEDS_AHEAD)}
        slack_s = _SLACK_ROUNDS * self._round_s + _SLACK_S * self.speed
        ours = [one for one in known if one.over_s > now_s - slack_s and (one.name or "").startswith(_PREFIX)]
        for placed in ours:
            shed = wanted.get(placed.name)
            if shed is not None and placed.cancelled_s is None and _agree(placed, shed, now_s, slack_s):
                del wanted[placed.name]
            elif shed is None and placed.name and placed.over_s > now_s + self._round_s:
                known = without_event(known, placed.name, now_s)
        for shed in wanted.values():
            known = with_event(known, shed, now_s)
        return known

    def _shed(self, one: Instruction, now: float, now_s: float) -> PeakEvent | None:
        start_s, end_s = (
            round(min(now_s + max(moment - now, 0.0) * self.speed, _LATEST_S), 3)
            for moment in (one.start, one.end)
        )
        share, reduction_kw = (one.value, 0.0) if one.kind == "shed_share" else (0.0, -one.value)
        if one.kind == "setpoint_kw" or max(share, reduction_kw) <= 0 or end_s <= start_s:
            return None
        return PeakEvent(
            name=_PREFIX + one.name,
            start_s=start_s,
            end_s=end_s,
            reduction_kw=reduction_kw or None,
            reduction_share=share or None,
            notice_s=min(one.notice_s * self.speed, _LATEST_S),
        )


def _doubt(one: Instruction, fleet: Reach) -> str | None:
    if one.kind == "setpoint_kw":
        return fleet.doubt_of_setpoint(one.value)
    if one.kind == "delta_kw" and one.value > 0:
        return fleet.doubt_of_setpoint(fleet.natural_kw + one.value)
    return fleet.doubt_of_shed(-one.value) if one.kind == "delta_kw" else None


def _agree(placed: PeakEvent, wanted: PeakEvent, now_s: float, slack_s: float) -> bool:
    return (
        (placed.reduction_kw, placed.reduction_share) == (wanted.reduction_kw, wanted.reduction_share)
        and abs(max(placed.start_s, now_s) - wanted.start_s) <= slack_s
        and abs(placed.end_s - wanted.end_s) <= slack_s
    )
