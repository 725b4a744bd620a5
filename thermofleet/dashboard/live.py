"""Where the run's thread and the server's thread meet. Each holds the lock only to swap or copy values."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from aggregator.estimation.state_estimate import StateEstimate
from thermofleet.dashboard.grid import LoadGrid
from thermofleet.dashboard.steering import Change, SteeringRefusedError, steered
from thermofleet.experiment.watcher import Watcher
from thermofleet.report.history import LoadHistory
from thermofleet.results.records import ExternalRow, RoundRecord
from thermofleet.scenario.model import Scenario

Status = Literal["starting", "connecting", "running", "paused", "finished"]
ENDLESS_ROUNDS_SHOWN = 20_000


def most_rounds_shown(scenario: Scenario) -> int | None:
    """A run with no fixed end shows only its newest rounds, so that memory stays flat."""
    return ENDLESS_ROUNDS_SHOWN if scenario.run.endless else None


@dataclass(frozen=True)
class Moment:
    """The run's status at one instant. `scenario` already holds the changes that wait for `next_round`."""

    status: Status
    folder: Path | None
    scenario: Scenario | None
    next_round: int
    connected_loads: int
    paused: bool


class LiveRun(Watcher):
    """The run as the dashboard sees it, with the changes that wait for its next round."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._grid = LoadGrid()
        self.external: Sequence[ExternalRow] = ()
        """Of the newest round. It is replaced whole, so it is read without the lock."""
        self._stage: Status = "starting"
        self._folder: Path | None = None
        self._running: Scenario | None = None
        self._upcoming: Scenario | None = None
        self._waiting = Change()
        self._next_round, self._connected_loads, self._paused = 1, 0, False

    # Called on the run's thread.

    def began(self, folder: Path | None, scenario: Scenario) -> None:
        with self._lock:
            self._stage, self._folder = "connecting", folder
            self._running = self._upcoming = scenario
            self._grid = LoadGrid(most_rounds_shown(scenario), scenario.fleet.kind_labels())

    def connecting(self, known_loads: int, wanted_loads: int) -> None:
        self._connected_loads = known_loads

    def paused(self) -> bool:
        return self._paused

    def amend(self, scenario: Scenario, next_round: int) -> Scenario:
        with self._lock:
            if self._waiting != Change():
                scenario = steered(scenario, self._waiting, next_round)
            self._running = self._upcoming = scenario
            self._stage, self._waiting, self._next_round = "running", Change(), next_round + 1
        return scenario

    def recorded(self, record: RoundRecord, estimate: StateEstimate) -> None:
        with self._lock:
            self._grid.add(record, estimate)
            self._connected_loads = record.row.loads
            self.external = record.external

    def finished(self) -> None:
        with self._lock:
            self._stage, self._paused, self._upcoming = "finished", False, self._running

    # Called on the server's thread.

    def moment(self) -> Moment:
        with self._lock:
            return self._moment()

    def steer(self, change: Change, rounds_on_disk: int) -> Moment:
        """Raises RefusedError, and changes nothing, unless all of `change` can be done."""
        with self._lock:
            if self._running is None:
                raise SteeringRefusedError("the run has not begun: try again in a moment")
            # A resumed run has rounds from before this process.
            next_round = rounds_on_disk + 1 if self._stage == "connecting" else self._next_round
            if self._stage == "finished" or next_round > self._running.run.rounds:
                raise SteeringRefusedError("the run is over: start another to steer it")
            waiting = self._waiting.then(change)
            self._upcoming = steered(self._running, waiting, next_round)
            self._waiting, self._next_round = waiting, next_round
            self._paused = self._paused if change.paused is None else change.paused
            return self._moment()

    def cells(self) -> dict[str, Any]:
        with self._lock:
            return self._grid.cells()

    def reported_history(self, load_id: str, after_round: int = 0) -> LoadHistory | None:
        with self._lock:
            return self._grid.history(load_id, after_round)

    def _moment(self) -> Moment:
        status: Status = "paused" if self._paused else self._stage
        return Moment(
            status, self._folder, self._upcoming, self._next_round, self._connected_loads, self._paused
        )
