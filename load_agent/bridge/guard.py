"""Decides when one relay may be switched. No I/O and no clock: each call is told the time.

A closed relay leaves the unit to its own thermostat, so closed is where every doubt ends.

1. A timer starts when a change is heard, which is never before it happened. Nothing else restarts it,
   except once for a switch that may have gone unheard. So a flapping link delays a switch, but not for good.
2. The relay is opened only if it was lately heard closed, its minimum on-time is over and the rules say so.
3. Once "on" is due or sent, no "off" follows until the relay is heard closed.
4. A lease is renewed only while it surely still runs. Otherwise the renewal might cut a run short.
5. The bridge closes only what it opened. What a person opened stays open, and what they closed is overridden.
6. A lease that is no longer wanted is cancelled, again and again until the plug confirms it.
7. While the plug reports a fault, neither an "on" nor a lease may close it. A relay that tripped stays open.
8. Starts that the meter shows can delay an "off" by at most two minimum on-times.

Messages may be lost, but are taken to keep their order, and to be answered within `timeout_s` if at all.
The caller must store `memory` before it sends an order.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from fleet_core.loads import rules
from fleet_core.loads.states import State
from load_agent.bridge.description import parameters_of
from load_agent.bridge.settings import Device

_RENEW_WITH_SHARE_LEFT = 2 / 3
_CANCELS_PER_TIMEOUT = 12


class Order(Enum):
    """What to send to the plug."""

    OPEN = auto()
    RENEW = auto()
    """The same message as OPEN, to a relay that is open already."""
    CLOSE = auto()
    CANCEL_LEASE = auto()


class GuardEvent(Enum):
    """What the owner should hear of."""

    FOUND_OPEN = auto()
    OPENED_BY_A_PERSON = auto()
    CLOSED_BY_A_PERSON = auto()
    LEASE_RAN_OUT = auto()
    OPEN_FAILED = auto()
    CLOSE_FAILED = auto()
    CANCEL_UNANSWERED = auto()
    TRIPPED = auto()
    METER_DIPS = auto()


@dataclass
class Memory:
    """What must outlive the process. Fields that end in `_s` are times on the caller's clock."""

    closed: bool | None = None
    """As last heard."""
    found_open: bool = False
    """It was open when first heard, and has not been taken over yet."""
    ours: bool = False
    """If it is open, the bridge answers for that."""
    must_close: bool = False
    ours_until_s: float | None = None
    """A relay that closed unasked stays ours this long, in case that was a gateway's stale cache."""
    open_sent_s: float | None = None
    close_sent_s: float | None = None
    """These two are None once answered."""
    lease_until_s: float | None = None
    """The earliest that the plug may close by itself."""
    locked_until_s: float | None = None
    runs_until_s: float | None = None
    manual_until_s: float | None = None
    cancel_until_s: float | None = None
    """The latest that a lease which is no longer wanted may end. None once it is surely cancelled."""
    off_wanted_s: float | None = None
    """Since when the minimum on-time has been holding an "off" back."""
    fault: str | None = None
    """What the plug's own protection reports."""


