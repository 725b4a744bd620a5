"""What each kind of user may publish and read. Every broker's ACL is written from these."""

from typing import NamedTuple

from fleet_wire.topics import AGENTS, HUBS, Topics

# Mosquitto tries the rules in order for every message, so the commonest comes first.
_FROM_A_DEVICE = ("report", "info", "status")


class Rights(NamedTuple):
    """MQTT topic filters."""

    write: list[str]
    read: list[str]


def device_rights(topics: Topics, device: str) -> Rights:
    """`device` is `agents/{id}` or `hubs/{id}`."""
    return Rights(
        write=[topics.of(device, leaf) for leaf in _FROM_A_DEVICE],
        read=[topics.of(device, "command"), topics.aggregator_status],
    )


def aggregator_rights(topics: Topics) -> Rights:
    devices = (f"{AGENTS}/+", f"{HUBS}/+")
    commands = [topics.of(device, "command") for device in devices]
    heard = [topics.of(device, leaf) for leaf in _FROM_A_DEVICE for device in devices]
    return Rights(
        write=[*commands, topics.of("rig/aggregator", "#"), topics.aggregator_status],
        read=[*heard, topics.of("rig", "#"), topics.aggregator_status],
    )


def host_rights(topics: Topics) -> Rights:
    return Rights(
        write=[topics.of("rig/hosts", "#")], read=[topics.of("rig/aggregator", "#"), topics.host_claim]
    )
