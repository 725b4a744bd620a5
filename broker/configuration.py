"""The configuration of each kind of broker. Their defaults lose messages at the scale of a fleet."""

import json
from pathlib import Path

from broker.programs import Program
from fleet_wire.access import Address

# Mosquitto drops messages in silence past this many a client. 0 would mean no limit on memory.
MAX_QUEUED_MESSAGES = 1_000_000


def write_configuration(program: Program, address: Address, folder: Path) -> list[str]:
    """Returns the command that starts the broker with it."""
    path = folder / "broker.conf"
    path.write_text(_mosquitto(address) if program.kind == "mosquitto" else _nats(address, folder))
    return [program.path, "-c", str(path)]


def _mosquitto(address: Address) -> str:
    lines = [
        f"listener {address.port} {address.host}",
        "allow_anonymous true",
        f"max_queued_messages {MAX_QUEUED_MESSAGES}",
        "set_tcp_nodelay true",
        "persistence false",
        "sys_interval 0",
        "connection_messages false",
        "log_dest stderr",
        "log_type error",
        "log_timestamp false",
    ]
    return "\n".join(lines) + "\n"


def _nats(address: Address, folder: Path) -> str:
    settings = {
        "server_name": "thermofleet",
        # Its own protocol cannot be turned off, so that listens on loopback, on any free port.
        "host": "127.0.0.1",
        "port": -1,
        "max_payload": 8 * 2**20,
        "max_pending": 2**30,
        "write_deadline": "60s",
        "jetstream": {"store_dir": str(folder / "store"), "limits": {"default_max_consumers": 1_000_000}},
        "mqtt": {"host": address.host, "port": address.port},
    }
    return json.dumps(settings, indent=2, ensure_ascii=False)
