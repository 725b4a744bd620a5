"""What each kind of user may publish and read. Every broker's ACL is written from these."""

from typing import NamedTuple

from fleet_wire.mqtt.access import AGGREGATOR_USER, DISPATCHER_USER, HOST_USER
from fleet_wire.protocol.topics import AGENTS, HUBS, Topics

# Mosquitto tries the rules in order for every message, so the commonest comes first.
_FROM_A_DEVICE = ("report", "info", "status")


class Acl(NamedTuple):
    """The topic filters on which one user may publish, and those that it may read."""

    write: list[str]
    read: list[str]


def device_acl(topics: Topics, device: str) -> Acl:
    """`device` is `agents/{id}` or `hubs/{id}`."""
    return Acl(
        write=[topics.of(device, leaf) for leaf in _FROM_A_DEVICE],
        read=[topics.of(device, "command"), topics.aggregator_status],
    )


def role_acls(topics: Topics, setpoint_topic: str | None) -> dict[str, Acl]:
    """The ACLs of the users other than devices. Only the dispatcher may publish a live setpoint."""
    acls = {AGGREGATOR_USER: aggregator_acl(topics), HOST_USER: host_acl(topics)}
    if setpoint_topic is not None:
        acls[AGGREGATOR_USER].read.append(setpoint_topic)
        acls[DISPATCHER_USER] = Acl(write=[setpoint_topic], read=[topics.aggregator_status])
    return acls


def aggregator_acl(topics: Topics) -> Acl:
    devices = (f"{AGENTS}/+", f"{HUBS}/+")
    commands = [topics.of(device, "command") for device in devices]
    heard = [topics.of(device, leaf) for leaf in _FROM_A_DEVICE for device in devices]
    return Acl(
        write=[*commands, topics.of("rig/aggregator", "#"), topics.aggregator_status],
        read=[*heard, topics.of("rig", "#"), topics.aggregator_status],
    )


def host_acl(topics: Topics) -> Acl:
    return Acl(
        write=[topics.of("rig/hosts", "#")], read=[topics.of("rig/aggregator", "#"), topics.host_claim]
    )
