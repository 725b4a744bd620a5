"""Links to the broker, which reconnect by themselves: in a cluster, to whichever node is alive.

A link that is down discards what is published on it: a stale command or report is worse than none.
"""

import asyncio
import logging
import random
import ssl
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.access import Access, Node
from fleet_wire.mqtt.connection import Connection, ConnectOptions, NoAnswerError, Refusal, RefusedError
from fleet_wire.mqtt.diagnosis import Probe, describe, explain_certificate
from fleet_wire.mqtt.dialer import Dialer
from fleet_wire.mqtt.frames import OnMessage
from fleet_wire.mqtt.waiting import Event, IdleTimeout
from fleet_wire.protocol.topics import Topics

_log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 10.0
# In a cluster, the lead link (a process's first) gives a silent node this long before it tries the next, and
# this much longer on each pass. Other links wait in full: their abandoned logins would swamp a slow node.
_NODE_TIMEOUT_S = 1.0
# The pause between attempts. The cap is low, because every second offline costs rounds.
_FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S = 0.25, 2.0
# A silent node is avoided for longer than one that refuses, since each attempt on it costs a whole timeout.
_AVOID_A_FAILED_NODE_S, _AVOID_A_SILENT_NODE_S = 10.0, 30.0
# Mosquitto listens with a backlog of 100, and an overflow stalls a connection for a second.
_CONNECTING_AT_ONCE = 32
KEEPALIVE_S = 15
_KEEP_ALIVE_EVERY_S = 3.0
_LINKS_A_TURN = 500
_REMIND_OF_OUTAGE_EVERY_S = 60
# A link dropped this often in this time, while the lead stays up, shares its id with another client.
_TAKEOVER_LOSSES, _TAKEOVER_WINDOW_S = 4, 20.0


