"""How a progress bar or a dashboard follows a run, and steers it between rounds."""

from pathlib import Path

from aggregator.estimation.state_estimate import StateEstimate
from thermofleet.results.records import RoundRecord
from thermofleet.scenario.model import Scenario


class Watcher:
    """Follows a run. Override what you need, and keep it quick: it is called on the run's own thread."""

    def began(self, folder: Path | None, scenario: Scenario) -> None:
        """The run's folder exists, if it has one. In a resumed run it already holds rounds."""

    def connecting(self, known_loads: int, wanted_loads: int) -> None:
        """The aggregator is still learning the fleet."""

    def paused(self) -> bool:
        """While this is true, no round opens. Only runs over MQTT ask."""
        return False

    def amend(self, scenario: Scenario, next_round: int) -> Scenario:
        """The scenario from `next_round` on. Only its faults, changes and events may differ, from then on."""
        return scenario

    def recorded(self, record: RoundRecord, estimate: StateEstimate) -> None:
        """A round's rows are on disk. Copy what you keep of `estimate`."""
