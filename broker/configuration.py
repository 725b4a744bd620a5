"""Write a broker's files into a private folder, in such a way that it can read them."""

import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path

from broker import mosquitto, nats
from broker.credentials import write_private
from broker.listener import Listener
from broker.programs import Program


def write_configuration(
    program: Program, listener: Listener, folder: Path, membership: nats.Membership | None = None
) -> list[str]:
    """Returns the command that starts the broker with it."""
    if program.kind == "mosquitto":
        user = _share_with_mosquitto(folder)
        main, files = mosquitto.CONFIGURATION, mosquitto.files(listener, folder, user)
    else:
        user, main, files = None, nats.CONFIGURATION, nats.files(listener, folder, membership)
    for name, content in files.items():
        write_private(folder / name, content)
        # Root reads the main file, at each restart too, so the broker's user must not be able to change it.
        if user is not None and name != main:
            shutil.chown(folder / name, user, folder.stat().st_gid)
    return [program.path, "-c", str(folder / main)]


def _share_with_mosquitto(folder: Path) -> str | None:
    """Mosquitto gives up root before it reads its secrets. Returns the user that it should run as, if any."""
    if sys.platform == "win32" or os.geteuid() != 0:
        return None
    import pwd

    if all(parent.stat().st_mode & stat.S_IXOTH for parent in folder.resolve().parents):
        for user in ("mosquitto", "nobody"):
            with suppress(KeyError, OSError):
                os.chown(folder, -1, pwd.getpwnam(user).pw_gid)
                folder.chmod(0o710)
                return user
    return "root"
