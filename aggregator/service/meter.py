"""Where a round's true power comes from. Meters write into its `PendingRound`, never into a view.

In memory the emulator's reading is entered at once. Over MQTT there are two meters: the rig for
emulated loads, and their own reports for external devices.
"""

from abc import ABC, abstractmethod

from aggregator.pending_round import PendingRound
from fleet_wire.faults.channel import Transmission
from fleet_wire.protocol.inbox import Expected
from fleet_wire.protocol.tables import Commands


class Meter(ABC):
    """Measures some of the fleet's loads, from the load's side."""

    @abstractmethod
    def expect(self, pending: PendingRound, commands: Transmission[Commands]) -> None:
        """The round's commands have been sent."""

    @abstractmethod
    def awaits(self, pending: PendingRound) -> bool:
        """Whether a reading of this round may still come, so that it cannot be scored yet."""


class Rig(Meter):
    """The meter of the emulated loads, which also tells their hosts when to run a round."""

    saved_round = 0
    """Hosts may forget their readings up to this round."""
    expected_reports = Expected()
    """What the hosts that have finished the newest round put on the wire in it."""

    @abstractmethod
    def start(self) -> None:
        """Begin to listen to hosts, and to answer them."""

    @abstractmethod
    def begin_round(self, pending: PendingRound) -> None:
        """The round has opened, and none of its commands is sent yet."""

    @abstractmethod
    def stop(self, failure: str | None = None) -> None:
        """Tell the hosts that the run is over."""
