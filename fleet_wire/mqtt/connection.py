"""One MQTT connection: paho keeps the session, and an asyncio transport carries its bytes.

paho's own sockets block while they connect, so here it reads from, and writes to, buffers.
"""

import asyncio
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, cast

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from fleet_wire.mqtt.frames import FrameReader, OnMessage, publish_frame

# AWS IoT Core disconnects a client that puts more into one SUBSCRIBE.
_FILTERS_A_SUBSCRIBE = 8
# A host may resend 64 MB of readings at once.
MAX_UNSENT_BYTES = 128_000_000
_CONNACK = 0x20


class Refusal(Enum):
    """What a broker turned down."""

    PROTOCOL_VERSION, CLIENT_ID, LOGIN, SUBSCRIPTION = range(4)


class RefusedError(Exception):
    """The broker turned the client down, so trying again will not help."""

    def __init__(self, refusal: Refusal, message: str) -> None:
        super().__init__(message)
        self.refusal = refusal


class NoAnswerError(ConnectionError):
    """The peer took the connection, but hung up or sent something other than MQTT."""


@dataclass(frozen=True, slots=True)
class ConnectOptions:
    """What a client tells the broker when it connects, and what it then subscribes to."""

    client_id: str
    login: tuple[str | None, str | None]
    will: tuple[str, bytes] | None
    subscriptions: Sequence[str]
    keepalive_s: int


class _BufferedClient(Client):
    def _create_socket(self) -> Any:
        return self.user_data_get()


class _Backlog:
    """A spell in which the broker reads more slowly than the client writes."""

    def __init__(self) -> None:
        self.cleared = asyncio.Event()
        self.written_bytes = 0
        self._most_sent_bytes, self._stalled_s = -math.inf, 0.0

    def stalled_s(self, unsent_bytes: int, since_last_s: float) -> float:
        """For how long nothing has left the buffer."""
        sent_bytes = self.written_bytes - unsent_bytes
        self._stalled_s = 0.0 if sent_bytes > self._most_sent_bytes else self._stalled_s + since_last_s
        self._most_sent_bytes = max(self._most_sent_bytes, sent_bytes)
        return self._stalled_s


class Connection(asyncio.Protocol):
    """One MQTT session on one transport. It never reconnects: a `Link` makes a new one."""

    def __init__(
        self,
        options: ConnectOptions,
        on_message: OnMessage,
        on_lost: Callable[["Connection"], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        """`on_error` gets what `on_message` raises, which the event loop would only log."""
        self._options, self._on_lost, self._on_error = options, on_lost, on_error
        self._reader = FrameReader(on_message, self._hand_to_paho)
        self._for_paho = b""
        self._transport: asyncio.Transport | None = None
        self._backlog: _Backlog | None = None
        self._subscribing: dict[int | None, Sequence[str]] = {}
        self._has_heard = self._has_spoken = self._is_admitted = self._is_leaving = False
        self._client = _BufferedClient(
            CallbackAPIVersion.VERSION2, options.client_id, userdata=self, reconnect_on_failure=False
        )
        self.subscribed: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        """Resolves to None once messages can flow, or to the reason why they never will."""
        self.why_lost = "it closed the connection"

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
        """Wait while the transport's buffer is full, or until the connection is given up."""
        if self._backlog is not None:
            await self._backlog.cleared.wait()

    def keep_alive(self, since_last_s: float) -> None:
        """Call it several times per keep-alive interval. No ping is sent while traffic flows both ways."""
        if self._transport is None:
            return
        keepalive_s, unsent = self._options.keepalive_s, self._transport.get_write_buffer_size
        if self._backlog is not None and self._backlog.stalled_s(unsent(), since_last_s) >= keepalive_s:
            self._give_up(f"it has read nothing for {keepalive_s} s")
        elif not (self._has_heard and self._has_spoken):
            self._client.loop_misc()
            if not self.is_open:
                self.why_lost = f"it did not answer a ping within {keepalive_s} s"
        self._has_heard = self._has_spoken = False

    def say_goodbye(self) -> None:
        """Disconnect once all that was published has gone out, so that the broker sends no last will."""
        self._is_leaving = True
        self._client.disconnect()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        client, options = self._client, self._options
        client.on_connect, client.on_subscribe = self._on_connack, self._on_suback
        client.username_pw_set(*options.login)
        if options.will is not None:
            client.will_set(*options.will, qos=1)
        client.connect("transport", keepalive=options.keepalive_s)

    def data_received(self, data: bytes) -> None:
        self._has_heard = True
        try:
            self._reader.feed(data)
        except Exception as error:
            self._on_error(error)
            self.close()

    def pause_writing(self) -> None:
        self._backlog = _Backlog()

    def resume_writing(self) -> None:
        if self._backlog is not None:
            self._backlog.cleared.set()
        self._backlog = None

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = None
        self.resume_writing()
        self._settle((ConnectionError if self._is_admitted else NoAnswerError)(self.why_lost))
        self._on_lost(self)

    def _give_up(self, why: str) -> None:
        self.why_lost = why
        self.close()

    def _hand_to_paho(self, packet: bytes) -> None:
        # paho reports neither: 1 is MQTT 3.1.1's "unacceptable protocol version", and 0x84 is MQTT 5's.
        if packet[0] == _CONNACK and packet[3:4] in (b"\x01", b"\x84"):
            self._settle(RefusedError(Refusal.PROTOCOL_VERSION, "refused MQTT 3.1.1"))
            return
        self._for_paho = packet
        try:
            self._client.loop_read()
        except (struct.error, LookupError, ValueError):
            self._give_up("what answers there does not speak MQTT")
        # paho holds back what its callbacks send.
        if self._client.want_write():
            self._client.loop_write()

    def _on_connack(self, client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason == "Server unavailable":
            self._settle(ConnectionError("it says that it is unavailable"))
        elif reason == "Client identifier not valid":
            self._settle(RefusedError(Refusal.CLIENT_ID, "it refused the client id or the keep-alive"))
        elif reason.is_failure:
            self._settle(RefusedError(Refusal.LOGIN, f"refused the login ({str(reason).lower()})"))
        else:
            self._is_admitted, filters = True, self._options.subscriptions
            for first in range(0, len(filters), _FILTERS_A_SUBSCRIBE):
                part = filters[first : first + _FILTERS_A_SUBSCRIBE]
                # QoS 0: on a clean session QoS 1 adds only a queue, which a default broker overflows.
                self._subscribing[client.subscribe([(topic, 0) for topic in part])[1]] = part
            if not filters:
                self._settle(None)

    def _on_suback(self, client: Client, _: Any, mid: int, codes: list[ReasonCode], properties: Any) -> None:
        for topic, code in zip(self._subscribing.pop(mid, ()), codes, strict=False):
            if code.is_failure:
                self._settle(RefusedError(Refusal.SUBSCRIPTION, f"refused a subscription to {topic}"))
        if not self._subscribing:
            self._settle(None)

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
            if self._backlog is not None:
                self._backlog.written_bytes += len(data)
                if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                    self._give_up(f"it has left {MAX_UNSENT_BYTES // 10**6} MB unread")
        return len(data)

    def setblocking(self, blocking: bool) -> None:
        """A buffer never blocks."""

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            (transport.close if self._is_leaving else transport.abort)()
