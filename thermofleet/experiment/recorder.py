"""Write a run's files, from its first line to its summary and its report."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fleet_core.errors import BadInputError, RunFailedError
from thermofleet.inputs.plan import Plan
from thermofleet.report.run_page import StoredRun, run_page
from thermofleet.results.folder import CHECKPOINT, EXTERNAL, REPORT, ROUNDS, SCENARIO, RunFolder
from thermofleet.results.result import Result
from thermofleet.results.summary import summarise
from thermofleet.results.tables import MemoryTables, TableWriter, headers_of
from thermofleet.scenario.files import scenario_toml
from thermofleet.scenario.model import Scenario


class Recorder(TableWriter):
    """Writes a run's folder. `kept` is false where that is a scratch one, which nobody will open."""

    def __init__(
        self, folder: RunFolder, scenario: Scenario, transport: str, broker: str | None, kept: bool = True
    ) -> None:
        super().__init__(folder)
        self.folder, self._stored = folder, scenario
        self._transport, self._broker, self._kept = transport, broker, kept
        self._is_new = False

    @classmethod
    def begin(
        cls, plan: Plan, out: Path | None, transport: str, broker: str | None = None, kept: bool = True
    ) -> "Recorder":
        headers_of(plan.scenario)  # It may refuse, and then no folder is left behind.
        folder = RunFolder.create(out, plan.scenario.name)
        with folder.writing("the run's inputs"):
            recorder = cls(folder, plan.keep_inputs(folder.path), transport, broker, kept)
        recorder._is_new = True
        recorder.save_scenario(plan.scenario)
        recorder.clear_tables()
        recorder.save_summary()
        return recorder

    def clear_tables(self) -> None:
        with self.folder.writing(EXTERNAL):
            (self.folder.path / EXTERNAL).unlink(missing_ok=True)
        for name, header in headers_of(self._stored).items():
            self.folder.replace(name, ",".join(header) + "\n")

    def save_scenario(self, current: Scenario) -> None:
        """Store the scenario with the controller, faults, setpoint changes and events of `current`."""
        signal = self._stored.signal.model_copy(
            update={"changes": current.signal.changes, "events": current.signal.events}
        )
        changes = {"controller": current.controller, "faults": current.faults, "signal": signal}
        self._stored = self._stored.model_copy(update=changes)
        self.folder.replace(SCENARIO, scenario_toml(self._stored))

    def save_summary(self) -> Result:
        summary, columns = summarise(self.folder, self._stored, self._transport, self._broker)
        self.folder.save_summary(summary)
        if self._kept:
            return Result(summary, columns, self.folder.path)
        return Result(summary, columns, None, MemoryTables.copy_of(self.folder))

    def finish(self) -> Result:
        result = self.save_summary()
        if result.summary["complete"]:
            (self.folder.path / CHECKPOINT).unlink(missing_ok=True)
        if self._kept:
            page = run_page(StoredRun(self.folder, self._stored, result.summary))
            self.folder.replace(REPORT, page.html())
        return result

    @contextmanager
    def finishing_on_failure(self) -> Iterator[None]:
        """Leave the rounds so far summarised, whatever ends the run."""
        try:
            yield
        except BaseException as error:
            # The first failure is the one to report: a full disk would only fail again here.
            with suppress(BadInputError, RunFailedError):
                if self._is_new and isinstance(error, RunFailedError) and not self.folder.count_rows(ROUNDS):
                    self.folder.release()
                else:
                    self.finish()
            raise
