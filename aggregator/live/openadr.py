"""Follow an OpenADR server's instructions: their times are the wall clock's, and become the run's."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from aggregator.events import MAX_EVENTS, PeakEvent, round_start_s, with_event, without_event
from aggregator.live.openadr_events import Instruction
from aggregator.live.settings import OpenAdrSettings
from aggregator.live.source import LiveSource
from fleet_core.errors import BadInputError, RunFailedError

if TYPE_CHECKING:
    from aggregator.session import Session

_PREFIX = "openadr:"
_LATEST_S = 1e9
# A shed that is placed this close to where it belongs stays, or every late round would rewrite it.
_SLACK_ROUNDS, _SLACK_S = 2, 2.0


class OpenAdrRequests(LiveSource):
    """Setpoints and increases act as a live setpoint. Levels and decreases become peak events."""

    SAVED = ("instructions",)

    def __init__(self, settings: OpenAdrSettings, round_s: float) -> None:
        self._settings, self._round_s, self.speed = settings, round_s, 1.0
        self.instructions: list[Instruction] = []
        """What the server last said. They hold while it cannot be reached."""
        self._power_kw: float | None = None

    def state(self) -> dict[str, Any]:
        return {"instructions": [list(one) for one in self.instructions]}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.instructions = [Instruction(*one) for one in state["instructions"]]

    def start(self, session: "Session", speed: float | None) -> None:
        from aggregator.live.ven import Ven

        assert speed is not None
        self.speed = speed
        ven = Ven(self._settings, lambda told: setattr(self, "instructions", told), lambda: self._power_kw)
        session.links.start_task(ven.serve())

    def note_power(self, power_kw: float) -> None:
        self._power_kw = power_kw

    def setpoint_kw(self, round_number: int, baseline_kw: float) -> float | None:
        now = time.time()
        for one in self.instructions:
            if one.start <= now < one.end and (
                one.kind == "setpoint_kw" or (one.kind == "delta_kw" and one.value > 0)
            ):
                return one.value + baseline_kw * (one.kind == "delta_kw")
        return None

    def events(self, known: tuple[PeakEvent, ...], round_number: int) -> tuple[PeakEvent, ...]:
        now, now_s = time.time(), round_start_s(round_number, self._round_s)
        sheds = (self._shed(one, now, now_s) for one in self.instructions if one.end > now)
        wanted = {shed.name: shed for shed in sheds if shed is not None}
        slack_s = _SLACK_ROUNDS * self._round_s + _SLACK_S * self.speed
        ours = [one for one in known if one.name and one.name.startswith(_PREFIX)]
        for placed in ours:
            shed = wanted.get(placed.name)
            if shed is not None and placed.cancelled_s is None and _agree(placed, shed, now_s, slack_s):
                del wanted[placed.name]
            elif shed is None and placed.name and placed.over_s > now_s + self._round_s:
                known = without_event(known, placed.name, now_s)
        for shed in wanted.values():
            known = with_event(known, shed, now_s)
        if len(known) > MAX_EVENTS:
            raise RunFailedError(
                f"a run holds at most {MAX_EVENTS:,} events, and this one is full: start another"
            )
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


def _agree(placed: PeakEvent, wanted: PeakEvent, now_s: float, slack_s: float) -> bool:
    return (
        (placed.reduction_kw, placed.reduction_share) == (wanted.reduction_kw, wanted.reduction_share)
        and abs(max(placed.start_s, now_s) - wanted.start_s) <= slack_s
        and abs(placed.end_s - wanted.end_s) <= slack_s
    )


def check_openadr(settings: OpenAdrSettings, speed: float | None) -> None:
    """Refuse, before anything starts, what could only fail later."""
    if speed is None:
        raise BadInputError("OpenADR events come by the wall clock, which lockstep lacks: give --speed 1")
    try:
        from aggregator.live.ven import tls_context
    except ModuleNotFoundError as error:
        raise BadInputError(
            f"OpenADR needs {error.name}, which is not installed: in the checkout, pip install '.[openadr]'"
        ) from error
    tls_context(settings)
