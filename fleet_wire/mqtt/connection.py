"""One MQTT connection: paho keeps the session, and an asyncio transport carries its bytes.

paho's own sockets block while they connect, so here it reads from, and writes to, buffers.
"""

import asyncio
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from fleet_wire.mqtt.frames import FrameReader, OnMessage, publish_frame


class RefusedError(Exception):
    """The broker turned down the login or a subscription, so trying again will not help."""


@dataclass(frozen=True, slots=True)
class ConnectOptions:
    client_id: str
    login: tuple[str | None, str | None]
    will: tuple[str, bytes]
    subscriptions: Sequence[str]
    keepalive_s: int


class _BufferedClient(Client):
    def _create_socket(self) -> Any:
        return self.user_data_get()


class Connection(asyncio.Protocol):
    def __init__(
        self, terms: ConnectOptions, on_message: OnMessage, on_lost: Callable[["Connection"], None]
    ) -> None:
        self._terms, self._on_lost = terms, on_lost
        self._reader = FrameReader(on_message, self._hand_to_paho)
        self._for_paho = b""
        self._transport: asyncio.Transport | None = None
        self._drained: asyncio.Event | None = None
        self._has_heard = self._has_spoken = self._is_leaving = False
        self._client = _BufferedClient(
            CallbackAPIVersion.VERSION2, terms.client_id, userdata=self, reconnect_on_failure=False
        )
        self.subscribed: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        """Resolves to None once messages can flow, or to the reason why they never will."""

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        if qos or retain:
            self._client.publish(topic, payload, qos, retain)
        else:
            self.send(publish_frame(topic, payload))

    def publish_many(self, messages: Sequence[tuple[str, bytes]]) -> None:
        """At QoS 0, in one write."""
        self.send(b"".join([publish_frame(topic, payload) for topic, payload in messages]))

    async def drain(self) -> None:
        if self._drained is not None:
            await self._drained.wait()

    def pause_writing(self) -> None:
        self._drained = asyncio.Event()

    def resume_writing(self) -> None:
        if self._drained is not None:
            self._drained.set()
        self._drained = None

    def keep_alive(self) -> None:
        """Call it every few seconds. Traffic both ways makes pings needless."""
        if not (self._has_heard and self._has_spoken):
            self._client.loop_misc()
        self._has_heard = self._has_spoken = False

    def say_goodbye(self) -> None:
        """Leave without the will, once all that was published has gone out."""
        self._is_leaving = True
        self._client.disconnect()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        client, terms = self._client, self._terms
        client.on_connect, client.on_subscribe = self._on_connack, self._on_suback
        client.username_pw_set(*terms.login)
        client.will_set(*terms.will, qos=1)
        client.connect("transport", keepalive=terms.keepalive_s)

    def data_received(self, data: bytes) -> None:
        self._has_heard = True
        self._reader.feed(data)

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = None
        self.resume_writing()
        self._settle(error or ConnectionError("it closed the connection (does it expect TLS, as mqtts://?)"))
        self._on_lost(self)

    def _hand_to_paho(self, packet: bytes) -> None:
        self._for_paho = packet
        try:
            self._client.loop_read()
        except (struct.error, LookupError, ValueError):
            self._settle(ConnectionError("what answers there does not speak MQTT"))
            self.close()
        # paho holds back what its callbacks send.
        if self._client.want_write():
            self._client.loop_write()

    def _on_connack(self, client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if not reason.is_failure:
            # QoS 0: on a clean session QoS 1 adds only a queue, which a default broker overflows.
            client.subscribe([(topic, 0) for topic in self._terms.subscriptions])
        elif reason == "Server unavailable":
            self._settle(ConnectionError("it says that it is unavailable"))
        else:
            self._settle(RefusedError(f"refused the login ({str(reason).lower()})"))

    def _on_suback(self, client: Client, _: Any, mid: int, codes: list[ReasonCode], properties: Any) -> None:
        answers = zip(self._terms.subscriptions, codes, strict=False)
        refused = [topic for topic, code in answers if code.is_failure]
        self._settle(RefusedError(f"refused a subscription to {refused[0]}") if refused else None)

    def _settle(self, outcome: Exception | None) -> None:
        if not self.subscribed.done():
            self.subscribed.set_result(outcome)

    # The rest is the socket that paho sees.

    def recv(self, size: int) -> bytes:
        if not self._for_paho:
            raise BlockingIOError
        data, self._for_paho = self._for_paho[:size], self._for_paho[size:]
        return data

    def send(self, data: bytes) -> int:
        if self._transport is not None and not self._transport.is_closing():
            self._has_spoken = True
            self._transport.write(data)
        return len(data)

    def setblocking(self, blocking: bool) -> None:
        """A buffer never blocks."""

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            (transport.close if self._is_leaving else transport.abort)()
