"""Say what a live request asks, and warn when the fleet cannot give it, as when its unit is wrong."""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from fleet_core.loads.parameters import Parameters

_log = logging.getLogger(__name__)

QUIET_S = 30.0
"""After an echo or a warning, the next of its kind waits this long and sums up what came between."""
# No fleet stays this many times above or below its natural draw for long.
_FAR_FROM_NATURAL = 2.0
_REMEDY = "Check the request's unit, and the fleet's size"


class Reach(NamedTuple):
    """What the loads draw on their thermostats in the present weather, and with all of them on."""

    natural_kw: float
    all_on_kw: float

    @classmethod
    def of(cls, loads: Parameters, ambient_c: float) -> Self:
        return cls(loads.natural_kw(ambient_c), float(np.maximum(loads.rated_kw, loads.backup_kw).sum()))

    def doubt_of_setpoint(self, setpoint_kw: float) -> str | None:
        """Why the fleet cannot hold this setpoint. None if it may."""
        if setpoint_kw > self.all_on_kw:
            limit = f"draws about {self.all_on_kw:,.1f} kW with every load on"
        elif is_far_from_natural(setpoint_kw, self.natural_kw):
            limit = f"cannot stay far from {self.natural_kw:,.1f} kW for long in this weather"
        else:
            return None
        return f"asks for {spell_kw(setpoint_kw)}, but the fleet {limit}. {_REMEDY}"

    def doubt_of_shed(self, reduction_kw: float) -> str | None:
        if reduction_kw <= self.natural_kw:
            return None
        return (
            f"asks for {spell_kw(reduction_kw)} less, but the fleet draws only about "
            f"{self.natural_kw:,.1f} kW in this weather. {_REMEDY}"
        )


def is_far_from_natural(power_kw: float, natural_kw: float) -> bool:
    return not natural_kw / _FAR_FROM_NATURAL <= power_kw <= natural_kw * _FAR_FROM_NATURAL


def spell_kw(power_kw: float) -> str:
    return f"{power_kw:,.9g} kW"


class _Span:
    """The count and the range of the setpoints that no line has covered yet."""

    def __init__(self) -> None:
        self.count, self.least_kw, self.most_kw = 0, math.inf, -math.inf

    def add(self, power_kw: float) -> None:
        self.count += 1
        self.least_kw, self.most_kw = min(self.least_kw, power_kw), max(self.most_kw, power_kw)


class SetpointEcho:
    """Covers every setpoint on a topic, in at most one echo and one warning every `QUIET_S`."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._newest_kw: float | None = None
        self._has_news = False
        self._unechoed, self._unchecked = _Span(), _Span()
        self._next_echo_at = self._next_warning_at = -math.inf

    def hear(self, setpoint_kw: float | None) -> None:
        self._newest_kw, self._has_news = setpoint_kw, True
        if setpoint_kw is not None:
            self._unechoed.add(setpoint_kw)
            self._unchecked.add(setpoint_kw)

    def log(self, reach: Callable[[], Reach], now: float) -> None:
        if self._has_news and now >= self._next_echo_at:
            span, self._unechoed = self._unechoed, _Span()
            self._has_news, self._next_echo_at = False, now + QUIET_S
            line = "nothing is asked any more" if self._newest_kw is None else spell_kw(self._newest_kw)
            if span.count > (self._newest_kw is not None):
                line += (
                    f" ({span.count:,} heard since the last line, "
                    f"from {spell_kw(span.least_kw)} to {spell_kw(span.most_kw)})"
                )
            _log.info("Setpoint on %s: %s", self._topic, line)
        if self._unchecked.count and now >= self._next_warning_at:
            span, self._unchecked, fleet = self._unchecked, _Span(), reach()
            if doubt := fleet.doubt_of_setpoint(span.most_kw) or fleet.doubt_of_setpoint(span.least_kw):
                self._next_warning_at = now + QUIET_S
                _log.warning("a setpoint on %s %s", self._topic, doubt)
