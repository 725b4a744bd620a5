"""The aggregator's state between two rounds, from which `--resume` goes on.

The file holds its format's number, the sizes of the run's tables, the state that `RunState` and its
parts name in their `SAVED` lists, and the controller's attributes. A change of their meaning needs a
new number, and a conversion like that in `checkpoint_format_1.py`.
"""

import logging
import os
import time
from collections.abc import Sequence
from pathlib import Path

from aggregator import checkpoint_format_1
from aggregator.run_state import RunState
from aggregator.snapshot import Freezer, Thawer
from fleet_core.errors import BadInputError, RunFailedError

_log = logging.getLogger(__name__)

FORMAT = 2
# A larger fleet's checkpoint is slow to write, so it gets a share of the time, not every round.
_EVERY_ROUND_UP_TO_LOADS = 20_000
_SHARE_OF_TIME = 0.1


class Checkpoint:
    """The file at `path`, and the `tables` that must not get behind it, even in a power cut.

    The `optional_tables` are begun only when a run has something for them.
    """

    def __init__(
        self, state: RunState, path: Path, tables: Sequence[Path], optional_tables: Sequence[Path] = ()
    ) -> None:
        self._state, self._path, self._tables, self._optional_tables = state, path, tables, optional_tables
        self._controller = state.run.engine.controller
        self._modules = {kind.__module__ for kind in type(self._controller).__mro__[:-1]}
        self._freezer = Freezer(self._modules)
        self._synced_bytes: dict[str, int] = {}
        self._next_at = 0.0

    def save(self) -> bool:
        """False if it is not yet time for another."""
        began_at, left_out = time.monotonic(), len(self._freezer.left_out)
        if began_at < self._next_at:
            return False
        try:
            content = {"format": FORMAT, "table_bytes": self._sync_tables(), "state": self._state.state()}
            _replace(self._path, self._freezer.freeze(content | {"controller": self._controller}))
        except OSError as error:
            raise RunFailedError(
                f"cannot write {self._path}: {error.strerror}. "
                "Free some space, then go on with --resume; the rounds written so far are kept"
            ) from error
        if len(self._freezer.left_out) > left_out:
            _log.warning(
                "--resume could not restore %s: keep state in arrays, numbers, lists and dicts",
                ", ".join(sorted(self._freezer.left_out)),
            )
        if len(self._state.registry.numbers) > _EVERY_ROUND_UP_TO_LOADS:
            self._next_at = began_at + (time.monotonic() - began_at) / _SHARE_OF_TIME
        return True

    def restore(self) -> None:
        """Put the run back, and cut the tables back to match: their later rows are written again."""
        try:
            thawer = Thawer(self._path.read_bytes(), self._modules)
            if (number := dict(thawer.root[1])["format"]) == 1:
                content = checkpoint_format_1.read(thawer, self._controller)
            elif number == FORMAT:
                content = thawer.thaw({"controller": self._controller})
            else:
                raise ValueError("a newer version of thermofleet wrote it")
            sizes = {table: int(content["table_bytes"][table.name]) for table in self._tables}
            sizes |= {table: int(content["table_bytes"].get(table.name, 0)) for table in self._begun()}
            if any(table.stat().st_size < size for table, size in sizes.items()):
                raise ValueError("the run's tables are shorter than it remembers")
            self._state.restore(content["state"])
            for table, size in sizes.items():
                os.truncate(table, size)
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise BadInputError(
                f"cannot resume from {self._path}: {getattr(error, 'strerror', error)}. "
                "The rounds so far are kept: start a new run from the folder's scenario.toml"
            ) from error

    def _begun(self) -> list[Path]:
        return [table for table in self._optional_tables if table.exists()]

    def _sync_tables(self) -> dict[str, int]:
        for table in (*self._tables, *self._begun()):
            if (size := table.stat().st_size) != self._synced_bytes.get(table.name):
                _sync(table, os.O_RDWR)
                self._synced_bytes[table.name] = size
        return self._synced_bytes


def _replace(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(content)
        _sync(partial, os.O_RDWR)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":
        _sync(path.parent, os.O_RDONLY)


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
