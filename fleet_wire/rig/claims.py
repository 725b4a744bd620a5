"""Settle who may be a fleet's aggregator, or host a load, so that two rivals never fight."""

import time

from fleet_wire.mqtt.link import Link, Links
from fleet_wire.mqtt.waiting import IdleTimeout
from fleet_wire.rig.messages import Claim


class Claimant:
    """A newcomer states its claim and listens for an objection. Of two equals, the older stays."""

    def __init__(self, links: Links, topic: str, session: str, numbers: range, defeat: Exception) -> None:
        self._links, self._topic, self._defeat = links, topic, defeat
        self._claim = Claim(
            session=session, since=time.time(), settled=False, first=numbers.start, stop=numbers.stop
        )

    async def settle(self, link: Link, listen_s: float) -> None:
        """Raises the defeat if a rival holds the claim. One found later fails the links instead."""
        self.state(link)
        timeout = IdleTimeout(listen_s)
        while not timeout.has_expired():
            await self._links.pause(min(listen_s / 2, 0.01))
        self._claim.settled = True

    def state(self, link: Link) -> None:
        link.publish(self._topic, self._claim.encode())

    def hear(self, link: Link, rival: Claim) -> None:
        own = self._claim
        if rival.session == own.session or rival.first >= own.stop or own.first >= rival.stop:
            return
        if (not rival.settled, rival.since, rival.session) < (not own.settled, own.since, own.session):
            self._links.fail(self._defeat)
        else:
            self.state(link)
