"""Write a run's files, from its first line to its summary and its report."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from fleet_core.errors import BadInputError, RunFailedError
from thermofleet.inputs.plan import Plan
from thermofleet.report.run_page import StoredRun, run_page
from thermofleet.runs.folder import CHECKPOINT, LOADS, NETWORK, REPORT, ROUNDS, SCENARIO, TRACES, RunFolder
from thermofleet.runs.records import LOAD_COLUMNS, NETWORK_COLUMNS, TRACE_COLUMNS, RoundRecord, RoundRow
from thermofleet.runs.result import Result
from thermofleet.runs.summary import summarise
from thermofleet.scenario.files import scenario_toml
from thermofleet.scenario.model import Scenario

_HEADERS = {ROUNDS: RoundRow._fields, NETWORK: NETWORK_COLUMNS, TRACES: TRACE_COLUMNS, LOADS: LOAD_COLUMNS}


class Recorder:
    """`kept` is false where the folder is a scratch one, that nobody will open."""

    def __init__(
        self, folder: RunFolder, scenario: Scenario, transport: str, broker: str | None, kept: bool = True
    ) -> None:
        self.folder, self._stored = folder, scenario
        self._transport, self._broker, self._kept = transport, broker, kept
        self._is_new = False

    @classmethod
    def begin(
        cls, plan: Plan, out: Path | None, transport: str, broker: str | None = None, kept: bool = True
    ) -> "Recorder":
        folder = RunFolder.create(out, plan.scenario.name)
        with folder.writing("the run's inputs"):
            recorder = cls(folder, plan.keep_inputs(folder.path), transport, broker, kept)
        recorder._is_new = True
        recorder.save_scenario(plan.scenario)
        recorder.clear_tables()
        recorder.save_summary()
        return recorder

    def clear_tables(self) -> None:
        for name, header in _HEADERS.items():
            self.folder.replace(name, ",".join(header) + "\n")

    def save_scenario(self, current: Scenario) -> None:
        """Store the scenario with the faults and setpoint changes of `current`."""
        signal = self._stored.signal.model_copy(update={"changes": current.signal.changes})
        self._stored = self._stored.model_copy(update={"faults": current.faults, "signal": signal})
        self.folder.replace(SCENARIO, scenario_toml(self._stored))

    def save_round(self, record: RoundRecord, traces: Sequence[Sequence[object]]) -> None:
        if traces:
            self.folder.append(TRACES, traces)
        self.folder.append(NETWORK, [record.traffic.row(record.row.round)])
        # Last, so that a round which is in rounds.csv is in every table.
        self.folder.append(ROUNDS, [record.row])

    def save_summary(self) -> Result:
        summary, columns = summarise(self.folder, self._stored, self._transport, self._broker)
        self.folder.save_summary(summary)
        return Result(summary, columns, self.folder.path if self._kept else None)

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
