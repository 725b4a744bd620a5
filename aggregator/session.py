"""The aggregator's link to the broker, held only by the fleet's one aggregator."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.access import AGGREGATOR_USER, Access
from fleet_wire.mqtt.frames import OnMessage
from fleet_wire.mqtt.link import Link, Links
from fleet_wire.protocol.messages import OFFLINE, ONLINE, decode
from fleet_wire.protocol.topics import AGENTS, HUBS
from fleet_wire.rig.claims import Claimant
from fleet_wire.rig.messages import Claim, new_session

# A controller thinks on the link's own thread, and the broker hangs up after 1.5 silent keep-alives.
_KEEPALIVE_S = 30


class Session:
    def __init__(self, links: Links) -> None:
        self.links, self.session, topics = links, new_session(), links.topics
        self._handlers: tuple[OnMessage, Callable[[], None]] | None = None
        defeat = RunFailedError(
            f"fleet {links.access.fleet_id!r} already has an aggregator on {links.access.address}: "
            "stop that one, or give this fleet its own --fleet-id"
        )
        self.claimant = Claimant(links, topics.aggregator_claim, self.session, range(1), defeat)
        heard = [
            topics.of(f"{kind}/+", leaf) for kind in (AGENTS, HUBS) for leaf in ("info", "status", "report")
        ]
        heard += [topics.aggregator_claim, topics.hello, topics.reading, topics.gone]
        will = (topics.aggregator_status, OFFLINE)
        self.link = links.open(
            AGGREGATOR_USER, heard, will, self._on_message, self._on_up, self.session, _KEEPALIVE_S
        )

    def open(self, on_message: OnMessage, on_up: Callable[[], None]) -> None:
        """Start to listen. `on_up` is called now, and after every reconnection."""
        self._handlers = (on_message, on_up)
        self._on_up(self.link)

    def close(self) -> None:
        if self._handlers is not None:
            self.link.publish(self.links.topics.aggregator_status, OFFLINE)
        self._handlers = None

    def _on_up(self, link: Link) -> None:
        if self._handlers is not None:
            self.claimant.state(link)
            link.publish(self.links.topics.aggregator_status, ONLINE, qos=1)
            self._handlers[1]()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self.links.topics.aggregator_claim and not retained and (claim := decode(Claim, payload)):
            self.claimant.hear(self.link, claim)
        elif self._handlers is not None:
            self._handlers[0](topic, payload, retained)


@asynccontextmanager
async def open_session(access: Access, wait_s: float, claim_s: float) -> AsyncIterator[Session]:
    """Wait up to `wait_s` for the broker, then listen `claim_s` for an aggregator that is already there."""
    links = Links(access)
    office = Session(links)
    try:
        await links.reach_broker(wait_s)
        await office.claimant.settle(office.link, claim_s)
        yield office
    finally:
        office.close()
        await links.close()
