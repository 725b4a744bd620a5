"""A unit that reports by its own clock and when it starts or stops, and not in every round."""

import math
from typing import Any

from load_agent.bridge.member import Member
from load_agent.bridge.unit import Unit


class RareMember(Member):
    """The member for a device with `report_every_s`. Its reports name no round, so it times none."""

    def __init__(self, unit: Unit) -> None:
        super().__init__(unit)
        self._next_s = -math.inf
        self._said_running: bool | None = None

    def announce(self) -> None:
        self._next_s = -math.inf

    def take_reports(self, now_s: float) -> list[dict[str, Any]]:
        unit = self.unit
        is_closed, power_kw = unit.closed is not False, unit.meter.power_kw(now_s)
        is_running = self._is_running(is_closed, power_kw)
        has_news = unit.device.report_on_change and is_running != self._said_running
        if not (has_news or now_s >= self._next_s) or not self.can_report(now_s):
            return []
        if now_s >= self._next_s:
            self._next_s = now_s + unit.device.report_every_s
        self._said_running = is_running
        return [self._report(now_s, self._is_available(now_s), is_closed, power_kw, power_kw)]

    def _begin_round(self, now_s: float, number: int, start_s: float) -> None:
        """No round is measured."""


def member_for(unit: Unit) -> Member:
    return RareMember(unit) if unit.device.report_every_s else Member(unit)
