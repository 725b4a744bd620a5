"""The units' connections to the fleet's broker. Each is an agent of its own, with its own login."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from pydantic_core import to_json

from fleet_wire.mqtt.access import Access
from fleet_wire.mqtt.link import Link, Links
from fleet_wire.protocol.messages import OFFLINE, ONLINE, Command, decode
from fleet_wire.protocol.topics import AGENTS
from load_agent.bridge.description import info_of
from load_agent.bridge.member import Member

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class UnitLogins(Access):
    """Access to a broker that has issued each unit a password of its own."""

    passwords: Mapping[str, str | None] = field(default_factory=dict, repr=False)

    def login(self, user: str) -> tuple[str | None, str | None]:
        return user, self.passwords[user]


class FleetLink:
    """Carries the public protocol for each member."""

    def __init__(self, access: Access, members: Sequence[Member], wake: Callable[[], None]) -> None:
        """`wake` is called when a member has something to do."""
        self.links, self._wake = Links(access), wake
        self._is_steered = False
        self._unannounced: set[Member] = set()
        self._link_of = {
            member: self.links.open(
                member.unit.device.id,
                [self._topic(member, "command"), self.links.topics.aggregator_status],
                (self._topic(member, "status"), OFFLINE),
                partial(self._hear, member),
                partial(self._on_up, member),
            )
            for member in members
        }

    def report(self, now_s: float) -> None:
        for member, link in self._link_of.items():
            # One that joined with nothing to report would leave every round short of a meter.
            if member in self._unannounced and member.can_report(now_s):
                self._announce(member, link)
            for report in member.take_reports(now_s):
                link.publish(self._topic(member, "report"), to_json(report))

    async def close(self) -> None:
        # The first link leaves in good order, and so without its will.
        member, link = next(iter(self._link_of.items()))
        link.publish(self._topic(member, "status"), OFFLINE)
        await self.links.close()

    def _topic(self, member: Member, leaf: str) -> str:
        return self.links.topics.of(f"{AGENTS}/{member.unit.device.id}", leaf)

    def _on_up(self, member: Member, link: Link) -> None:
        # A new run may have begun meanwhile.
        member.forget_the_run()
        self._unannounced.add(member)

    def _announce(self, member: Member, link: Link) -> None:
        self._unannounced.discard(member)
        member.announce()
        link.publish(self._topic(member, "info"), to_json(info_of(member.unit.device)), qos=1)
        link.publish(self._topic(member, "status"), ONLINE, qos=1)

    def _hear(self, member: Member, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            return
        if topic == self.links.topics.aggregator_status:
            self._is_steered = False
            member.forget_the_run()
            if payload == ONLINE:
                self._unannounced.add(member)
                self._wake()
        elif (command := decode(Command, payload)) is not None:
            if not self._is_steered:
                self._is_steered = True
                _log.info("Taking commands from the aggregator, from round %d", command.round)
            member.hear(time.monotonic(), command)
            self._wake()
