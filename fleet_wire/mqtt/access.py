"""Where a fleet's broker is, and how each part logs in to it."""

import hashlib
import hmac
import re
import ssl
from base64 import b32encode
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from fleet_core.errors import BadInputError
from fleet_wire.protocol.topics import DEFAULT_FLEET_ID, HUBS

# A device's id cannot contain a dot, so no device can take one of these names.
AGGREGATOR_USER = "fleet.aggregator"
HOST_USER = "fleet.host"
DISPATCHER_USER = "fleet.dispatcher"
# Brokers are only required to accept ids of up to 23 letters and digits (MQTT 3.1.1, section 3.1.3.1).
_CLIENT_ID_LENGTH = 23


class Node(NamedTuple):
    """The host and port of a broker, or of one node of a cluster."""

    host: str
    port: int

    def url(self, tls: bool) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if tls else 'mqtt'}://{host}:{self.port}"


@dataclass(frozen=True)
class Address:
    """Where a broker is: one node, or the nodes of one cluster. It prints as `--broker` takes it."""

    nodes: tuple[Node, ...]
    tls: bool = False

    @classmethod
    def parse(cls, urls: str) -> Self:
        # The URL is not echoed: it may hold a password.
        if "@" in urls:
            raise BadInputError(
                "a broker's URL must not hold a login: use --username, "
                "with --password-file or THERMOFLEET_PASSWORD"
            )
        parsed = [_parse_url(url.strip()) for url in urls.strip().removesuffix(",").split(",")]
        if len({tls for _, tls in parsed}) > 1:
            raise BadInputError(
                "--broker mixes mqtt:// and mqtts://, so a failover would send passwords unencrypted: "
                "give all nodes the same scheme"
            )
        return cls(tuple(dict.fromkeys(node for node, _ in parsed)), parsed[0][1])

    def __str__(self) -> str:
        return ",".join(node.url(self.tls) for node in self.nodes)


def _parse_url(url: str) -> tuple[Node, bool]:
    with suppress(ValueError):
        parts = urlsplit(url)
        tls = parts.scheme == "mqtts"
        plain = parts.path in ("", "/") and not parts.query and not parts.fragment and parts.port != 0
        if parts.scheme in ("mqtt", "mqtts") and parts.hostname and plain and len(url.split()) == 1:
            parts.hostname.encode("idna")
            return Node(parts.hostname, parts.port or (8883 if tls else 1883)), tls
    raise BadInputError(
        f"broker {url!r} is not an address: write mqtt://host:port or mqtts://host:port, "
        "with commas between the nodes of a cluster"
    )


def device_user(device: str) -> str:
    """The user name of `agents/{id}` or `hubs/{id}`."""
    kind, _, device_id = device.partition("/")
    return f"hub.{device_id}" if kind == HUBS else device_id


def derived_password(device_key: str, user: str) -> str:
    """Derive a device's password from the fleet's one key. Knowing one password reveals no other."""
    return hmac.new(device_key.encode(), user.encode(), "sha256").hexdigest()[:32]


@dataclass(frozen=True)
class Access:
    """How to reach a fleet's broker and log in to it.

    With `device_key`, each device logs in as itself. Otherwise all share `username`, if there is one.
    """

    address: Address
    fleet_id: str = DEFAULT_FLEET_ID
    ca_file: Path | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    device_key: str | None = field(default=None, repr=False)
    keepalive_s: int | None = None
    """None leaves it to each kind of client."""

    def flags(self) -> list[str]:
        """These settings as flags for another process. Not the login: any user can read a command line."""
        values = {"broker": self.address, "fleet-id": self.fleet_id}
        optional = {"ca-file": self.ca_file, "keepalive": self.keepalive_s}
        return [f"--{flag}={value}" for flag, value in (values | optional).items() if value is not None]

    def login(self, user: str) -> tuple[str | None, str | None]:
        if self.device_key is not None and user != AGGREGATOR_USER:
            return user, derived_password(self.device_key, user)
        return self.username or (None if self.password is None else user), self.password

    def client_id(self, user: str, session: str = "") -> str:
        """The end of the user's name, for a broker's log, and a hash that makes the id unique.

        A broker drops a client when another takes its id, so with a device key the id is hard to guess.
        """
        secret = "" if self.device_key is None else derived_password(self.device_key, user)
        digest = hashlib.sha256(f"{self.fleet_id} {user} {session} {secret}".encode()).digest()
        return (re.sub("[^A-Za-z0-9]", "", user)[-10:] + b32encode(digest).decode())[:_CLIENT_ID_LENGTH]

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.address.tls:
            if self.ca_file is not None:
                raise BadInputError("--ca-file needs an mqtts:// broker: mqtt:// is not encrypted")
            return None
        try:
            return ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise BadInputError(
                f"cannot use {self.ca_file} as a CA: {error.strerror}. Name a file of PEM certificates"
            ) from error
