"""The guards' memories on disk, so that timers and open relays outlive a killed bridge or a power cut."""

import logging
import math
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from fleet_core.errors import BadInputError, RunFailedError
from load_agent.bridge.guard import Memory

_log = logging.getLogger(__name__)

STATE_FILE = "relays.json"
_CLOCKS_AGREE_WITHIN_S = 2.0


class Clocks(NamedTuple):
    """The guards run on the monotonic clock. The calendar can jump, as on a computer with no battery."""

    monotonic_s: float
    unix_s: float

    @classmethod
    def now(cls) -> "Clocks":
        return cls(time.monotonic(), time.time())


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    format: Literal[1]
    monotonic_s: float
    unix_s: float
    relays: dict[str, Memory]


def carried_over(memory: Memory, then: Clocks, now: Clocks) -> Memory:
    """The memory on today's clock, counting only the time that has surely passed."""
    by_monotonic_s, by_calendar_s = now.monotonic_s - then.monotonic_s, now.unix_s - then.unix_s
    # The monotonic clock starts again at boot, so it never shows more time than has passed.
    passed_s = max(min(by_monotonic_s if by_monotonic_s >= 0 else now.monotonic_s, by_calendar_s), 0.0)
    times = {name: at for name, at in vars(memory).items() if name.endswith("_s") and at is not None}
    memory = replace(memory, **{name: at + by_monotonic_s - passed_s for name, at in times.items()})
    is_sure = math.isclose(by_monotonic_s, by_calendar_s, abs_tol=_CLOCKS_AGREE_WITHIN_S)
    if memory.lease_until_s is not None and not is_sure:
        memory.lease_until_s = min(memory.lease_until_s, now.monotonic_s)
    return memory


class StateFolder:
    """One bridge's folder. `relays` has each relay's memory by its address, even if no longer listed."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, path / STATE_FILE
        self.relays = self._load()
        self._write()

    @classmethod
    @contextmanager
    def locked(cls, path: Path) -> Iterator["StateFolder"]:
        try:
            path.mkdir(parents=True, exist_ok=True)
            lock = (path / "lock").open("ab")
        except OSError as error:
            raise BadInputError(
                f"cannot write to {path}: {error.strerror}. Choose another --state"
            ) from error
        with lock:
            try:
                _lock(lock)
            except OSError as error:
                raise BadInputError(f"another bridge is using {path}: stop it first") from error
            yield cls(path)

    def save(self, memories: Mapping[str, Memory]) -> None:
        """Returns once they are on the disk. Writes only after a change, to spare a memory card."""
        if any(self.relays.get(address) != memory for address, memory in memories.items()):
            self.relays |= memories
            self._write()

    def _load(self) -> dict[str, Memory]:
        try:
            stored = _Stored.model_validate_json(self._file.read_bytes())
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise BadInputError(
                f"cannot read {self._file}: {error.strerror}. Check its permissions"
            ) from error
        except ValueError:
            # Refusing to start could leave a unit off.
            kept = self._file.with_suffix(".unreadable")
            with suppress(OSError):
                self._file.replace(kept)
            _log.warning(
                "%s is damaged, so every unit waits out its timers. It is kept as %s", self._file, kept
            )
            return {}
        then, now = Clocks(stored.monotonic_s, stored.unix_s), Clocks.now()
        return {address: carried_over(memory, then, now) for address, memory in stored.relays.items()}

    def _write(self) -> None:
        stored = _Stored(format=1, relays=self.relays, **Clocks.now()._asdict())
        partial = self._file.with_suffix(".partial")
        try:
            with partial.open("wb") as file:
                file.write(stored.model_dump_json(indent=2).encode())
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._file)
            _sync_folder(self._path)
        except OSError as error:
            raise RunFailedError(
                f"cannot write {self._file}: {error.strerror}. Free some space, or choose another --state"
            ) from error


def _lock(file: IO[bytes]) -> None:
    """The system releases it however the process ends."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _sync_folder(path: Path) -> None:
    """A rename is on the disk only once its folder is. Windows cannot open a folder."""
    if sys.platform != "win32":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
