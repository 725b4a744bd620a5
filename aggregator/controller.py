"""The interface between the round engine and a controller. Controllers do no I/O and read no clock."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from aggregator.estimation.battery import Battery
from aggregator.estimation.estimate import NO_ESTIMATE, Estimate
from aggregator.settings import ControllerSettings
from fleet_core import draws
from fleet_core.arrays import ABSENT, Bools, Floats, Keys
from fleet_core.loads.parameters import Accepts, Parameters
from fleet_wire.protocol.tables import Reports


@dataclass(frozen=True)
class View:
    """All that a controller may know. Its arrays are read-only, and reused: copy what you keep.

    Arrays have an entry for each load. Loads keep their positions; one that joins late is appended.
    """

    round: int
    round_s: float
    lockout_s: float
    seed: int
    settings: ControllerSettings
    ambient_c: float
    setpoint_kw: float | None
    """This round's setpoint. With `controller.governor` it is the eased target.

    `learn` always has it. In `decide` it is None, unless `signal.known` is "before" or an event is on.
    """
    last_setpoint_kw: float | None
    """The setpoint of the last round that the aggregator closed. None at first."""
    ids: NDArray[np.object_]
    keys: Keys
    loads: Parameters
    """From each load's `info` message."""
    reports: Reports
    """Each load's newest report. Its `round` is 0 if none has come yet."""
    arrivals: Reports
    """The reports that came during the last closed round, late ones too, sorted by load and round."""
    written_off: Bools
    """The loads that have been silent for longer than `controller.write_off_s`."""
    battery: Battery = Battery()  # noqa: RUF009 (frozen)
    """The fleet as a battery, as the round opened."""
    estimate: Estimate = NO_ESTIMATE
    """Each load's state, charge, power and timers, worked out from whatever it has reported."""
    event_phase: int = 0
    """0 outside a peak event, 1 ahead of it, 2 in its shed, 3 in its recovery, and 4 in the hour after."""

    def uniform(self, purpose: str) -> Floats:
        """A draw from [0, 1) for each load, which replays from the seed."""
        return draws.uniform(self.seed, self.keys, self.round, f"controller/{purpose}")


@dataclass(frozen=True)
class Decision:
    """A controller's answer for one round."""

    on: NDArray[Any] = ABSENT
    """The command for each switched load. It may be left out if `offset_c` is given."""
    send: Bools | None = None
    """Which loads are sent their command. None means all."""
    relaxed: Floats | None = None
    """The probabilities from which `on` was drawn, if it was drawn."""
    offset_c: Floats | float | None = None
    """A shift of the setpoint for each load that takes offsets, or one for all. Positive means less power."""


class Controller(ABC):
    """Chooses each round's commands. It is built with `controller.options` as keyword arguments."""

    fractional: ClassVar[bool] = False
    """Whether commands may lie between off and on, which only `simulate` can carry out."""
    sends_only: ClassVar[Accepts | None] = None
    """The one kind of command that it sends, if so. A fleet that takes none is then refused at once."""

    @abstractmethod
    def decide(self, view: View) -> Decision | Bools | None:
        """Open a round: a command for each load, or None to send none."""

    def learn(self, view: View) -> None:  # noqa: B027 (optional by design)
        """Close a round: `view` now holds its setpoint and the reports that arrived."""

    def believed_kw(self, view: View) -> float:
        """Estimate the fleet's power in the round that `learn` just closed, for the `believed_kw` column."""
        if view.estimate.any_tracked:
            return float(view.estimate.power_kw.sum())
        return float(view.reports.power_kw()[~view.written_off].sum())
