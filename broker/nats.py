"""The configuration of the embedded broker: nats-server, with its MQTT listener."""

import json
from pathlib import Path
from typing import Any

from broker.acl import aggregator_acl, device_acl, host_acl
from broker.credentials import Logins
from broker.listener import Listener
from broker.mosquitto import MAX_PACKET_BYTES
from fleet_wire.mqtt.access import AGGREGATOR_USER, HOST_USER, device_user

CONFIGURATION = "nats.conf"
# Its default of 2 s is too short for a host that connects thousands of agents at once.
_HANDSHAKE_S = 10
_MOST_CLIENTS = 1_000_000
_SUBJECT_OF_TOPIC = str.maketrans("/+#", ".*>")


def files(listener: Listener, folder: Path) -> dict[str, bytes]:
    mqtt: dict[str, Any] = {"host": listener.host, "port": listener.port}
    settings = {
        "server_name": "thermofleet",
        # Its own protocol cannot be turned off, so that listens on loopback, on any free port.
        "host": "127.0.0.1",
        "port": -1,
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
    if (certificate := listener.certificate) is not None:
        mqtt["tls"] = {
            "cert_file": str(certificate.chain_file.absolute()),
            "key_file": str(certificate.key_file.absolute()),
            "timeout": _HANDSHAKE_S,
        }
    return {
        CONFIGURATION: json.dumps(settings, indent=2, ensure_ascii=False).encode(errors="surrogateescape")
    }


def _users(logins: Logins) -> list[dict[str, Any]]:
    topics = logins.topics
    acls = {AGGREGATOR_USER: aggregator_acl(topics), HOST_USER: host_acl(topics)}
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
