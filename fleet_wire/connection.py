"""One MQTT connection: paho speaks the protocol, and an asyncio transport carries its bytes.

paho's own sockets block while they connect, and cost three system calls a message. Here it reads
from, and writes to, buffers instead.
"""

import asyncio
import io
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

OnMessage = Callable[[str, bytes, bool], None]
"""Takes the topic, the payload, and whether the broker had retained it."""


class RefusedError(Exception):
    """The broker turned down the login or a subscription, so trying again will not help."""


@dataclass(frozen=True, slots=True)
class Terms:
    client_id: str
    login: tuple[str | None, str | None]
    will: tuple[str, bytes]
    subscriptions: Sequence[str]
    keepalive_s: int


class _BufferedClient(Client):
    def _create_socket(self) -> Any:
        return self.user_data_get()


class Connection(asyncio.Protocol):
    def __init__(self, terms: Terms, on_message: OnMessage, on_lost: Callable[["Connection"], None]) -> None:
        self._terms, self._on_message, self._on_lost = terms, on_message, on_lost
        self._incoming = io.BytesIO()
        self._corked: list[bytes] | None = None
        self._transport: asyncio.Transport | None = None
        self._client = _BufferedClient(
            CallbackAPIVersion.VERSION2, terms.client_id, userdata=self, reconnect_on_failure=False
        )
        self.subscribed: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        """Resolves to None once messages can flow, or to the reason why they never will."""

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        self._client.publish(topic, payload, qos, retain)

    def publish_many(self, messages: Sequence[tuple[str, bytes]]) -> None:
        """At QoS 0, in one write."""
        corked: list[bytes] = []
        self._corked = corked
        try:
            for topic, payload in messages:
                self._client.publish(topic, payload)
        finally:
            self._corked = None
        self.send(b"".join(corked))

    def keep_alive(self) -> None:
        self._client.loop_misc()

    def say_goodbye(self) -> None:
        """Leave without the will, once all that was published has gone out."""
        transport, self._corked = self._transport, []
        self._transport = None
        self._client.disconnect()
        if transport is not None:
            transport.write(b"".join(self._corked))
            transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        client, terms = self._client, self._terms
        client.on_connect, client.on_subscribe = self._on_connack, self._on_suback
        client.on_message = self._on_publish
        client.username_pw_set(*terms.login)
        client.will_set(*terms.will, qos=1)
        client.connect("transport", keepalive=terms.keepalive_s)

    def data_received(self, data: bytes) -> None:
        self._incoming = incoming = io.BytesIO(data)
        try:
            while self._transport is not None and incoming.tell() < len(data):
                self._client.loop_read()
        except (struct.error, LookupError, ValueError):
            if self.subscribed.done():
                raise
            self._settle(ConnectionError("what answers there does not speak MQTT"))
            self.close()
        incoming.close()
        # paho holds back what a callback publishes.
        if self._client.want_write():
            self._client.loop_write()

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = None
        self._settle(error or ConnectionError("it closed the connection (does it expect TLS, as mqtts://?)"))
        self._on_lost(self)

    def _on_connack(self, client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if not reason.is_failure:
            # QoS 0: on a clean session QoS 1 adds only a queue, which a default broker overflows.
            client.subscribe([(topic, 0) for topic in self._terms.subscriptions])
        elif reason == "Server unavailable":
            self._settle(ConnectionError("it says that it is unavailable"))
        else:
            self._settle(RefusedError(f"refused the login ({str(reason).lower()})"))

    def _on_suback(
        self, client: Client, _: Any, mid: int, reasons: list[ReasonCode], properties: Any
    ) -> None:
        answers = zip(self._terms.subscriptions, reasons, strict=False)
        refused = [topic for topic, reason in answers if reason.is_failure]
        self._settle(RefusedError(f"refused a subscription to {refused[0]}") if refused else None)

    def _on_publish(self, client: Client, _: Any, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        self._on_message(topic, message.payload, message.retain)

    def _settle(self, outcome: Exception | None) -> None:
        if not self.subscribed.done():
            self.subscribed.set_result(outcome)

    # The rest is the socket that paho sees.

    def recv(self, size: int) -> bytes:
        if data := self._incoming.read(size):
            return data
        raise BlockingIOError

    def send(self, data: bytes) -> int:
        if self._corked is not None:
            self._corked.append(data)
        elif self._transport is not None and not self._transport.is_closing():
            self._transport.write(data)
        return len(data)

    def setblocking(self, blocking: bool) -> None:
        """A buffer never blocks."""

    def close(self) -> None:
        if self._transport is not None:
            self._transport.abort()
            self._transport = None
