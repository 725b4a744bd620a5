"""The files of Mosquitto 2.0 and 2.1, whose defaults lose messages at the scale of a fleet."""

import hashlib
import hmac
from base64 import b64encode
from pathlib import Path

from broker.acl import Acl, device_acl, role_acls
from broker.credentials import Logins
from broker.listener import Listener
from fleet_wire.mqtt.access import device_user
from fleet_wire.protocol.topics import AGENTS, HUBS

CONFIGURATION, PASSWORDS, ACL = "mosquitto.conf", "mosquitto.passwords", "mosquitto.acl"
CERTIFICATE, PRIVATE_KEY = "certificate.pem", "key.pem"

# Mosquitto silently drops messages once this many are queued for a client. 0 would mean no limit on memory.
MAX_QUEUED_MESSAGES = 1_000_000
MAX_PACKET_BYTES = 8 * 2**20
# Mosquitto 2.0's default number of hash iterations. Passwords are 128 random bits, so more would only
# slow a fleet's logins.
_ITERATIONS = 101
_SALT_BYTES = 12


def files(listener: Listener, folder: Path, user: str | None = None) -> dict[str, bytes]:
    """The contents of the broker's files in `folder`, by name. If started as root, it runs as `user`."""
    named = {} if listener.logins is None else login_files(listener.logins)
    lines = [
        f"listener {listener.port} {listener.host}",
        f"allow_anonymous {'true' if listener.logins is None else 'false'}",
        f"max_queued_messages {MAX_QUEUED_MESSAGES}",
        f"max_packet_size {MAX_PACKET_BYTES}",
        "set_tcp_nodelay true",
        "persistence false",
        "sys_interval 0",
        "connection_messages false",
        "log_dest stderr",
        "log_type error",
        "log_timestamp false",
    ]
    if listener.logins is not None:
        # 2.1 prefers plugins to these two options, but 2.0 has only them.
        lines += [f"password_file {folder / PASSWORDS}", f"acl_file {folder / ACL}"]
    if listener.certificate is not None:
        named[CERTIFICATE] = listener.certificate.chain_file.read_bytes()
        named[PRIVATE_KEY] = listener.certificate.key_file.read_bytes()
        lines += [f"certfile {folder / CERTIFICATE}", f"keyfile {folder / PRIVATE_KEY}"]
    if user is not None:
        lines.append(f"user {user}")
    return named | {CONFIGURATION: _text(lines)}


def login_files(logins: Logins) -> dict[str, bytes]:
    """The same logins always give the same bytes."""
    passwords = [password_line(logins.device_key, *login) for login in logins.passwords.items()]
    return {PASSWORDS: _text(passwords), ACL: _text(_acl_lines(logins))}


def password_line(device_key: str, user: str, password: str) -> str:
    # No user name holds a space, so no salt gives away a derived password.
    salt = hmac.digest(device_key.encode(), f"salt of {user}".encode(), "sha256")[:_SALT_BYTES]
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"{user}:$7${_ITERATIONS}${b64encode(salt).decode()}${b64encode(digest).decode()}"


def _acl_lines(logins: Logins) -> list[str]:
    topics = logins.topics
    # One pattern serves all single agents. It holds for the other users too, but their names have a dot,
    # so what it lets them write is no device's topic.
    lines = _rules("pattern", device_acl(topics, f"{AGENTS}/%u"))
    users = role_acls(topics, logins.setpoint_topic)
    users |= {device_user(hub): device_acl(topics, hub) for hub in logins.devices if hub.startswith(HUBS)}
    for user, acl in users.items():
        lines += ["", f"user {user}", *_rules("topic", acl)]
    return lines


def _rules(kind: str, acl: Acl) -> list[str]:
    return [f"{kind} {access} {topic}" for access, topics in acl._asdict().items() for topic in topics]


def _text(lines: list[str]) -> bytes:
    return ("\n".join(lines) + "\n").encode(errors="surrogateescape")
