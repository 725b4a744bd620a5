"""The aggregator's state between two rounds, from which `--resume` goes on.

The file holds its format's number, the sizes of the run's tables, the state that `RunState` and its
parts name in their `SAVED` lists, and the controller's attributes. A change of their meaning needs a
new number, and a conversion like that in `checkpoint_format_1.py`.
"""

import logging
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from aggregator.compat import checkpoint_format_1
from aggregator.service.run_state import RunState
from aggregator.service.snapshot import Freezer, Thawer
from fleet_core.errors import BadInputError, RunFailedError

_log = logging.getLogger(__name__)

FORMAT = 2
# Syncing, and writing a larger fleet's checkpoint at all, each get a share of the time and no more.
_EVERY_ROUND_UP_TO_LOADS = 20_000
_SHARE_OF_TIME = 0.1
_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


class Checkpoint:
    """The file at `path`, and the `tables` that must not get behind it, even in a power cut.

    The `optional_tables` are begun only when a run has something for them.

    Where rounds are quicker than the disk, the newest state waits in a second file for its turn to be
    synced. That one survives a killed process, which is all that an exact resume needs.
    """

    def __init__(
        self, state: RunState, path: Path, tables: Sequence[Path], optional_tables: Sequence[Path] = ()
    ) -> None:
        self._state, self._path, self._tables, self._optional_tables = state, path, tables, optional_tables
        self._unsynced = path.with_name(f".{path.name}.unsynced")
        self._controller = state.run.engine.controller
        self._modules = {kind.__module__ for kind in type(self._controller).__mro__[:-1]}
        self._freezer = Freezer(self._modules)
        self._write_at = self._sync_at = 0.0

    def save(self) -> bool:
        """True if this state is now safe on the disk."""
        if (began_at := time.monotonic()) < self._write_at:
            return False
        try:
            self._write()
            written_at = time.monotonic()
            if len(self._state.registry.numbers) > _EVERY_ROUND_UP_TO_LOADS:
                self._write_at = began_at + (written_at - began_at) / _SHARE_OF_TIME
            if written_at < self._sync_at:
                return False
            self._sync()
        except OSError as error:
            raise RunFailedError(
                f"cannot write {self._path}: {error.strerror}. "
                "Free some space, then go on with --resume; the rounds written so far are kept"
            ) from error
        self._sync_at = written_at + (time.monotonic() - written_at) / _SHARE_OF_TIME
        return True

    def close(self) -> None:
        with suppress(OSError):
            if self._unsynced.exists():
                self._sync()

    def restore(self) -> None:
        """Put the run back, and cut the tables back to match: their later rows are written again."""
        try:
            try:
                thawer, sizes = self._read(self._unsynced)
            except _DAMAGE:
                self._unsynced.unlink(missing_ok=True)
                thawer, sizes = self._read(self._path)
            if dict(thawer.root[1])["format"] == 1:
                state = checkpoint_format_1.read(thawer, self._controller)
            else:
                state = thawer.thaw({"controller": self._controller})["state"]
            self._state.restore(state)
            for table, size in sizes.items():
                os.truncate(table, size)
        except _DAMAGE as error:
            raise BadInputError(
                f"cannot resume from {self._path}: {getattr(error, 'strerror', error)}. "
                "The rounds so far are kept: start a new run from the folder's scenario.toml"
            ) from error

    def _read(self, path: Path) -> tuple[Thawer, dict[Path, int]]:
        thawer = Thawer(path.read_bytes(), self._modules)
        parts = dict(thawer.root[1])
        if parts["format"] > FORMAT:
            raise ValueError("a newer version of thermofleet wrote it")
        table_bytes = thawer.value(parts["table_bytes"])
        sizes = {table: int(table_bytes[table.name]) for table in self._tables}
        sizes |= {table: int(table_bytes.get(table.name, 0)) for table in self._begun()}
        if any(table.stat().st_size < size for table, size in sizes.items()):
            raise ValueError("the run's tables are shorter than it remembers")
        return thawer, sizes

    def _begun(self) -> list[Path]:
        return [table for table in self._optional_tables if table.exists()]

    def _write(self) -> None:
        left_out, partial = len(self._freezer.left_out), self._unsynced.with_suffix(".partial")
        table_bytes = {table.name: table.stat().st_size for table in (*self._tables, *self._begun())}
        content = {"format": FORMAT, "table_bytes": table_bytes, "state": self._state.state()}
        try:
            partial.write_bytes(self._freezer.freeze(content | {"controller": self._controller}))
            partial.replace(self._unsynced)
        finally:
            partial.unlink(missing_ok=True)
        if len(self._freezer.left_out) > left_out:
            _log.warning(
                "--resume could not restore %s: keep state in arrays, numbers, lists and dicts",
                ", ".join(sorted(self._freezer.left_out)),
            )

    def _sync(self) -> None:
        for file in (*self._tables, *self._begun(), self._unsynced):
            _sync(file, os.O_RDWR)
        self._unsynced.replace(self._path)
        if os.name == "posix":
            _sync(self._path.parent, os.O_RDONLY)


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
