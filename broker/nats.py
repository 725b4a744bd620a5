"""The configuration of the embedded broker: nats-server, with its MQTT listener."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from broker.acl import device_acl, role_acls
from broker.credentials import Logins
from broker.listener import Certificate, Listener
from broker.mosquitto import MAX_PACKET_BYTES
from fleet_wire.mqtt.access import Node, device_user

CONFIGURATION, PID_FILE = "nats.conf", "pid"
# Its default of 2 s is too short for a host that connects thousands of agents at once.
_HANDSHAKE_S = 10
_MOST_CLIENTS = 1_000_000
_SUBJECT_OF_TOPIC = str.maketrans("/+#", ".*>")
_ROUTE_USER = "route"
# With fewer copies of its sessions, a cluster admits nobody once a node that holds one has died.
REPLICAS = 3


@dataclass(frozen=True)
class Membership:
    """A node's place in a cluster."""

    routes: Sequence[Node]
    """Where each node, this one included, listens for the others."""
    index: int
    password: str = field(repr=False)
    """The password of the routes between nodes. No ACL applies to them."""
    on_loopback: bool = True
    """Otherwise routes listen on every address, and speak TLS with the listener's certificate."""


def files(listener: Listener, folder: Path, membership: Membership | None = None) -> dict[str, bytes]:
    mqtt: dict[str, Any] = {"host": listener.host, "port": listener.port}
    settings = {
        "server_name": "thermofleet" if membership is None else f"node-{membership.index + 1}",
        # The NATS protocol's own listener cannot be turned off, so it gets any free port on loopback.
        "host": "127.0.0.1",
        "port": -1,
        "pid_file": str(folder / PID_FILE),
        # Its default is 65,536.
        "max_connections": _MOST_CLIENTS,
        "max_payload": MAX_PACKET_BYTES,
        "max_pending": 2**30,
        "write_deadline": "60s",
        "jetstream": {"store_dir": str(folder / "store"), "limits": {"default_max_consumers": _MOST_CLIENTS}},
        "mqtt": mqtt,
    }
    if listener.logins is not None:
        settings["authorization"] = {"users": _users(listener.logins), "timeout": _HANDSHAKE_S}
    if listener.certificate is not None:
        mqtt["tls"] = _tls(listener.certificate)
    if membership is not None:
        settings["cluster"] = _cluster(membership, listener.certificate)
        mqtt["stream_replicas"] = REPLICAS
        # A client that came during an election is turned away after this, and can only then try again.
        mqtt["js_api_timeout"] = "1s"
    return {
        CONFIGURATION: json.dumps(settings, indent=2, ensure_ascii=False).encode(errors="surrogateescape")
    }


def _tls(certificate: Certificate) -> dict[str, Any]:
    chain, key = (str(path.absolute()) for path in (certificate.chain_file, certificate.key_file))
    return {"cert_file": chain, "key_file": key, "timeout": _HANDSHAKE_S}


def _cluster(membership: Membership, certificate: Certificate | None) -> dict[str, Any]:
    own, login = membership.routes[membership.index], f"{_ROUTE_USER}:{membership.password}"
    cluster = {
        "name": "thermofleet",
        "host": own.host if membership.on_loopback else "0.0.0.0",
        "port": own.port,
        "routes": [f"nats://{login}@{host}:{port}" for host, port in membership.routes],
        "authorization": {"user": _ROUTE_USER, "password": membership.password, "timeout": _HANDSHAKE_S},
    }
    if not membership.on_loopback:
        # By name, which is what the certificate holds, and what outlasts a node's address.
        cluster["advertise"] = f"{own.host}:{own.port}"
        if certificate is not None:
            cluster["tls"] = _tls(certificate) | {"ca_file": str(certificate.chain_file.absolute())}
    return cluster


def _users(logins: Logins) -> list[dict[str, Any]]:
    topics = logins.topics
    acls = role_acls(topics, logins.setpoint_topic)
    acls |= {device_user(device): device_acl(topics, device) for device in logins.devices}
    return [
        {
            "user": user,
            "password": logins.passwords[user],
            "allowed_connection_types": ["MQTT"],
            "permissions": {"publish": _subjects(own.write), "subscribe": _subjects(own.read)},
        }
        for user, own in acls.items()
    ]


def _subjects(topics: list[str]) -> list[str]:
    """In MQTT, a/# covers a too, and the broker refuses the whole subscription unless both are allowed."""
    parents = [topic.removesuffix("/#") for topic in topics if topic.endswith("/#")]
    return [topic.translate(_SUBJECT_OF_TOPIC) for topic in (*topics, *parents)]
