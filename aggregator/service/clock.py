"""The two clocks, which say when a round opens and when it closes."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from aggregator.service.hosts import Hosts
from aggregator.service.session import Session
from fleet_wire.mqtt.waiting import IdleTimeout

_log = logging.getLogger(__name__)

TIMEOUT_S, _TIMEOUT_WHILE_LOSING_S = 5.0, 0.5
_STRAIN_TO_WARN = 8
# Less than this may be the scheduler's doing, and not the controller's.
_NOTICEABLE_S = 0.05

Condition = Callable[[], bool]


class Clock(ABC):
    """Waits for the moments of a round. `between` is called whenever it has waited a little."""

    period_s: float | None = None
    """A round's length on the wall clock. None in lockstep."""

    def __init__(self, session: Session, hosts: Hosts, between: Callable[[], None]) -> None:
        self._links, self._losses, self._hosts = session.links, session.losses, hosts
        self._between = between

    @abstractmethod
    def restart(self) -> None:
        """Forget how late the last rounds were."""

    @abstractmethod
    def has_missed(self, round_number: int) -> bool:
        """Whether the loads have run this round without the aggregator."""

    @abstractmethod
    async def await_opening(self, round_number: int) -> None: ...

    @abstractmethod
    async def allow_for_thinking(self, thought_s: float, round_is_open: bool) -> bool:
        """The controller has taken this long. False if that cost the round its deadline."""

    @abstractmethod
    async def await_closing(
        self, is_metered: Condition, is_whole: Condition, heard: Callable[[], int]
    ) -> bool:
        """False if the deadline came before the round was whole. `heard` counts the loads that reported."""

    def note_lateness(self, is_late: bool) -> None:  # noqa: B027 (only a paced clock has a use for it)
        """Whether hosts that are at work missed the deadline."""

    async def until(self, condition: Condition) -> None:
        """Wait without limit. A timeout in `condition` stands still while the broker is away."""
        while not condition():
            await self._links.wait_out_outage()
            await self.idle()

    async def idle(self, longest_s: float = 0.1) -> None:
        await self._links.pause(min(max(longest_s, 0.0), 0.1))
        self._between()


class Lockstep(Clock):
    """A round opens when the last one is whole. Only a real loss makes it wait for a timeout."""

    _short_rounds = 0

    def restart(self) -> None:
        self._short_rounds = 0

    def has_missed(self, round_number: int) -> bool:
        # Hosts can repeat their last round.
        return round_number < self._hosts.furthest_round()

    async def await_opening(self, round_number: int) -> None:
        await self.until(lambda: not self._links.down)

    async def allow_for_thinking(self, thought_s: float, round_is_open: bool) -> bool:
        if thought_s > 1.0:
            # A debugger or native code can stall every thread, and then the broker may have hung up.
            await asyncio.sleep(0.1)
        await self.until(lambda: not self._links.down)
        return True

    async def await_closing(
        self, is_metered: Condition, is_whole: Condition, heard: Callable[[], int]
    ) -> bool:
        await self.until(is_metered)
        timeout = IdleTimeout(_TIMEOUT_WHILE_LOSING_S if self._short_rounds >= 2 else TIMEOUT_S)
        while not (whole := is_whole()) and not timeout.has_expired(heard()):
            await self.idle()
        self._short_rounds = 0 if whole else self._short_rounds + 1
        return whole


class Paced(Clock):
    """Rounds follow the wall clock. Time that is lost to a pause or to overload is not made up."""

    period_s: float

    def __init__(
        self,
        session: Session,
        hosts: Hosts,
        between: Callable[[], None],
        round_s: float,
        speed: float,
    ) -> None:
        super().__init__(session, hosts, between)
        self.period_s, self._speed = round_s / speed, f"--speed {speed:.7g}"
        self._due_at = time.monotonic()
        self._thought_s = 0.0
        self._strain = 0
        self._warned_of: set[str] = set()

    @property
    def _left_s(self) -> float:
        """Until the next round is due, which is also the deadline of the open one."""
        return self._due_at - time.monotonic()

    def restart(self) -> None:
        self._due_at = time.monotonic()

    def has_missed(self, round_number: int) -> bool:
        return round_number <= self._hosts.furthest_round()

    async def await_opening(self, round_number: int) -> None:
        while self._left_s > 0:
            await self.idle(self._left_s)
        while not self._links.down and self._hosts.are_lagging(round_number):
            await self.idle()
        if -self._left_s > self.period_s / 2:
            self.restart()
            self.note_lateness(True)
        self._due_at += self.period_s
        self._thought_s = 0.0

    async def allow_for_thinking(self, thought_s: float, round_is_open: bool) -> bool:
        self._thought_s += thought_s
        if self._left_s > 0 or not self._is_the_controllers_doing():
            return True
        self._warn()
        # The loads still get their whole round.
        self._due_at = time.monotonic() + self.period_s * round_is_open
        self._thought_s = 0.0
        return False

    async def await_closing(
        self, is_metered: Condition, is_whole: Condition, heard: Callable[[], int]
    ) -> bool:
        while not (whole := is_metered() and is_whole()) and self._left_s > 0:
            await self.idle(self._left_s)
        return whole

    def note_lateness(self, is_late: bool) -> None:
        """One late round may be an outage or a hiccup. Many close together are overload."""
        self._strain = max(self._strain + (2 if is_late else -1), 0)
        if is_late and self._strain >= _STRAIN_TO_WARN:
            self._warn()

    def _is_the_controllers_doing(self) -> bool:
        return self._thought_s > max(self.period_s / 2, _NOTICEABLE_S)

    def _warn(self) -> None:
        who, remedy = "the emulator", "use fewer agents or a larger --hub-size"
        if self._is_the_controllers_doing():
            who = "the controller"
            remedy = f"make it quicker (it took {self._thought_s:.3g} s of a round of {self.period_s:.3g} s)"
        self._losses.note(cause := f"{who} cannot keep up with {self._speed}")
        if who not in self._warned_of:
            self._warned_of.add(who)
            _log.warning(
                "%s, which makes messages late and slows the clock: lower --speed, or %s", cause, remedy
            )
