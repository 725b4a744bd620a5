"""Where a broker listens, and whom it admits there."""

import ipaddress
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

from broker.credentials import Logins
from fleet_core.errors import BadInputError
from fleet_wire.mqtt.access import Address, Node


@dataclass(frozen=True)
class Certificate:
    """The PEM files of a broker's TLS certificate and private key."""

    chain_file: Path
    key_file: Path

    def check(self) -> None:
        """Check the pair here: brokers explain a bad one poorly, and may stop to ask for a passphrase."""

        def refuse_passphrase() -> str:
            raise BadInputError(f"{self.key_file} has a passphrase: remove it with `openssl pkey`")

        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.chain_file, self.key_file, refuse_passphrase)
        except OSError as error:
            cause = "they are not a pair" if isinstance(error, ssl.SSLError) else error.strerror
            raise BadInputError(
                f"cannot use {self.chain_file} and {self.key_file} for TLS: {cause}. "
                "Give --cert-file a PEM certificate, and --key-file its private key"
            ) from error


@dataclass(frozen=True)
class Listener:
    """The address on which a broker accepts MQTT, with its logins and its certificate."""

    host: str
    """An IP address."""
    port: int
    logins: Logins | None = None
    """None admits anybody."""
    certificate: Certificate | None = None

    def __post_init__(self) -> None:
        if self.logins is None and not self.on_loopback:
            raise BadInputError(
                f"a broker on {self.host} would let anyone on the network command the fleet: "
                "add --credentials DIR, or leave out --host"
            )

    @property
    def on_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    @property
    def address(self) -> Address:
        return Address((Node(self.host, self.port),), tls=self.certificate is not None)


def ip_address_of(host: str) -> str:
    """Resolve the name once, so that the broker listens on the same address that was checked."""
    try:
        found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
    except (OSError, ValueError) as error:
        raise BadInputError(
            f"--host {host!r} is not an address: give one of this machine's, or 0.0.0.0 for all of them"
        ) from error
    return str(min(found, key=lambda one: one[0] != socket.AF_INET)[4][0])
