"""What every source of live requests offers, and the one that replays a recording of another."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence

from aggregator.dispatch.events import PeakEvent
from aggregator.dispatch.live.echo import Reach
from fleet_core.stateful import Stateful

WallClock = Callable[[], float]
"""Gives the seconds since 1970. A source is handed one, and reads no clock of its own."""
Change = tuple[int, float | None]
"""From this round on, this setpoint in kW is asked. None asks for nothing."""


class LiveSource(Stateful, ABC):
    """Hears requests as they come. The run asks it once before each round, so a round's request is fixed."""

    @abstractmethod
    def setpoint_kw(self, round_number: int, baseline_kw: float) -> float | None:
        """None if no setpoint is in force."""

    def events(self, known: tuple[PeakEvent, ...], round_number: int) -> tuple[PeakEvent, ...]:
        """The run's peak events from this round on."""
        return known

    def echo(self, reach: Callable[[], Reach]) -> None:
        """Log what is newly asked, and warn of what is out of the fleet's reach."""

    def note_power(self, power_kw: float) -> None:
        """What the fleet drew in the newest round that is metered."""


class Recording(LiveSource):
    """The setpoints that an earlier run was asked for."""

    def __init__(self, changes: Sequence[Change]) -> None:
        self._changes = changes

    def setpoint_kw(self, round_number: int, baseline_kw: float) -> float | None:
        begun = bisect_right(self._changes, round_number, key=lambda change: change[0])
        return self._changes[begun - 1][1] if begun else None
