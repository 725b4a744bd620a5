"""Where a fleet's broker is, and how each part logs in to it."""

import hashlib
import hmac
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from fleet_core.errors import BadInputError
from fleet_wire.protocol.topics import DEFAULT_FLEET_ID, HUBS

# No id holds a dot, so no device can bear one of these names.
AGGREGATOR_USER = "fleet.aggregator"
HOST_USER = "fleet.host"


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool = False

    @classmethod
    def parse(cls, url: str) -> Self:
        # The URL is not echoed: it may hold a password.
        if "@" in url:
            raise BadInputError(
                "a broker's URL must not hold a login: use --username, "
                "with --password-file or THERMOFLEET_PASSWORD"
            )
        try:
            parts = urlsplit(url)
            tls = parts.scheme == "mqtts"
            plain = parts.path in ("", "/") and not parts.query and not parts.fragment and parts.port != 0
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname and plain:
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port or (8883 if tls else 1883), tls)
        except ValueError:
            pass
        raise BadInputError(f"broker {url!r} is not an address: write mqtt://host:port or mqtts://host:port")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def device_user(device: str) -> str:
    """The user name of `agents/{id}` or `hubs/{id}`."""
    kind, _, device_id = device.partition("/")
    return f"hub.{device_id}" if kind == HUBS else device_id


def derived_password(device_key: str, user: str) -> str:
    """One key stands for all devices' passwords, yet none of those reveals another."""
    return hmac.new(device_key.encode(), user.encode(), "sha256").hexdigest()[:32]


@dataclass(frozen=True)
class Access:
    """With `device_key`, each device logs in as itself. Otherwise all share `username`, if there is one."""

    address: Address
    fleet_id: str = DEFAULT_FLEET_ID
    ca_file: Path | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    device_key: str | None = field(default=None, repr=False)

    def login(self, user: str) -> tuple[str | None, str | None]:
        if self.device_key is not None and user != AGGREGATOR_USER:
            return user, derived_password(self.device_key, user)
        return self.username or (None if self.password is None else user), self.password

    def client_id(self, user: str, session: str = "") -> str:
        """A broker drops a client when another takes its id, so a device's own is hard to guess."""
        if self.device_key is not None and not session:
            session = hashlib.sha256(derived_password(self.device_key, user).encode()).hexdigest()[:12]
        # The embedded broker allows no dot here.
        return ":".join(filter(None, (self.fleet_id, user.replace(".", ":"), session)))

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
