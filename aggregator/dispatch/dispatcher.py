"""Turn each round's request into the controller's target. Peak events replace it, and the governor eases it.

In an event the fleet charges ahead (pre-cools or pre-heats), sheds, recovers, and is handed back to its
thermostats. Where events overlap, shedding takes priority over charging, charging over recovery, and the
largest reduction over smaller ones.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from aggregator.dispatch.events import PeakEvent, Phase
from aggregator.dispatch.governor import Governor
from aggregator.dispatch.setpoints import Request
from aggregator.estimation.battery import Battery
from fleet_core.stateful import Stateful

# The values below are design choices, with no published source.
LONGEST_AHEAD_S = 2 * 3600.0
"""Charging starts no earlier than this before a shed, since energy stored earlier would leak away."""
LONGEST_RECOVERY_S = 12 * 3600.0
"""A recovery ends after this long even if the fleet has not regained its charge."""
HANDBACK_S = 3600.0
"""For this long after a recovery the fleet's power is capped, to prevent a rebound.

Commands stop loads short of their bands' edges. Back on their thermostats, they all run longer at once.
"""
# The share of a shed's energy that is stored ahead. The recovery makes up the rest, so the extra draw and
# the discomfort are split between before and after.
_STORED_AHEAD_SHARE = 0.5
# A recovery's extra power is _LEAST_TAPER of its full value at the goal, plus 1 for each _TAPER_SHARE of the
# capacity still lacking, up to the full value. The taper softens the end, and the floor ensures an end.
_TAPER_SHARE, _LEAST_TAPER = 0.5, 0.4
# A recovery is not judged complete while fewer than this share of the loads heard in the event still report.
_LEAST_HEARD_SHARE = 0.5
# A recovery's goal is rescaled only if the reporting part of the fleet changes by more than this share,
# so that a few lost reports do not move it.
_FEW_LOADS_SHARE = 0.2
# If the natural draw has changed by more than this share since the event began, the weather has changed,
# and the earlier charge may be out of reach.
_OTHER_WEATHER_SHARE = 0.2
# However poor the forecast, a shed aims deeper by no more than this share of its promise.
_MOST_MARGIN_SHARE = 0.2
# Powers are rounded to a watt.
_DECIMALS = 3


class Dispatch(NamedTuple):
    """What is asked in one round, and the target that the controller gets."""

    request: Request
    target_kw: float
    phase: Phase = Phase.NONE


class Dispatcher(Stateful):
    """Gives each round its dispatch. `events` may be replaced between rounds.

    With `goal_follows_duty`, a recovery's goal falls as the weather lets the loads run less. Runs without a
    forecast keep the fixed goal, with which their stored results were made.
    """

    SAVED = (
        "_governor",
        "_recovery_share",
        "_recovery_ends_s",
        "_usual_kwh",
        "_usual_heard_share",
        "_usual_natural_kw",
        "_most_heard_share",
    )

    def __init__(self, round_s: float, is_governed: bool, goal_follows_duty: bool = False) -> None:
        self.events: Sequence[PeakEvent] = ()
        self._goal_follows_duty = goal_follows_duty
        self._governor, self._is_governed = Governor(round_s), is_governed
        self._recovery_share = self._most_heard_share = 0.0
        # The battery as the event began. The last two are 0 if no load was heard then.
        self._usual_kwh = self._usual_heard_share = self._usual_natural_kw = 0.0
        self._recovery_ends_s = -HANDBACK_S  # so long ago that no handback is due

    def dispatch(
        self,
        time_s: float,
        request: Request,
        battery: Battery,
        natural_draw_kw: Callable[[], float],
        baseline_error_kw: Callable[[], float] = lambda: 0.0,
    ) -> Dispatch:
        """Call it once for each round, in order. A shed aims deeper by the baseline's known error."""
        phase, event = self._phase(time_s, request.baseline_kw, battery)
        if request.is_live and phase != Phase.SHED:
            phase, event = Phase.NONE, None
        if phase == Phase.NONE and request.released and 0 <= time_s - self._recovery_ends_s < HANDBACK_S:
            self._governor.look_away()
            return self._handback(request, battery, natural_draw_kw())
        if phase == Phase.NONE and not self._is_governed:
            self._governor.look_away()
            return Dispatch(request, request.setpoint_kw)
        natural_kw, lasts_s, margin_kw = round(natural_draw_kw(), _DECIMALS), 0.0, 0.0
        self._governor.observe(battery, natural_kw)
        if event is not None and phase == Phase.SHED:
            promised_kw = event.promised_kw(request.baseline_kw)
            setpoint_kw = max(request.baseline_kw - promised_kw, 0.0)
            margin_kw = min(baseline_error_kw(), _MOST_MARGIN_SHARE * promised_kw)
            lasts_s = event.end_s - time_s
        elif event is not None:
            setpoint_kw = natural_kw + _ahead_kw(event, request.baseline_kw, natural_kw)
        elif phase == Phase.RECOVERY:
            setpoint_kw = natural_kw * (1.0 + self._recovery_share * self._recovery_effort(battery))
        else:
            setpoint_kw = natural_kw if request.released else request.setpoint_kw
        aim_kw = max(setpoint_kw - round(margin_kw, _DECIMALS), 0.0)
        eased_kw = self._governor.eased_kw(aim_kw - natural_kw, battery, lasts_s)
        is_eased = eased_kw != aim_kw - natural_kw and (self._is_governed or phase == Phase.AHEAD)
        target_kw = round(natural_kw + eased_kw, _DECIMALS) if is_eased else aim_kw
        if (all_on_kw := battery.all_on_kw) is not None and (self._is_governed or phase != Phase.SHED):
            target_kw = min(target_kw, max(all_on_kw, natural_kw))
        if phase == Phase.NONE:
            return Dispatch(request, request.setpoint_kw if request.released else target_kw)
        # Nobody requested the charging or the recovery, so they are scored against the eased target.
        return Dispatch(
            Request(setpoint_kw if phase == Phase.SHED else target_kw, request.baseline_kw), target_kw, phase
        )

    def _phase(self, time_s: float, baseline_kw: float, battery: Battery) -> tuple[Phase, PeakEvent | None]:
        live = [event for event in self.events if _ahead_from_s(event) <= time_s < event.over_s]
        if live:
            event = max(live, key=lambda one: (time_s >= one.start_s, one.promised_kw(baseline_kw)))
            if time_s >= self._recovery_ends_s:
                self._usual_kwh, self._usual_heard_share = battery.stored_kwh, battery.heard_share
                self._usual_natural_kw, self._most_heard_share = battery.natural_kw, 0.0
            self._most_heard_share = max(self._most_heard_share, battery.heard_share)
            self._recovery_share, self._recovery_ends_s = event.recovery_share, time_s + LONGEST_RECOVERY_S
            return Phase.SHED if time_s >= event.start_s else Phase.AHEAD, event
        if time_s < self._recovery_ends_s and self._has_recovered(battery):
            self._recovery_ends_s = time_s
        return Phase.RECOVERY if time_s < self._recovery_ends_s else Phase.NONE, None

    def _handback(self, request: Request, battery: Battery, natural_kw: float) -> Dispatch:
        """Steer the fleet only in rounds that it begins above the recovery's limit, or under offsets."""
        cap_kw = round(natural_kw * (1.0 + self._recovery_share), _DECIMALS)
        if battery.power_kw > cap_kw * battery.heard_share or battery.withheld_kwh > 0:
            request = Request(cap_kw, request.baseline_kw)
        return Dispatch(request, request.setpoint_kw, Phase.HANDBACK)

    def _has_recovered(self, battery: Battery) -> bool:
        """Whether the charge is what it was before the event.

        The charge that thermostats hold depends on the weather. If that has changed, mid-band is enough.
        Offsets must be gone too: they would all end together, and even a small one starts many units.
        """
        if not self._hears_enough(battery) or battery.withheld_kwh > 0:
            return False
        usual_kw, usual_kwh = self._usual_natural_kw * self._heard_ratio(battery), self._goal_kwh(battery)
        is_other_weather = usual_kw > 0 and abs(battery.natural_kw / usual_kw - 1) > _OTHER_WEATHER_SHARE
        return battery.stored_kwh >= (min(usual_kwh, 0.0) if is_other_weather else usual_kwh)

    def _hears_enough(self, battery: Battery) -> bool:
        """Whether enough loads report to judge the charge. The battery leaves out those written off."""
        return battery.capacity_kwh > 0 and battery.heard_share >= _LEAST_HEARD_SHARE * self._most_heard_share

    def _heard_ratio(self, battery: Battery) -> float:
        """The share of the fleet that reports now, divided by the share that did before the event."""
        return battery.heard_share / self._usual_heard_share if self._usual_heard_share else 1.0

    def _goal_kwh(self, battery: Battery) -> float:
        """The charge before the event, scaled to the loads that are heard if many came or went."""
        ratio = self._heard_ratio(battery)
        goal_kwh = self._usual_kwh * (ratio if abs(ratio - 1) > _FEW_LOADS_SHARE else 1.0)
        if not self._goal_follows_duty:
            return goal_kwh
        # A room's air changes fastest just after a switch. So the less its unit runs, the more of each
        # cycle it spends near the edge at which the unit starts, and the less charge its thermostat holds.
        # From a summer afternoon to dawn, the default houses lose 0.9 in duty and 0.9 of their capacity.
        lost_duty = max(self._usual_natural_kw * ratio - battery.natural_kw, 0.0) / battery.rated_kw
        return goal_kwh - lost_duty * battery.capacity_kwh

    def _recovery_effort(self, battery: Battery) -> float:
        """1 while the fleet is far below its earlier charge, unheard or under offsets, and less near it."""
        if not self._hears_enough(battery) or battery.withheld_kwh > 0:
            return 1.0
        lacking_kwh = self._goal_kwh(battery) - battery.stored_kwh
        return min(_LEAST_TAPER + lacking_kwh / (_TAPER_SHARE * battery.capacity_kwh), 1.0)


def _ahead_from_s(event: PeakEvent) -> float:
    return max(event.announced_s, event.start_s - LONGEST_AHEAD_S) if event.ahead_share else event.start_s


def _ahead_kw(event: PeakEvent, baseline_kw: float, natural_kw: float) -> float:
    ahead_s = event.start_s - max(_ahead_from_s(event), 0.0)
    wanted_kw = _STORED_AHEAD_SHARE * event.promised_kw(baseline_kw) * (event.end_s - event.start_s) / ahead_s
    return min(wanted_kw, event.ahead_share * natural_kw)
