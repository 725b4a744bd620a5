"""Put a fleet's logins into the files of a Mosquitto that somebody else runs. It is safe to repeat.

Plain appending is not: with a user twice in the password file, Mosquitto 2.1 will not start, and 2.0 locks
one out.
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from broker.credentials import Logins
from broker.mosquitto import ACL, login_files, password_line
from fleet_core.errors import BadInputError
from fleet_wire.mqtt.access import derived_password

_MAX_FILE_BYTES = 200_000_000


def merge_into(logins: Logins, passwords_file: Path, acl_file: Path) -> None:
    """Other users and other fleets stay as they are. If either file is unfit, neither changes."""
    merged = {
        passwords_file: _merge_passwords(logins, _read(passwords_file), passwords_file),
        acl_file: _merge_acl(logins, _read(acl_file)),
    }
    if passwords_file.samefile(acl_file):
        raise BadInputError(f"{acl_file} cannot be both the password file and the ACL: name one of each")
    for path, text in merged.items():
        _replace(path, text)


def _merge_passwords(logins: Logins, text: str, path: Path) -> str:
    key = logins.device_key
    kept: dict[str | int, str] = {}
    for number, line in enumerate(_lines(text)):
        user = line.partition(":")[0].strip()
        name = user.encode(errors="surrogateescape").decode(errors="replace")
        derived = password_line(key, name, derived_password(key, name))
        # The salt comes from the device key, so it tells which folder a line was issued from.
        is_ours = line.split("$")[:4] == derived.split("$")[:4]
        if user in logins.passwords and not is_ours:
            raise BadInputError(
                f"{path} already has a user {user} that these credentials did not make, so nothing was "
                "changed. Fleets on one broker share their users: give them all the same --credentials "
                "folder. If that user is no longer needed, delete its line"
            )
        # A derived password may serve another fleet. Any other that is no longer issued was revoked.
        if not is_ours or user in logins.passwords or line.strip() == derived:
            kept[user if is_ours else number] = line
    kept |= {user: password_line(key, user, password) for user, password in logins.passwords.items()}
    return "".join(f"{line}\n" for line in kept.values())


def _merge_acl(logins: Logins, text: str) -> str:
    begin, end = (f"# {word} {logins.topics.root}#" for word in ("BEGIN", "END"))
    block = f"{begin}\n{login_files(logins)[ACL].decode()}{end}\n"
    earlier = re.compile(f"^{re.escape(begin)}\n(?:(?!# BEGIN ).*\n)*?{re.escape(end)}\n", re.MULTILINE)
    text = "".join(f"{line}\n" for line in _lines(text))
    return earlier.sub(lambda _: block, text) if earlier.search(text) else text + block


def _lines(text: str) -> list[str]:
    return text.removesuffix("\n").split("\n") if text else []


def _read(path: Path) -> str:
    try:
        if not path.is_file() or path.stat().st_size > _MAX_FILE_BYTES:
            raise BadInputError(f"{path} is not a file that Mosquitto could read: see its configuration")
        text = path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError as error:
        raise BadInputError(f"cannot read {path}: {error.strerror}. Run this as its owner") from error
    if "\0" in text:
        raise BadInputError(f"{path} is not text that Mosquitto could read: save it as UTF-8")
    return text


def _replace(path: Path, text: str) -> None:
    """Replace the file atomically, with the owner and the mode that let the broker read it."""
    path = path.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
            partial, before = Path(folder, path.name), path.stat()
            partial.write_bytes(text.encode(errors="surrogateescape"))
            shutil.copymode(path, partial)
            if sys.platform != "win32":
                os.chown(partial, before.st_uid, before.st_gid)
            partial.replace(path)
    except OSError as error:
        raise BadInputError(
            f"cannot replace {path}: {error.strerror}. Run this as a user who may write to its folder"
        ) from error
