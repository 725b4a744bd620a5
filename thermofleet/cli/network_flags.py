"""The flags that say how to reach a broker and log in to it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleet_core.errors import BadInputError
from fleet_wire.protocol.topics import DEFAULT_FLEET_ID

if TYPE_CHECKING:
    from fleet_wire.mqtt.access import Access, Address

_MAX_SECRET_BYTES = 10_000
_MAX_KEEPALIVE_S = 65_535


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Broker")


DEFAULT_URL = "mqtt://127.0.0.1:1883"
BrokerUrl = Annotated[
    str, _flag("URL", "mqtt://host:port, or mqtts:// for TLS. Put commas between a cluster's nodes.")
]
BrokerChoice = Annotated[
    str,
    _flag("NAME|URL", "auto, mosquitto or embedded to start one, or mqtt(s)://host:port[,URL...] for yours."),
]
BrokerNodes = Annotated[int, _flag("N", "Start the embedded broker as a cluster of 3 to 9 nodes.")]
Wait = Annotated[str, typer.Option(metavar="TIME", help="How long to wait for a part that is missing.")]
Speed = Annotated[
    str | None,
    typer.Option(
        metavar="N|max", help="1 is real time, 60 a minute a second, max is lockstep.", show_default="max"
    ),
]


@dataclass(frozen=True)
class LoginFlags:
    """The flags with which a process logs in to a broker."""

    fleet_id: Annotated[str, _flag("ID", "Sets this fleet apart on a shared broker.")] = DEFAULT_FLEET_ID
    username: Annotated[str | None, _flag("NAME", "Or THERMOFLEET_USERNAME.")] = None
    password_file: Annotated[Path | None, _flag("FILE", "Holds the password. Or THERMOFLEET_PASSWORD.")] = (
        None
    )
    device_key_file: Annotated[
        Path | None, _flag("FILE", "Gives each agent a login of its own. Or THERMOFLEET_DEVICE_KEY.")
    ] = None
    ca_file: Annotated[Path | None, _flag("FILE", "The CA of an mqtts:// broker, if not the system's.")] = (
        None
    )
    keepalive: Annotated[
        str | None, _flag("TIME", "MQTT's keep-alive. By default 15 s, and 30 s for the aggregator.")
    ] = None

    def access_at(self, address: "Address") -> "Access":
        from fleet_core.settings import ID_PATTERN
        from fleet_wire.mqtt.access import Access

        if not re.fullmatch(ID_PATTERN, self.fleet_id):
            raise BadInputError(f"--fleet-id {self.fleet_id!r} should be up to 64 letters, digits, - and _")
        access = Access(
            address,
            self.fleet_id,
            self.ca_file,
            self.username or os.environ.get("THERMOFLEET_USERNAME") or None,
            read_secret(self.password_file, "THERMOFLEET_PASSWORD"),
            read_secret(self.device_key_file, "THERMOFLEET_DEVICE_KEY"),
            None if self.keepalive is None else _parse_keepalive_s(self.keepalive),
        )
        access.tls_context()
        return access

    def access(self, url: str) -> "Access":
        from fleet_wire.mqtt.access import Address

        return self.access_at(Address.parse(url))


def parse_seconds(flag: str, text: str) -> float:
    from fleet_core.settings import parse_duration_s

    try:
        return parse_duration_s(text)
    except ValueError as error:
        raise BadInputError(f"{flag} is {text!r}, but {error}") from error


def parse_wait_s(text: str) -> float:
    return max(parse_seconds("--wait", text), 1.0)


def _parse_keepalive_s(text: str) -> int:
    seconds = parse_seconds("--keepalive", text)
    if not 1 <= seconds <= _MAX_KEEPALIVE_S or seconds % 1:
        raise BadInputError(
            f"--keepalive is {text!r}, but should be whole seconds from 1 to {_MAX_KEEPALIVE_S:,}"
        )
    return int(seconds)


def read_secret(file: Path | None, variable: str) -> str | None:
    if file is None:
        return os.environ.get(variable) or None
    from thermofleet.text import read_text

    lines = read_text(file, _MAX_SECRET_BYTES).strip("\n").split("\n")
    if len(lines) != 1 or not lines[0]:
        raise BadInputError(f"{file} should hold the secret alone, on one line")
    return lines[0]
