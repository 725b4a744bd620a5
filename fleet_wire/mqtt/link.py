"""Links to the broker, which reconnect by themselves.

A link that is down discards what is published on it: a stale command or report is worse than none.
"""

import asyncio
import logging
import os
import random
import ssl
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any

from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.access import Access
from fleet_wire.mqtt.connection import Connection, ConnectOptions, RefusedError
from fleet_wire.mqtt.frames import OnMessage
from fleet_wire.mqtt.waiting import Event, IdleTimeout
from fleet_wire.protocol.topics import Topics

_log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 10.0
_FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S = 0.25, 2.0
# Mosquitto listens with a backlog of 100, and an overflow stalls a connection for a second.
_CONNECTING_AT_ONCE = 32
_KEEP_ALIVE_EVERY_S = 3.0
_FIGHT_LOSSES, _FIGHT_WINDOW_S = 4, 20.0


class Links:
    """All the links of one process. The first one opened leads: the others try only while it is up."""

    def __init__(self, access: Access) -> None:
        self.access, self.topics = access, Topics(access.fleet_id)
        self.tls = access.tls_context()
        self.gate = asyncio.Semaphore(_CONNECTING_AT_ONCE)
        self.reachable = asyncio.Event()
        self.news = self.bell = Event()
        """Ends a `pause`. It is set when all links are up, on a failure, and by the links' users."""
        self.members: list[Link] = []
        self.down = 0
        self.last_error = "no answer"
        self._failure: Exception | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self.start_task(self._keep_alive())

    def open(
        self,
        user: str,
        subscriptions: Sequence[str],
        will: tuple[str, bytes],
        on_message: OnMessage,
        on_up: Callable[["Link"], None],
        session: str = "",
        keepalive_s: int = 15,
    ) -> "Link":
        """`session` sets apart clients that may run side by side under one `user`."""
        client_id = self.access.client_id(user, session)
        keepalive_s = self.access.keepalive_s or keepalive_s
        terms = ConnectOptions(client_id, self.access.login(user), will, subscriptions, keepalive_s)
        link = Link(self, terms, on_message, on_up)
        self.members.append(link)
        self.down += 1
        return link

    def start_task(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run `work` in the background until `close`. The next `check` or `pause` raises what it raises."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._on_task_done)
        return task

    def _on_task_done(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            self.fail(error)

    def fail(self, error: Exception) -> None:
        """From a callback, which cannot raise: the next `check` does."""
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
        patience, notice = IdleTimeout(wait_s), IdleTimeout(2.0)
        noticed = False
        while not self.reachable.is_set():
            if patience.has_expired():
                raise RunFailedError(
                    f"cannot reach the broker at {self.access.address}: {self.last_error}. "
                    "Start it, or check --broker"
                )
            if not noticed and wait_s > 10 and notice.has_expired():
                noticed = True
                _log.info("Waiting for the broker at %s: %s", self.access.address, self.last_error)
            await self.pause()

    async def close(self) -> None:
        """The lead leaves in good order. The others just hang up, so their wills say `offline`."""
        for task in self._tasks:
            task.cancel()
        for link in self.members[1:]:
            link.close()
        if self.members:
            await self.members[0].leave()

    async def _keep_alive(self) -> None:
        while True:
            await asyncio.sleep(_KEEP_ALIVE_EVERY_S)
            for link in self.members:
                if link.connection is not None:
                    link.connection.keep_alive()


class Link:
    __slots__ = (
        "_gone",
        "_links",
        "_losses",
        "_on_message",
        "_on_up",
        "_task",
        "_terms",
        "connection",
        "ups",
    )

    def __init__(
        self, links: Links, terms: ConnectOptions, on_message: OnMessage, on_up: Callable[["Link"], None]
    ) -> None:
        self._links, self._terms, self._on_message, self._on_up = links, terms, on_message, on_up
        self._losses: tuple[tuple[float, int], ...] = ()
        self._gone: asyncio.Event | None = None
        self._task: asyncio.Task[None] | None = links.start_task(self._connect())
        self.connection: Connection | None = None
        self.ups = 0

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        if self.connection is not None:
            self.connection.publish(topic, payload, qos, retain)

    def publish_many(self, messages: Sequence[tuple[str, bytes]]) -> None:
        if self.connection is not None:
            self.connection.publish_many(messages)

    async def drain(self) -> None:
        """Let other tasks run, and wait while the broker is behind with what was published."""
        await asyncio.sleep(0)
        if self.connection is not None:
            await self.connection.drain()

    def close(self) -> None:
        connection, self.connection = self.connection, None
        if self._task is not None:
            self._task.cancel()
        if connection is not None:
            connection.close()

    async def leave(self) -> None:
        connection, self.connection = self.connection, None
        self.close()
        if connection is not None:
            self._gone = asyncio.Event()
            connection.say_goodbye()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._gone.wait(), 2.0)

    @property
    def _leads(self) -> bool:
        return self is self._links.members[0]

    async def _connect(self) -> None:
        links, ceiling_s = self._links, _FIRST_BACK_OFF_S
        tried = self.ups > 0
        while True:
            if tried:
                await asyncio.sleep(random.uniform(ceiling_s / 4, ceiling_s))
                ceiling_s = min(2 * ceiling_s, _LONGEST_BACK_OFF_S)
            tried = True
            if not self._leads:
                await links.reachable.wait()
            try:
                if self._leads:
                    await self._try_once()
                else:
                    async with links.gate:
                        await self._try_once()
            except (RefusedError, ssl.SSLCertVerificationError) as error:
                links.fail(self._explain(error))
                return
            except OSError as error:
                links.last_error = _cause(error)
            else:
                return

    async def _try_once(self) -> None:
        links, address = self._links, self._links.access.address.nodes[0]
        connection = Connection(self._terms, self._on_message, self._on_lost)
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                await asyncio.get_running_loop().create_connection(
                    lambda: connection, address.host, address.port, ssl=links.tls
                )
                if problem := await connection.subscribed:
                    raise problem
            if not connection.is_open:
                raise ConnectionResetError("it closed the connection")
        except BaseException:
            connection.close()
            raise
        self.connection, self._task = connection, None
        self.ups += 1
        links.down -= 1
        if self._leads:
            links.reachable.set()
            if self.ups > 1:
                _log.info("The broker is back")
        if self._leads or not links.down:
            links.news.set()
        self._on_up(self)

    def _on_lost(self, connection: Connection) -> None:
        if self._gone is not None:
            self._gone.set()
        if connection is not self.connection:
            return
        self.connection = None
        if self._leads:
            self._links.reachable.clear()
            _log.warning("lost the broker at %s: trying again", self._links.access.address)
        elif self._is_in_a_fight():
            _log.warning(
                "another client keeps taking the id %s, so this agent leaves the broker to it: "
                "give each device an id of its own",
                self._terms.client_id,
            )
            return
        self._links.down += 1
        self._task = self._links.start_task(self._connect())

    def _is_in_a_fight(self) -> bool:
        """Whether this link keeps being dropped while the lead stays up."""
        now, lead_ups = time.monotonic(), self._links.members[0].ups
        recent = [loss for loss in self._losses if loss[0] > now - _FIGHT_WINDOW_S and loss[1] == lead_ups]
        self._losses = (*recent, (now, lead_ups))
        return len(self._losses) >= _FIGHT_LOSSES

    def _explain(self, error: Exception) -> RunFailedError:
        broker = f"the broker at {self._links.access.address}"
        if isinstance(error, ssl.SSLCertVerificationError):
            return RunFailedError(
                f"{broker} has a certificate that is not trusted ({error.verify_message}): "
                "use the host name that it was issued for, and give its CA with --ca-file"
            )
        user = self._terms.login[0]
        return RunFailedError(
            f"{broker} {error} of {f'user {user}' if user else 'an anonymous client'}: "
            "check --username and --password-file, or --device-key-file"
        )


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    if error.errno is not None and error.errno > 0:
        return os.strerror(error.errno).lower()
    return error.strerror or str(error) or "no answer"
