"""The agents and hubs of one host. Each has a connection of its own, and parses its own commands."""

import asyncio
from functools import partial
from typing import Any

from pydantic_core import to_json

from fleet_wire.faults.channel import Transmission
from fleet_wire.mqtt.access import device_user
from fleet_wire.mqtt.link import KEEPALIVE_S, Link, Links
from fleet_wire.protocol.fast_decoding import FastDecoder
from fleet_wire.protocol.inbox import Inbox
from fleet_wire.protocol.messages import OFFLINE, ONLINE, Command, HubCommand
from fleet_wire.protocol.packing import MOST_READ_AS_ROWS, Layout, hub_commands, hub_rows, info_fields
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.protocol.topics import AGENTS, HUBS
from load_agent.population import Population

# Yield to the event loop after this many bytes, so that the broker handles one batch while we make the next.
_BYTES_A_TURN = 16_000
# Bounds the memory that a flood of commands can take. A run sends one per load per round.
_MOST_WAITING_PER_LOAD = 64
# A device that reports rarely must ping instead. At the usual keep-alive, that is most of the traffic.
_QUIET_KEEPALIVE_S = 60


class Devices:
    """Connects a host's loads to the broker: it files their commands and publishes their reports."""

    def __init__(self, links: Links, population: Population) -> None:
        self._population, self._topics = population, links.topics
        singles = population.single_agents
        self._names = [f"{AGENTS}/{load}" for load in population.roster.ids[:singles]]
        self._names += [f"{HUBS}/{hub}" for hub in population.hubs]
        sizes = [1] * singles + [len(loads) for loads in population.hubs.values()]
        self._layout = Layout(self._names, sizes, population.hub_encoding)
        self._report_topics = [self._topics.of(name, "report") for name in self._names]
        self._most_waiting = _MOST_WAITING_PER_LOAD * len(population.roster) + 100_000
        self._commands, self._hub_commands = FastDecoder(Command), FastDecoder(HubCommand)
        self.inbox = Inbox(Commands.from_rows)
        self.inbox.wake = links.news.set
        self.horizon = 0
        """The latest round for which a command can be genuine. 0 until the host knows of a run."""
        keepalive_s = _QUIET_KEEPALIVE_S if population.info.report_every_s.any() else KEEPALIVE_S
        self._links = [
            links.open(
                device_user(name),
                [self._topics.of(name, "command")],
                (self._topics.of(name, "status"), OFFLINE),
                partial(self._on_command if index < singles else self._on_hub_command, index),
                partial(self._announce, index),
                keepalive_s=keepalive_s,
            )
            for index, name in enumerate(self._names)
        ]

    async def announce_all(self) -> None:
        for index, link in enumerate(self._links):
            self._announce(index, link)
            if index % 50 == 0 or index >= self._population.single_agents:
                await asyncio.sleep(0.001)

    async def publish(self, reports: Transmission[Reports]) -> None:
        links, topics, turn_bytes = self._links, self._report_topics, 0
        for index, payload in self._layout.payloads(reports):
            if (connection := links[index].connection) is not None:
                connection.publish(topics[index], payload)
            turn_bytes += len(payload)
            if turn_bytes > _BYTES_A_TURN:
                turn_bytes = 0
                await links[index].drain()

    def _announce(self, index: int, link: Link) -> None:
        population, first = self._population, int(self._layout.firsts[index])
        loads = slice(first, first + int(self._layout.sizes[index]))
        info: dict[str, Any] = info_fields(population.info.take(loads), population.kind_labels)
        if index < population.single_agents:
            info = {name: column[0] for name, column in info.items()}
        else:
            info = {"ids": population.roster.ids[loads].tolist(), **info}
        info["rig_number"] = population.first + first
        link.publish(self._topics.of(self._names[index], "info"), to_json(info), qos=1)
        link.publish(self._topics.of(self._names[index], "status"), ONLINE, qos=1)

    def _on_command(self, load: int, topic: str, payload: bytes, retained: bool) -> None:
        command = self._commands.decode(payload)
        if (
            command is None
            or retained
            or command.round > self.horizon
            or self.inbox.size > self._most_waiting
        ):
            self._discard(topic, command is not None and not retained)
        else:
            self.inbox.add_row(command.round, (load, command.round, command.on, command.offset_c))

    def _on_hub_command(self, index: int, topic: str, payload: bytes, retained: bool) -> None:
        message = None if retained else self._hub_commands.decode(payload)
        first, size = int(self._layout.firsts[index]), int(self._layout.sizes[index])
        commands: Commands | list[tuple[Any, ...]] | None = None
        if message is not None and len(message.on) <= MOST_READ_AS_ROWS:
            commands = hub_rows(message, Command, first, size)
        elif message is not None:
            commands = hub_commands(message, first, size)
        if (
            not message
            or not commands
            or message.round > self.horizon
            or self.inbox.size > self._most_waiting
        ):
            self._discard(topic, commands is not None)
        elif isinstance(commands, list):
            self.inbox.add_rows(message.round, commands)
        else:
            self.inbox.add_batch(message.round, commands)

    def _discard(self, topic: str, well_formed: bool) -> None:
        # A host that is rejoining hears real commands before its run config: those are lost, not garbage.
        if self.horizon or not well_formed:
            self.inbox.discard(topic)
