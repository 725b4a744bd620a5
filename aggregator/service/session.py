"""The aggregator's link to the broker, held only by the fleet's one aggregator."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from aggregator.service.missing_messages import LossCauses
from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.access import AGGREGATOR_USER, Access
from fleet_wire.mqtt.frames import OnMessage
from fleet_wire.mqtt.link import Link, Links
from fleet_wire.protocol.messages import OFFLINE, ONLINE, decode
from fleet_wire.protocol.topics import AGENTS, HUBS
from fleet_wire.rig.claims import Claimant
from fleet_wire.rig.messages import Claim, new_session

_KEEPALIVE_S = 30


class Session:
    """One life of the aggregator on the broker: its connection, its claim to the fleet, and its status."""

    def __init__(self, links: Links, more_topics: Sequence[str] = ()) -> None:
        self.links, self.id, topics = links, new_session(), links.topics
        self.losses = LossCauses()
        self.routes: dict[str, Callable[[str, bytes, bool], bool]] = {}
        """Who hears each topic that is not a device's. It returns False if the message is not valid."""
        self._early: dict[str, tuple[bytes, bool] | None] = dict.fromkeys(more_topics)
        self._discard: Callable[[str], None] = lambda topic: None
        self.on_up: Callable[[], None] = lambda: None
        """Called when the session opens, and after every reconnection."""
        self._on_device_message: OnMessage | None = None
        defeat = RunFailedError(
            f"fleet {links.access.fleet_id!r} already has an aggregator on {links.access.address}: "
            "stop that one, or give this fleet its own --fleet-id"
        )
        self.claimant = Claimant(links, topics.aggregator_claim, self.id, range(1), defeat)
        heard = [
            topics.of(f"{kind}/+", leaf) for kind in (AGENTS, HUBS) for leaf in ("info", "status", "report")
        ]
        heard += [topics.aggregator_claim, topics.hello, topics.reading, topics.gone, *more_topics]
        will = (topics.aggregator_status, OFFLINE)
        self.link = links.open(
            AGGREGATOR_USER, heard, will, self._on_message, self._on_up, self.id, _KEEPALIVE_S
        )

    def open(self, on_device_message: OnMessage, discard: Callable[[str], None]) -> None:
        """Start to listen, and say `online`."""
        self._on_device_message, self._discard = on_device_message, discard
        for topic, message in self._early.items():
            if message is not None:
                self._on_message(topic, *message)
        self._announce(self.link)

    def close(self) -> None:
        if self._on_device_message is not None:
            self.link.publish(self.links.topics.aggregator_status, OFFLINE)
        self._on_device_message = None

    def _on_up(self, link: Link) -> None:
        if self._on_device_message is not None:
            self.losses.note("the aggregator lost its connection to the broker")
            self._announce(link)

    def _announce(self, link: Link) -> None:
        self.claimant.state(link)
        link.publish(self.links.topics.aggregator_status, ONLINE, qos=1)
        self.on_up()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self.links.topics.aggregator_claim and not retained and (claim := decode(Claim, payload)):
            self.claimant.hear(self.link, claim)
        elif self._on_device_message is None:
            if topic in self._early:
                self._early[topic] = (payload, retained)
        elif (hear := self.routes.get(topic)) is None:
            self._on_device_message(topic, payload, retained)
        elif not hear(topic, payload, retained):
            self._discard(topic)


@asynccontextmanager
async def open_session(
    access: Access, wait_s: float, claim_s: float, more_topics: Sequence[str] = ()
) -> AsyncIterator[Session]:
    """Wait up to `wait_s` for the broker, then listen `claim_s` for an aggregator that is already there."""
    links = Links(access)
    session = Session(links, more_topics)
    try:
        await links.reach_broker(wait_s)
        await session.claimant.settle(session.link, claim_s)
        yield session
    finally:
        session.close()
        await links.close()
