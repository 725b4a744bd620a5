"""The flags that serve the live dashboard, shared by `run` and `aggregator`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from thermofleet.runs.watcher import Watcher
    from thermofleet.scenario.model import Scenario


@dataclass(frozen=True)
class DashboardFlags:
    def default_speed(self, scenario: "Scenario") -> float | None:
        """The pace where --speed is not given. None is lockstep."""
        return None

    @contextmanager
    def serving(self) -> Iterator[list["Watcher"]]:
        """Wraps the run and the printing of its scores."""
        yield []