class Links:
    """All the links of one process. The first is the lead link: the others connect only while it is up."""

    def __init__(self, access: Access) -> None:
        self.access, self.topics = access, Topics(access.fleet_id)
        self.tls, self.dialer = access.tls_context(), Dialer(access.address.nodes)
        self.is_cluster = len(access.address.nodes) > 1
        self.connecting = asyncio.Semaphore(_CONNECTING_AT_ONCE)
        self.reachable = asyncio.Event()
        self.news = Event()
        """Ends a `pause`. It is set when all links are up, on a failure, and by the links' users."""
        self.members: list[Link] = []
        self.down = 0
        self.errors: dict[Node, str] = {}
        """Why the last attempt on each node failed."""
        self.suspicions: dict[Node, str | None] = {}
        self._failure: Exception | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self.start_task(self._keep_alive())
        self.start_task(self._remind_of_outages())

    def open(
        self,
        user: str,
        subscriptions: Sequence[str],
        will: tuple[str, bytes] | None,
        on_message: OnMessage,
        on_up: Callable[["Link"], None],
        session: str = "",
        keepalive_s: int = KEEPALIVE_S,
    ) -> "Link":
        """`session` sets apart clients that may run side by side under one `user`."""
        access = self.access
        client_id, keepalive_s = access.client_id(user, session), access.keepalive_s or keepalive_s
        options = ConnectOptions(client_id, access.login(user), will, subscriptions, keepalive_s)
        link = Link(self, options, on_message, on_up)
        self.members.append(link)
        self.down += 1
        return link

    def start_task(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run `work` in the background until `close`. The next `check` or `pause` raises what it raises."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._on_task_done)
        return task

    def fail(self, error: Exception) -> None:
        """Record an error from a callback, which cannot raise it. The next `check` raises it."""
        self._failure = self._failure or error
        self.news.set()

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    async def pause(self, longest_s: float = 0.1) -> None:
        """Wait for news, or for `longest_s`."""
        self.check()
        await self.news.wait(longest_s)
        self.check()

    async def reach_broker(self, wait_s: float) -> None:
        """Wait up to `wait_s` for the first connection. For later ones, use `wait_out_outage`."""
        timeout, notice = IdleTimeout(wait_s), IdleTimeout(2.0)
        noticed = False
        while not self.reachable.is_set():
            if timeout.has_expired():
                raise RunFailedError(
                    f"cannot reach the broker at {self._errors()}. Start it, or check --broker"
                )
            if not noticed and wait_s > 10 and notice.has_expired():
                noticed = True
                _log.info("Waiting for the broker at %s", self._errors())
            await self.pause()

    async def wait_out_outage(self) -> None:
        """Wait without limit for a broker that was reached before."""
        while not self.reachable.is_set():
            await self.pause()

    async def close(self) -> None:
        """The lead disconnects cleanly. The others just hang up, so their last wills say `offline`."""
        for task in self._tasks:
            task.cancel()
        for link in self.members[1:]:
            link.close()
        if self.members:
            await self.members[0].leave()

    def url(self, node: Node) -> str:
        return node.url(self.access.address.tls)

    def _errors(self) -> str:
        nodes = self.access.address.nodes
        return "; ".join(f"{self.url(node)}: {self.errors.get(node, 'no answer')}" for node in nodes)

    def _on_task_done(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            self.fail(error)

    async def _remind_of_outages(self) -> None:
        """A process that waits in silence looks hung."""
        away_s = 0
        while True:
            await asyncio.sleep(1)
            is_lost = bool(self.members and self.members[0].ups) and not self.reachable.is_set()
            away_s = away_s + 1 if is_lost else 0
            if is_lost and away_s % _REMIND_OF_OUTAGE_EVERY_S == 0:
                _log.warning(
                    "still waiting for the broker, lost %d min ago (%s). This goes on when it is back",
                    away_s // 60,
                    self._errors(),
                )

    async def _keep_alive(self) -> None:
        # A broker hangs up after 1.5 keep-alive intervals of silence.
        every_s = min(_KEEP_ALIVE_EVERY_S, (self.access.keepalive_s or KEEPALIVE_S) / 5)
        for sweep in count():
            await asyncio.sleep(every_s)
            for number, link in enumerate(self.members):
                # A link is visited five times per keep-alive, so those with a long one take turns.
                sweeps = max(int(link.keepalive_s / 5 / every_s), 1)
                if link.connection is not None and (sweep + number) % sweeps == 0:
                    link.connection.keep_alive(sweeps * every_s)
                if number % _LINKS_A_TURN == _LINKS_A_TURN - 1:
                    await asyncio.sleep(0)


class Link:
    """One client's place on the broker. It keeps a connection up, and replaces one that is lost."""

    __slots__ = (
        "_gone",
        "_links",
        "_losses",
        "_number",
        "_on_message",
        "_on_up",
        "_options",
        "connection",
        "node",
        "ups",
    )

    def __init__(
        self, links: Links, options: ConnectOptions, on_message: OnMessage, on_up: Callable[["Link"], None]
    ) -> None:
        self._links, self._options, self._on_message, self._on_up = links, options, on_message, on_up
        self._number = len(links.members)
        self._losses: tuple[tuple[float, int], ...] = ()
        self._gone: asyncio.Event | None = None
        self.connection: Connection | None = None
        self.node = links.access.address.nodes[0]
        """Where it is connected, or last was."""
        self.ups = 0
        links.start_task(self._connect())

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        """Publish, or discard the message if the link is down.

        A cluster always gets QoS 0. To store a message it needs a leader, and waiting for one after a node
        has died would hold up every later message. Each reconnection repeats the announcements anyway.
        """
        if self.connection is not None:
            self.connection.publish(topic, payload, 0 if self._links.is_cluster else qos, retain)

    def publish_many(self, messages: Sequence[tuple[str, bytes]]) -> None:
        if self.connection is not None:
            self.connection.publish_many(messages)

    async def drain(self) -> None:
        """Let other tasks run, and wait while the broker is behind with what was published.

        If the broker reads nothing for a whole keep-alive interval, the connection is dropped.
        """
        await asyncio.sleep(0)
        if self.connection is not None:
            await self.connection.drain()

    def close(self) -> None:
        connection, self.connection = self.connection, None
        if connection is not None:
            connection.close()

    async def leave(self) -> None:
        connection, self.connection = self.connection, None
        if connection is not None:
            self._gone = asyncio.Event()
            connection.say_goodbye()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._gone.wait(), 2.0)

    @property
    def keepalive_s(self) -> int:
        return self._options.keepalive_s

    @property
    def _leads(self) -> bool:
        return self._number == 0

    async def _connect(self) -> None:
        links, back_off_s = self._links, _FIRST_BACK_OFF_S
        timeout_s = _NODE_TIMEOUT_S if links.is_cluster and self._leads else _CONNECT_TIMEOUT_S
        tried_at = time.monotonic() if self.ups else None
        while True:
            if tried_at is not None:
                await asyncio.sleep(tried_at + random.uniform(back_off_s / 4, back_off_s) - time.monotonic())
                back_off_s = min(2 * back_off_s, _LONGEST_BACK_OFF_S)
            tried_at = time.monotonic()
            if not self._leads:
                await links.reachable.wait()
            async with nullcontext() if self._leads else links.connecting:
                tried: list[Node] = []
                while node := links.dialer.choose(tried):
                    tried.append(node)
                    if connection := await self._try(node, timeout_s):
                        self._come_up(node, connection)
                        return
            timeout_s = min(timeout_s + _NODE_TIMEOUT_S, _CONNECT_TIMEOUT_S)

    async def _try(self, node: Node, timeout_s: float) -> Connection | None:
        """None if another attempt may succeed. Raises RunFailedError if none will."""
        links = self._links
        connection = Connection(self._options_for(node), self._on_message, self._on_lost, links.fail)
        try:
            async with asyncio.timeout(timeout_s):
                await links.dialer.connect(node, connection, links.tls, self._number)
                if problem := await connection.subscribed:
                    raise problem
            if not connection.is_open:
                raise ConnectionError(connection.why_lost)
        except (OSError, RefusedError) as error:
            connection.close()
            is_silent = isinstance(error, TimeoutError) and timeout_s == _CONNECT_TIMEOUT_S
            links.dialer.note_failure(node, _AVOID_A_SILENT_NODE_S if is_silent else _AVOID_A_FAILED_NODE_S)
            links.errors[node] = await self._diagnose(node, error)
            return None
        except BaseException:
            connection.close()
            raise
        return connection

    def _options_for(self, node: Node) -> ConnectOptions:
        """In a cluster a client has an id for each node.

        RabbitMQ clears up after a dead node by client id, and would take the new subscriptions with the old.
        """
        if not self._links.is_cluster:
            return self._options
        place = self._links.access.address.nodes.index(node)
        return replace(self._options, client_id=f"{self._options.client_id[:-2]}{place % 100:02}")

    async def _diagnose(self, node: Node, error: Exception) -> str:
        """Describe a temporary failure in a few words. Raise a permanent one, with its remedy."""
        links, lasting = self._links, None
        probe = Probe(partial(links.dialer.connect, node), self._options_for(node), links.tls)
        if isinstance(error, ssl.SSLCertVerificationError):
            lasting = explain_certificate(error)
        elif isinstance(error, RefusedError) and not (self.ups and error.refusal is Refusal.CLIENT_ID):
            lasting = await probe.explain_refusal(error)
        elif isinstance(error, NoAnswerError) and self._leads and not self.ups:
            if await probe.expects_tls():
                return "it expects TLS, so write mqtts://"
            # A broker that came up between the attempt and the probe looks the same, but only once.
            earlier, links.suspicions[node] = links.suspicions.get(node), await probe.explain_hang_up()
            lasting = earlier if earlier == links.suspicions[node] else None
        if lasting is not None:
            raise RunFailedError(f"the broker at {links.url(node)} {lasting}") from error
        return describe(error)

    def _come_up(self, node: Node, connection: Connection) -> None:
        links, has_moved = self._links, node != self.node
        self.connection, self.node = connection, node
        self.ups += 1
        links.down -= 1
        if self._leads:
            links.reachable.set()
            if self.ups > 1:
                _log.info(f"Moved to the broker at {links.url(node)}" if has_moved else "The broker is back")
        if self._leads or not links.down:
            links.news.set()
        self._on_up(self)

    def _on_lost(self, connection: Connection) -> None:
        links = self._links
        if self._gone is not None:
            self._gone.set()
        if connection is not self.connection:
            return
        self.connection = None
        links.dialer.note_failure(self.node, _AVOID_A_FAILED_NODE_S)
        if self._leads:
            links.reachable.clear()
            _log.warning(
                "lost the broker at %s (%s): trying again", links.url(self.node), connection.why_lost
            )
        elif self._is_being_taken_over():
            _log.warning(
                "another client keeps taking the id %s, so this agent leaves the broker to it: "
                "give each device an id of its own",
                self._options_for(self.node).client_id,
            )
            return
        links.down += 1
        links.start_task(self._connect())

    def _is_being_taken_over(self) -> bool:
        """Whether this link keeps being dropped while the lead stays up."""
        since, lead_ups = time.monotonic() - _TAKEOVER_WINDOW_S, self._links.members[0].ups
        recent = [loss for loss in self._losses if loss[0] > since and loss[1] == lead_ups]
        self._losses = (*recent, (time.monotonic(), lead_ups))
        return len(self._losses) >= _TAKEOVER_LOSSES
