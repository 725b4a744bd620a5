"""Make a run's folder on the host, and give up root for the user who should own it."""

import os
from contextlib import suppress
from pathlib import Path

from fleet_core.errors import BadInputError
from thermofleet.compose import layout
from thermofleet.results.folder import fresh_names


def new_run_folder(name: str) -> Path:
    """Empty, under a name that no other run has."""
    try:
        # Docker makes a missing folder as root, who alone could then delete the runs in it.
        if layout.RUNS.stat().st_uid == 0 and not any(layout.RUNS.iterdir()):
            _give(layout.RUNS)
        names = fresh_names(layout.RUNS, name)
        while True:
            with suppress(FileExistsError):
                (folder := next(names)).mkdir()
                _give(folder)
                return folder
    except OSError as error:
        raise BadInputError(
            f"cannot write to the folder of runs: {error.strerror}. Name another with THERMOFLEET_RUNS"
        ) from error


def give_up_root() -> None:
    user, group = _owner()
    with suppress(PermissionError):
        os.setgroups([])
    os.setgid(group)
    os.setuid(user)


def _owner() -> tuple[int, int]:
    checkout = layout.CHECKOUT.stat()
    # Under a rootless engine, root in here is the ordinary user out there, who could delete no other's files.
    if checkout.st_uid != 0 or Path("/proc/self/uid_map").read_text().split()[:2] != ["0", "0"]:
        return checkout.st_uid, checkout.st_gid
    return layout.IMAGE_USER, layout.IMAGE_USER


def _give(path: Path) -> None:
    # A folder shared from macOS or Windows has no owners to change, and lets anyone write.
    with suppress(PermissionError):
        os.chown(path, *_owner())
