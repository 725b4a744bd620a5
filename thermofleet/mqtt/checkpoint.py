"""The aggregator's state between two rounds, from which `--resume` goes on."""

import logging
import os
import time
from dataclasses import dataclass
from typing import Any, Self

from aggregator.registry import Admitted
from fleet_core.errors import BadInputError
from fleet_wire.rig.messages import new_session
from thermofleet.mqtt.external_devices import ExternalDevices
from thermofleet.mqtt.snapshot import Freezer, Thawer
from thermofleet.runs.experiment import Experiment
from thermofleet.runs.folder import CHECKPOINT, TABLES, RunFolder
from thermofleet.scenario.model import Scenario

_log = logging.getLogger(__name__)

_FORMAT = 1
_KEPT_OF_EXPERIMENT = ("engine", "ledger", "pending", "next_round", "first_info")
# A larger fleet's checkpoint is slow to write, so it gets a share of the time, not every round.
_EVERY_ROUND_UP_TO_LOADS = 20_000
_SHARE_OF_TIME = 0.1


@dataclass
class RunState:
    """What a run over MQTT has beside its `Experiment`."""

    run_id: str
    speed: float | None
    """None is lockstep."""
    admitted: Admitted
    outsiders: ExternalDevices

    @classmethod
    def new(cls, scenario: Scenario, speed: float | None) -> Self:
        return cls(
            new_session(), speed, Admitted.of([]), ExternalDevices(scenario.run.seed, scenario.run.round_s)
        )


class Checkpointer:
    def __init__(self, experiment: Experiment) -> None:
        assert isinstance(experiment.recorder.tables, RunFolder)
        self._folder = experiment.recorder.tables
        self._modules = {kind.__module__ for kind in type(experiment.engine.controller).__mro__[:-1]}
        self._freezer = Freezer(self._modules)
        self._next_at = 0.0

    def save(self, experiment: Experiment, state: RunState) -> bool:
        """False if it is not yet time for another."""
        began_at, left_out = time.monotonic(), len(self._freezer.left_out)
        if began_at < self._next_at:
            return False
        with self._folder.writing(CHECKPOINT):
            table_bytes = {name: (self._folder.path / name).stat().st_size for name in TABLES}
        content = {"format": _FORMAT, "state": state, "table_bytes": table_bytes, **_kept(experiment)}
        self._folder.replace(CHECKPOINT, self._freezer.freeze(content))
        if len(self._freezer.left_out) > left_out:
            _log.warning(
                "--resume could not restore %s: keep state in arrays, numbers, lists and dicts",
                ", ".join(sorted(self._freezer.left_out)),
            )
        if len(experiment.engine.estimate.roster) > _EVERY_ROUND_UP_TO_LOADS:
            self._next_at = began_at + (time.monotonic() - began_at) / _SHARE_OF_TIME
        return True

    def restore(self, experiment: Experiment) -> RunState:
        """Put the experiment back, and cut the tables back to match: their later rows are written again."""
        path = self._folder.path
        try:
            content = Thawer((path / CHECKPOINT).read_bytes(), self._modules).thaw(_kept(experiment))
            if content["format"] != _FORMAT or not isinstance(content["state"], RunState):
                raise ValueError("another version wrote it")
            table_bytes = {name: int(content["table_bytes"][name]) for name in TABLES}
            if any((path / name).stat().st_size < size for name, size in table_bytes.items()):
                raise ValueError("the run's tables are shorter than it remembers")
            vars(experiment).update({name: content[name] for name in _KEPT_OF_EXPERIMENT})
        except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
            raise BadInputError(
                f"cannot resume from {path / CHECKPOINT}: {getattr(error, 'strerror', error)}. "
                "The rounds so far are kept: start a new run from the folder's scenario.toml"
            ) from error
        with self._folder.writing("the tables"):
            for name, size in table_bytes.items():
                os.truncate(path / name, size)
        return content["state"]


def _kept(experiment: Experiment) -> dict[str, Any]:
    return {name: getattr(experiment, name) for name in _KEPT_OF_EXPERIMENT}
