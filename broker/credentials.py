"""A fleet's secrets. They are made at first use, and kept in a folder that only its owner can read.

aggregator.password     for the aggregator alone
device.key              for hosts of emulated agents, which derive every one's password from it
dispatcher.password     for whoever publishes a live setpoint, if the scenario has a topic for one
agents/{id}.password    for one device of somebody else's making
hubs/{id}.password      for one such hub
"""

import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fleet_core.errors import BadInputError
from fleet_core.settings import ID_PATTERN
from fleet_wire.mqtt.access import AGGREGATOR_USER, DISPATCHER_USER, HOST_USER, derived_password, device_user
from fleet_wire.protocol.topics import AGENTS, HUBS, Topics

AGGREGATOR_PASSWORD, DEVICE_KEY = "aggregator.password", "device.key"
DISPATCHER_PASSWORD = "dispatcher.password"
# Other characters mean something in one broker's ACL or another's.
_PLAIN_TOPIC = re.compile(r"[A-Za-z0-9_-]+(/[A-Za-z0-9_-]+)*")
_SECRET = re.compile(r"[!-~]{16,256}")


@dataclass(frozen=True)
class Logins:
    """The users that a broker admits, with their passwords."""

    topics: Topics
    devices: Sequence[str]
    """Each is `agents/{id}` or `hubs/{id}`."""
    passwords: dict[str, str] = field(repr=False)
    """By user name."""
    device_key: str = field(repr=False)
    setpoint_topic: str | None = None


def issue(
    folder: Path,
    topics: Topics,
    emulated: Sequence[str],
    named: Iterable[str] = (),
    setpoint_topic: str | None = None,
) -> Logins:
    """Logins for the `emulated` devices, the `named` ones, and those that were named before."""
    if setpoint_topic is not None and not _PLAIN_TOPIC.fullmatch(setpoint_topic):
        raise BadInputError(
            f"an ACL cannot safely name the topic {setpoint_topic!r}: "
            "keep to letters, digits, - and _ between slashes"
        )
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        key = _secret(folder / DEVICE_KEY)
        passwords = {user: derived_password(key, user) for user in (HOST_USER, *map(device_user, emulated))}
        passwords[AGGREGATOR_USER] = _secret(folder / AGGREGATOR_PASSWORD)
        # Also if only another fleet of these credentials has a topic, or merging would revoke the login.
        if setpoint_topic is not None or (folder / DISPATCHER_PASSWORD).exists():
            passwords[DISPATCHER_USER] = _secret(folder / DISPATCHER_PASSWORD)
        external = []
        for device in sorted({*named, *_named_before(folder)}):
            path, user = folder / f"{device}.password", device_user(device)
            path.parent.mkdir(mode=0o700, exist_ok=True)
            # Not derived, so that no host can pose as an external device, and its password can be changed.
            password = _secret(path, passwords.get(user))
            if user not in passwords:
                external.append(device)
            if passwords.setdefault(user, password) != password:
                raise BadInputError(
                    f"{device} is an emulated device of this fleet, but {path} gives it another password: "
                    "delete that file, and give your own device another id"
                )
    except OSError as error:
        raise BadInputError(
            f"cannot keep credentials in {error.filename or folder}: {error.strerror}. "
            "Name a folder of your own with --credentials"
        ) from error
    return Logins(topics, [*emulated, *external], passwords, key, setpoint_topic)


def write_private(path: Path, content: bytes, owner: int | None = None) -> None:
    """Replace the file whole. Nobody but its owner can read it, even for a moment."""
    descriptor, partial = tempfile.mkstemp(prefix=".", dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        if owner is not None:
            os.chown(partial, owner, owner)
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


def _named_before(folder: Path) -> list[str]:
    paths = (path for kind in (AGENTS, HUBS) for path in (folder / kind).glob("*.password"))
    return [f"{path.parent.name}/{path.stem}" for path in paths if re.fullmatch(ID_PATTERN, path.stem)]


def _secret(path: Path, first_value: str | None = None) -> str:
    if not os.path.lexists(path):
        write_private(path, f"{first_value or secrets.token_hex(16)}\n".encode())
    secret = path.read_text(encoding="utf-8-sig", errors="replace").strip("\n")
    if not _SECRET.fullmatch(secret):
        raise BadInputError(
            f"{path} should hold one line of 16 to 256 ASCII characters, with no spaces: "
            "correct it, or delete it to have a new secret made"
        )
    return secret
