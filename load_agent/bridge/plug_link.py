"""The one connection to the broker that the plugs and sensors are on."""

import hashlib
import os
import time
from collections.abc import Sequence

from fleet_wire.mqtt.access import Access
from fleet_wire.mqtt.link import Link, Links
from load_agent.bridge.profiles.base import Heard, Publication, parse
from load_agent.bridge.unit import Unit

_USER = "fleet.bridge"


class PlugLink:
    """Hands each message to the units that it concerns, and tells them when the connection changes."""

    def __init__(self, access: Access, units: Sequence[Unit]) -> None:
        self.links, self._units = Links(access), units
        self._listeners: dict[str, list[Unit]] = {}
        for unit in units:
            for topic in unit.topics:
                self._listeners.setdefault(topic, []).append(unit)
        self._is_up = False
        # A restart takes its predecessor's client id, so the broker drops what that one still had on its way.
        addresses = " ".join(sorted(unit.plug.address for unit in units))
        is_live = any(unit.is_live for unit in units)
        session = hashlib.sha256(addresses.encode()).hexdigest() if is_live else os.urandom(8).hex()
        self._link = self.links.open(_USER, list(self._listeners), None, self._hear, self._on_up, session)

    def poll(self, now_s: float) -> None:
        """Call it before each step of the units."""
        if self._is_up and self._link.connection is None:
            self._set_up(False)
        for question in dict.fromkeys(one for unit in self._units for one in unit.polls(now_s)):
            self.send(question)

    def send(self, publication: Publication) -> None:
        # QoS 0: a broker would keep a QoS 1 command for a plug that is away, and deliver it hours later.
        self._link.publish(publication.topic, publication.payload.encode())

    def _on_up(self, link: Link) -> None:
        self._set_up(True)

    def _set_up(self, is_up: bool) -> None:
        self._is_up = is_up
        for unit in self._units:
            unit.set_linked(time.monotonic(), is_up)

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        heard = Heard(parse(payload), retained, time.monotonic(), time.time())
        for unit in self._listeners.get(topic, ()):
            was_closed = unit.closed
            unit.hear(topic, heard)
            if unit.closed != was_closed:
                self.links.news.set()
