"""One real unit: what its plug and sensor say goes to its guard, and the guard's orders go to the plug."""

import logging
import math
from collections import deque
from collections.abc import Iterator

from fleet_core.loads.states import State
from load_agent.bridge.guard import GuardEvent, Memory, Order, RelayGuard
from load_agent.bridge.profiles import base, plug_of, sensor_of
from load_agent.bridge.profiles.base import Heard, Publication
from load_agent.bridge.readings import PlugMeter, Thermometer
from load_agent.bridge.settings import Device

_log = logging.getLogger(__name__)

_POLLS_A_TIMEOUT = 6
_COMPLAINTS_KEPT = 8
_REASONS = {State.TOO_HOT: "too hot", State.TOO_COLD: "too cold", State.MANUAL: "its owner's wish"}


class Unit:
    """A unit on a plug. It reads no clock and sends nothing itself.

    In a dry run the guard is told that its orders were carried out, so that it shows what it would do next.
    """

    def __init__(self, device: Device, is_live: bool, memory: Memory | None = None) -> None:
        self.device, self.is_live = device, is_live
        self.plug, self._sensor = plug_of(device), sensor_of(device)
        self.guard = RelayGuard(device, memory, bool(self.plug.polls), self.plug.keeps_timer and is_live)
        self.thermometer, self.meter = Thermometer(device, self._sensor.where), PlugMeter(device)
        self.closed: bool | None = None
        """The real relay, as last heard by this process."""
        self.is_leaving = False
        self._topics_saying_offline: set[str] = set()
        self._is_linked = False
        self._poll_s = self._linked_s = self._switched_s = -math.inf
        self._trouble = ""
        self._complaints: deque[str] = deque(maxlen=_COMPLAINTS_KEPT)
        self._retained_closed: bool | None = None
        self._is_retained_online = False

    @property
    def topics(self) -> list[str]:
        return list(self.plug.decoders | self._sensor.decoders)

    @property
    def is_offline(self) -> bool:
        return bool(self._topics_saying_offline)

    def temp_c(self, now_s: float) -> float | None:
        """The temperature to steer by. With none, the guard hands the unit back."""
        return None if self.is_leaving else self.thermometer.temp_c(now_s)

    def set_linked(self, now_s: float, is_linked: bool) -> None:
        """Call it for every new connection, since anything may have been missed before it."""
        self.guard.set_reachable(False)
        self.guard.set_reachable(is_linked and not self.is_offline)
        self._is_linked, self._poll_s = is_linked, now_s
        self._retained_closed, self._is_retained_online = None, False
        if is_linked and self._linked_s == -math.inf:
            self._linked_s = now_s

    def hear(self, topic: str, heard: Heard) -> None:
        # The sensor first: a relay that is heard with no temperature is handed back.
        if topic in self._sensor.decoders:
            for seen in self._sensor.decoders[topic](heard):
                # A retained reading may be old. A retained word that there is none is safe to believe.
                if isinstance(seen, base.Temperature) and (seen.temp_c is None or not heard.retained):
                    self.thermometer.hear(heard.at_s, seen)
        if topic in self.plug.decoders:
            for seen in self.plug.decoders[topic](heard):
                if isinstance(seen, base.Presence):
                    self._hear_presence(topic, heard, seen.online)
                elif not heard.retained:
                    self._hear_plug(heard.at_s, seen)
                elif isinstance(seen, base.RelayState) and not self.plug.polls:
                    self._retained_closed = seen.closed
            # A plug that cannot be asked may never repeat its state, which is current while it is online.
            if self._retained_closed is not None and self._is_retained_online:
                closed, self._retained_closed = self._retained_closed, None
                self._hear_relay(heard.at_s, base.RelayState(closed))

    def polls(self, now_s: float) -> list[Publication]:
        """The questions that are due. None of them switches anything."""
        if now_s < self._poll_s or not self._is_linked:
            return []
        self._poll_s = now_s + self.device.timeout_s / _POLLS_A_TIMEOUT
        return list(dict.fromkeys(self._sensor.polls + self.plug.polls))

    def step(self, now_s: float, wish: bool | None = None) -> Publication | None:
        """The command to send, once the guard's memory is stored."""
        temp_c = self.temp_c(now_s)
        order = self.guard.step(now_s, temp_c, wish)
        self._log_news(now_s)
        if order in (Order.OPEN, Order.CLOSE):
            verb = "switching" if self.is_live else "would switch"
            state = "off" if order is Order.OPEN else "on"
            _log.info("%s: %s %s (%s)", self.device.id, verb, state, self._reason(now_s, temp_c, wish))
        if order is None:
            return None
        if not self.is_live:
            if order is Order.CANCEL_LEASE:
                self.guard.hear_lease_cancelled(is_certain=True)
            else:
                self.guard.hear_relay(now_s, order is Order.CLOSE, answers_open=True)
            return None
        if order is Order.CANCEL_LEASE:
            return self.plug.cancel_lease()
        return self.plug.close() if order is Order.CLOSE else self.plug.open(self.device.lease_length_s)

    def _hear_presence(self, topic: str, heard: Heard, online: bool) -> None:
        (self._topics_saying_offline.discard if online else self._topics_saying_offline.add)(topic)
        self.guard.set_reachable(self._is_linked and not self.is_offline)
        self._is_retained_online = online and heard.retained
        if online and not heard.retained:
            self._poll_s = heard.at_s
            self.guard.hear_plug_return()

    def _hear_plug(self, now_s: float, seen: base.Observation) -> None:
        if isinstance(seen, base.RelayState):
            self._hear_relay(now_s, seen)
        elif isinstance(seen, base.Power):
            self._hear_power(now_s, seen.kw)
        elif isinstance(seen, base.PlugFault):
            self.guard.hear_fault(seen.name)
        elif isinstance(seen, base.LeaseCancelled):
            self.guard.hear_lease_cancelled(seen.is_certain)
        elif isinstance(seen, base.Complaint):
            self._warn_once(seen.text)

    def _warn_once(self, text: str) -> None:
        if text not in self._complaints:
            self._complaints.append(text)
            _log.warning("%s: %s", self.device.id, text)

    def _hear_relay(self, now_s: float, state: base.RelayState) -> None:
        has_switched = self.closed not in (None, state.closed)
        if has_switched:
            self.meter.note_switch(now_s)
            self._switched_s, self._poll_s = now_s, self.meter.settled_s
        is_pretending = not self.is_live and self.closed == state.closed
        self.closed, self._retained_closed = state.closed, None
        # A will can arrive after its device is back.
        self._topics_saying_offline.clear()
        if is_pretending:
            self.guard.hear_relay(now_s, bool(self.guard.memory.closed))
        else:
            self.guard.hear_relay(now_s, *state)

    def _hear_power(self, now_s: float, kw: float | None) -> None:
        was_running = self.meter.is_running
        self.meter.hear(now_s, kw)
        if not self.meter.is_running:
            return
        if was_running is False:
            self.guard.hear_compressor_start(now_s, now_s - self.meter.idle_since_s)
        # A plug that cannot be asked may never repeat its state, but power flows only through a closed relay.
        # Not so just after our own "off", when the meter may lag.
        memory = self.guard.memory
        is_unsure = memory.must_close or not (self.guard.knows_the_relay(now_s) or self.guard.holds_open)
        if not self.plug.polls and is_unsure and now_s >= self.meter.settled_s:
            self._hear_relay(now_s, base.RelayState(closed=True))

    def _reason(self, now_s: float, temp_c: float | None, wish: bool | None) -> str:
        if temp_c is None:
            return "back to its own thermostat"
        rule = self.guard.rule(now_s, temp_c)
        otherwise = "as commanded" if wish is not None else "its plug's state is in doubt"
        return f"{temp_c:.1f} °C, {_REASONS.get(rule, otherwise)}"

    def _log_news(self, now_s: float) -> None:
        for event in self.guard.events:
            level, text = self._describe(event)
            if event is GuardEvent.METER_DIPS:
                self._warn_once(text)
            else:
                _log.log(level, "%s: %s", self.device.id, text)
        self.guard.events.clear()
        # At the start, the first answers take a moment.
        if self._linked_s == -math.inf or now_s < self._linked_s + self.device.timeout_s / _POLLS_A_TIMEOUT:
            return
        trouble = "; ".join(self.troubles(now_s))
        if trouble and trouble != self._trouble:
            _log.warning("%s: %s", self.device.id, trouble)
        elif self._trouble and not trouble:
            _log.info("%s: its readings are sound again", self.device.id)
        self._trouble = trouble

    def troubles(self, now_s: float) -> Iterator[str]:
        """What keeps it from being steered or metered, as phrases for its owner."""
        device = self.device
        if self.is_offline:
            yield "its plug is offline"
        elif not self.guard.knows_the_relay(now_s):
            yield f"its plug is not heard: expected {self.plug.where}"
        if self.guard.fault:
            yield f"its plug reports a fault ({self.guard.fault}), and is not switched on while that stands"
        if problem := self.thermometer.problem(now_s):
            yield f"no temperature ({problem}), which leaves it to its own thermostat"
        if self.meter.is_over_range:
            yield f"its plug measures many times the rated {device.rated_kw:g} kW: check rated_kw"
        if self.closed is False and self.meter.is_running and now_s > self._switched_s + device.timeout_s:
            yield "it draws power though its plug says off: the relay may be stuck"

    def _describe(self, event: GuardEvent) -> tuple[int, str]:
        device = self.device
        return {
            GuardEvent.FOUND_OPEN: (
                logging.WARNING,
                f"its plug is off, and {'will' if self.is_live else 'would'} be taken over "
                f"after a lockout of {device.lockout_s:g} s",
            ),
            GuardEvent.OPENED_BY_A_PERSON: (
                logging.WARNING,
                "switched off by someone else, so it stays off until they switch it on",
            ),
            GuardEvent.CLOSED_BY_A_PERSON: (
                logging.INFO,
                f"switched on by someone else, so it is left on for {device.override_s:g} s",
            ),
            GuardEvent.LEASE_RAN_OUT: (logging.INFO, "its lease ran out, and the plug switched itself on"),
            GuardEvent.OPEN_FAILED: (logging.WARNING, '"off" did not take: its plug is still on'),
            GuardEvent.CLOSE_FAILED: (
                logging.WARNING,
                f'"on" did not take within {device.timeout_s:g} s: it is sent again after a lockout',
            ),
            GuardEvent.CANCEL_UNANSWERED: (
                logging.WARNING,
                "its plug has not confirmed that its timer is cancelled, and may switch itself on",
            ),
            GuardEvent.TRIPPED: (
                logging.WARNING,
                "its plug's own protection switched it off, so it stays off until someone switches it on",
            ),
            GuardEvent.METER_DIPS: (
                logging.WARNING,
                f'its power keeps dipping as if it had stopped. That delays an "off" by at most '
                f"{2 * device.min_on_s:g} s: check rated_kw, and whether the unit is short-cycling",
            ),
        }[event]