class RelayGuard:
    """The safety state machine of one relay, around the local rules that emulated loads run."""

    def __init__(
        self, device: Device, memory: Memory | None = None, can_poll: bool = True, keeps_timer: bool = False
    ) -> None:
        """`keeps_timer` says that the plug's timer runs on after its relay is closed."""
        self._device, self._can_poll, self._lease_s = device, can_poll, device.lease_length_s
        self._memory = memory = replace(memory or Memory())
        self._control = control = rules.LocalControl(parameters_of(device))
        control.on[0] = bool(memory.closed)
        control.locked_until_s[0] = _or_long_ago(memory.locked_until_s)
        control.runs_until_s[0] = _or_long_ago(memory.runs_until_s)
        self._heard_s = -math.inf
        self._is_reachable = self._is_in_sync = self._may_have_lost_lease = False
        self._keeps_timer = keeps_timer and self._lease_s is not None
        self._cancels_sent, self._next_cancel_s, self._is_cancel_answered = 0, -math.inf, False
        self.events: list[GuardEvent] = []
        """For the caller to empty."""

    @property
    def memory(self) -> Memory:
        locked_s, runs_s = self._control.locked_until_s.item(), self._control.runs_until_s.item()
        return replace(
            self._memory,
            locked_until_s=locked_s if math.isfinite(locked_s) else None,
            runs_until_s=runs_s if math.isfinite(runs_s) else None,
        )

    @property
    def holds_open(self) -> bool:
        """Whether the relay is, or may be, open by the bridge's doing."""
        memory = self._memory
        return memory.ours and (not memory.closed or memory.open_sent_s is not None)

    @property
    def awaits_cancel(self) -> bool:
        """Whether an unwanted lease may still be running, and the plug has not answered its cancellation."""
        return self._memory.cancel_until_s is not None and not self._is_cancel_answered

    @property
    def fault(self) -> str | None:
        return self._memory.fault

    def knows_the_relay(self, now_s: float) -> bool:
        return self._is_in_sync and (not self._can_poll or now_s - self._heard_s <= self._device.timeout_s)

    def lockout_left_s(self, now_s: float) -> float:
        return float(self._control.lockout_left_s(now_s)[0])

    def min_on_left_s(self, now_s: float) -> float:
        return float(self._control.min_on_left_s(now_s)[0])

    def is_available(self, now_s: float, temp_c: float | None) -> bool:
        """Whether a command would be obeyed now."""
        memory = self._memory
        is_settled = memory.open_sent_s is None if memory.closed else memory.ours and not memory.must_close
        if temp_c is None or memory.fault or not is_settled or not self.knows_the_relay(now_s):
            return False
        return self.rule(now_s, temp_c) is State.AVAILABLE

    def rule(self, now_s: float, temp_c: float) -> State:
        manual = np.array([now_s < _or_long_ago(self._memory.manual_until_s)])
        return State(int(self._control.rule(now_s, np.array([temp_c]), manual)[0]))

    def set_reachable(self, is_reachable: bool) -> None:
        self._is_reachable = is_reachable
        self._is_in_sync &= is_reachable

    def hear_command(self, now_s: float) -> None:
        self._control.hear_command(np.array([0]), now_s)

    def hear_relay(self, now_s: float, closed: bool, answers_open: bool = False) -> None:
        """`answers_open` marks the plug's reply to an "off", which shows that its timer has restarted."""
        self._heard_s, self._is_reachable, self._is_in_sync = now_s, True, True
        if closed:
            self._hear_closed(now_s)
        else:
            self._hear_open(now_s, answers_open)

    def hear_fault(self, fault: str | None) -> None:
        """Call it before `hear_relay` for the same message, so that a trip is not taken for a person."""
        memory = self._memory
        is_new, memory.fault = fault is not None and memory.fault is None, fault
        has_just_closed = memory.close_sent_s is not None or (memory.closed and memory.open_sent_s is None)
        if is_new and has_just_closed:
            # It may have tripped on closing, so it is no longer the bridge's to close.
            memory.ours = memory.must_close = False
            memory.close_sent_s = memory.ours_until_s = None
        if fault is not None:
            memory.found_open = False
        elif not self._keeps_timer:
            memory.cancel_until_s = None

    def hear_plug_return(self) -> None:
        """A plug that has just connected may have restarted, which ends its timer."""
        if self._lease_s is not None and self._can_poll:
            # It may also have come up closed, so the renewal waits until the relay is heard.
            self._may_have_lost_lease, self._is_in_sync = True, False

    def hear_lease_cancelled(self, is_certain: bool) -> None:
        """An answer that may be for another relay of the plug does not end the repeats."""
        memory = self._memory
        if memory.cancel_until_s is not None and self._cancels_sent:
            self._is_cancel_answered, memory.lease_until_s = True, None
            if is_certain:
                memory.cancel_until_s = None

    def hear_compressor_start(self, now_s: float, idle_s: float) -> None:
        """Behind a closed relay, the unit's own thermostat starts runs too. But a meter may also just dip."""
        memory, device = self._memory, self._device
        if not memory.closed or not device.min_on_s:
            return
        if idle_s > device.min_on_s + device.timeout_s:
            memory.off_wanted_s = None
        if memory.off_wanted_s is None or now_s <= memory.off_wanted_s + device.min_on_s:
            self._start_min_on_time(now_s)
        else:
            self.events.append(GuardEvent.METER_DIPS)

    def step(self, now_s: float, temp_c: float | None, wish: bool | None = None) -> Order | None:
        """`wish` is a command that has just come. Without a temperature the unit is handed back."""
        memory = self._memory
        if self._is_overdue(memory.close_sent_s, now_s):
            # It may have closed and tripped, so the next try waits as any start does.
            memory.close_sent_s = None
            self._control.lock_out(now_s)
            self.events.append(GuardEvent.CLOSE_FAILED)
        if memory.cancel_until_s is not None and now_s >= memory.cancel_until_s:
            memory.cancel_until_s = None
        if not self._is_reachable or memory.closed is None:
            return None
        return self._switch(now_s, temp_c, wish) or self._cancel_lease(now_s)

    def _switch(self, now_s: float, temp_c: float | None, wish: bool | None) -> Order | None:
        memory = self._memory
        if memory.closed:
            self._note_whether_off_is_wanted(now_s, temp_c, wish)
            return self._step_closed(now_s, temp_c, wish)
        if memory.found_open and temp_c is not None and not self.lockout_left_s(now_s):
            memory.found_open, memory.ours = False, True
        return self._step_open(now_s, temp_c, wish) if memory.ours and not memory.fault else None

    def _cancel_lease(self, now_s: float) -> Order | None:
        memory = self._memory
        if memory.fault and not memory.closed:
            # A renewal on its way arrives before the cancellation, and is cancelled too.
            memory.open_sent_s = None
            if memory.lease_until_s is not None and memory.cancel_until_s is None:
                self._give_up_lease(now_s)
        # An "off" on its way needs its timer.
        if memory.cancel_until_s is None or memory.open_sent_s is not None or now_s < self._next_cancel_s:
            return None
        if not self._keeps_timer and not self.knows_the_relay(now_s):
            # Such a plug's cancellation is a plain "off", which could cut an unheard run short.
            return None
        if self._cancels_sent == _CANCELS_PER_TIMEOUT and self.awaits_cancel:
            self.events.append(GuardEvent.CANCEL_UNANSWERED)
        self._cancels_sent += 1
        self._next_cancel_s = now_s + self._device.timeout_s / _CANCELS_PER_TIMEOUT
        return Order.CANCEL_LEASE

    def _give_up_lease(self, now_s: float) -> None:
        self._memory.cancel_until_s = now_s + self._device.timeout_s + (self._lease_s or 0.0)
        self._cancels_sent, self._next_cancel_s, self._is_cancel_answered = 0, now_s, False

    def _note_whether_off_is_wanted(self, now_s: float, temp_c: float | None, wish: bool | None) -> None:
        memory = self._memory
        if temp_c is None:
            return
        (min_c,), (max_c,) = self._control.band_c(now_s)
        if not min_c <= temp_c <= max_c:
            wish = bool((temp_c < min_c) == self._control.loads.heats()[0])
        if wish:
            memory.off_wanted_s = None
        elif wish is not None and memory.off_wanted_s is None and self.min_on_left_s(now_s):
            memory.off_wanted_s = now_s

    def _step_closed(self, now_s: float, temp_c: float | None, wish: bool | None) -> Order | None:
        memory = self._memory
        if memory.open_sent_s is not None:
            # No answer: it may be open, with nothing to end that.
            surely_unlocked_s = memory.open_sent_s + self._device.timeout_s + self._device.lockout_s
            memory.must_close |= self._lease_s is None and now_s >= surely_unlocked_s
            return self._close(now_s) if memory.must_close else None
        if not self.knows_the_relay(now_s) or self._should_run(now_s, temp_c, wish):
            return None
        memory.ours, memory.ours_until_s, memory.lease_until_s = True, None, None
        return self._open(now_s, Order.OPEN)

    def _step_open(self, now_s: float, temp_c: float | None, wish: bool | None) -> Order | None:
        memory, timeout_s = self._memory, self._device.timeout_s
        is_known, is_locked = self.knows_the_relay(now_s), self.lockout_left_s(now_s) > 0
        if memory.lease_until_s is not None and now_s >= memory.lease_until_s - timeout_s:
            memory.must_close = True
        if self._lease_s is None and not is_known and now_s - self._heard_s > timeout_s:
            temp_c = None
        if memory.must_close or (not is_locked and self._should_run(now_s, temp_c, wish)):
            # A lease closes an unheard relay by itself, and knows better when.
            return self._close(now_s) if is_known or self._lease_s is None else None
        if self._lease_s is None or not is_known or memory.open_sent_s is not None or self.awaits_cancel:
            return None
        left_s = _or_long_ago(memory.lease_until_s) - now_s
        is_due = left_s <= _RENEW_WITH_SHARE_LEFT * self._lease_s and (temp_c is not None or left_s < 0)
        return self._open(now_s, Order.RENEW) if is_due or self._may_have_lost_lease else None

    def _should_run(self, now_s: float, temp_c: float | None, wish: bool | None) -> bool:
        if temp_c is None:
            return True
        state = np.array([self.rule(now_s, temp_c)], dtype=np.uint8)
        wanted = np.array([bool(self._memory.closed) if wish is None else wish])
        return bool(rules.compressor(state, wanted, self._control.loads.heats())[0])

    def _open(self, now_s: float, order: Order) -> Order:
        # The new lease takes the place of any old one.
        self._memory.open_sent_s, self._memory.cancel_until_s = now_s, None
        if self._lease_s is not None and self._memory.lease_until_s is None:
            self._memory.lease_until_s = now_s + self._lease_s
        return order

    def _close(self, now_s: float) -> Order | None:
        if self._memory.fault or self._memory.close_sent_s is not None or self.lockout_left_s(now_s) > 0:
            return None
        self._memory.must_close, self._memory.close_sent_s = True, now_s
        return Order.CLOSE

    def _hear_closed(self, now_s: float) -> None:
        memory = self._memory
        if not memory.closed:
            self._hear_it_close(now_s)
        elif self._is_overdue(memory.open_sent_s, now_s):
            # The "off" was lost, or it has come and gone unheard.
            self._start_min_on_time(now_s)
            # Hold the next try back even where there is no minimum on-time.
            self._control.runs_until_s[0] = max(self._control.runs_until_s[0], now_s + self._device.timeout_s)
            memory.open_sent_s = memory.close_sent_s = memory.lease_until_s = None
            memory.must_close, memory.ours_until_s = False, now_s + self._device.timeout_s
            self.events.append(GuardEvent.OPEN_FAILED)
            if self._keeps_timer:
                self._give_up_lease(now_s)
        elif memory.open_sent_s is None and now_s >= _or_long_ago(memory.ours_until_s):
            memory.ours, memory.ours_until_s = False, None

    def _hear_it_close(self, now_s: float) -> None:
        memory, was_open = self._memory, self._memory.closed is False
        self._start_min_on_time(now_s)
        if memory.must_close:
            if memory.close_sent_s is None and memory.lease_until_s is not None:
                self.events.append(GuardEvent.LEASE_RAN_OUT)
            memory.ours, memory.open_sent_s = False, None
        elif memory.lease_until_s is not None and now_s >= memory.lease_until_s:
            self.events.append(GuardEvent.LEASE_RAN_OUT)
            memory.ours, memory.open_sent_s = False, None
        elif was_open:
            self.events.append(GuardEvent.CLOSED_BY_A_PERSON)
            memory.manual_until_s = now_s + self._device.override_s
            memory.ours_until_s = now_s + self._device.timeout_s if memory.ours else None
        if self._keeps_timer:
            # A timer left running would undo a person's later "off", even within the lockout.
            self._give_up_lease(now_s)
        else:
            memory.cancel_until_s = None
        if memory.open_sent_s is None:
            memory.lease_until_s = None
        memory.closed, memory.found_open, memory.must_close, memory.close_sent_s = True, False, False, None

    def _hear_open(self, now_s: float, answers_open: bool) -> None:
        memory = self._memory
        if memory.closed is not False:
            self._control.lock_out(now_s)
            if memory.fault and not memory.ours:
                self.events.append(GuardEvent.TRIPPED)
            elif memory.closed is None:
                self.events.append(GuardEvent.FOUND_OPEN)
            elif not memory.ours:
                self.events.append(GuardEvent.OPENED_BY_A_PERSON)
            memory.found_open, memory.closed = memory.closed is None and not memory.fault, False
            memory.open_sent_s = memory.ours_until_s = memory.off_wanted_s = None
            self._next_cancel_s, self._may_have_lost_lease = now_s, False
        elif answers_open and memory.open_sent_s is not None and self._lease_s is not None:
            memory.lease_until_s, memory.open_sent_s = memory.open_sent_s + self._lease_s, None
            self._may_have_lost_lease = False
        elif self._is_overdue(memory.open_sent_s, now_s):
            memory.open_sent_s = None
        if memory.lease_until_s is not None and now_s >= memory.lease_until_s:
            # The plug lost its timer in a restart, or it closed and someone has opened it since.
            self._control.lock_out(now_s)
            memory.lease_until_s, memory.must_close = None, True

    def _start_min_on_time(self, now_s: float) -> None:
        self._control.on = np.array([False])
        self._control.switch(now_s, np.array([True]))

    def _is_overdue(self, sent_s: float | None, now_s: float) -> bool:
        return sent_s is not None and now_s >= sent_s + self._device.timeout_s


def _or_long_ago(time_s: float | None) -> float:
    return -math.inf if time_s is None else time_s
