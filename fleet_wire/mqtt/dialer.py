"""Choose a node of the broker, and open a TCP or TLS connection to it."""

import asyncio
import errno
import random
import re
import socket
import ssl
import sys
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial

from aiohappyeyeballs import AddrInfoType, start_connection

from fleet_wire.mqtt.access import Node

# How long one address of a host name has before the next is tried beside it (RFC 8305).
_NEXT_ADDRESS_AFTER_S = 0.25
# A pair of addresses has only about 28,000 ports. Linux answers on all of 127.0.0.0/8, so past
# this many connections a process uses these others too.
_FROM_THE_USUAL_ADDRESS = 1000
_SOURCE_ADDRESSES = [f"127.0.1.{host}" for host in range(1, 65)]
_IP_BIND_ADDRESS_NO_PORT = 24


def source_addresses(host: str) -> list[str]:
    """The extra local addresses, besides the default one, from which this machine can reach `host`."""
    return _SOURCE_ADDRESSES if sys.platform == "linux" and re.fullmatch(r"127[.0-9]+", host) else []


class HandshakeError(ConnectionError):
    """The node took the connection, but the TLS handshake failed. The cause is chained."""


class Dialer:
    """Spreads a process's connections over a broker's nodes, and keeps them off nodes that have failed."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        # Shuffled, or a fleet of one-agent processes would all choose the first node.
        self._connections = dict.fromkeys(random.sample(nodes, len(nodes)), 0)
        self._avoided_until = dict.fromkeys(nodes, 0.0)
        self._answered_at: dict[Node, AddrInfoType] = {}
        self._lookups: dict[Node, asyncio.Future[Sequence[AddrInfoType]]] = {}
        self._is_short_of_ports = False

    def choose(self, tried: Collection[Node]) -> Node | None:
        """The node with the fewest connections. One that has failed is chosen only when no other is left."""
        now, untried = time.monotonic(), (node for node in self._connections if node not in tried)
        node = min(
            untried,
            key=lambda one: (max(self._avoided_until[one], now), self._connections[one]),
            default=None,
        )
        if node is not None:
            self._connections[node] += 1
        return node

    def note_failure(self, node: Node, avoid_s: float) -> None:
        """A connection for which `node` was chosen has failed, or is lost."""
        self._connections[node] -= 1
        self._avoided_until[node] = max(self._avoided_until[node], time.monotonic() + avoid_s)
        self._answered_at.pop(node, None)

    async def connect(
        self, node: Node, protocol: asyncio.Protocol, tls: ssl.SSLContext | None, number: int = 0
    ) -> asyncio.Transport:
        sock = await self._open_socket(node, number)
        try:
            transport, _ = await asyncio.get_running_loop().create_connection(
                lambda: protocol, sock=sock, ssl=tls, server_hostname=node.host if tls else None
            )
        except BaseException as error:
            sock.close()
            if tls and isinstance(error, OSError) and not isinstance(error, ssl.SSLCertVerificationError):
                raise HandshakeError from error
            raise
        return transport

    async def _open_socket(self, node: Node, number: int) -> socket.socket:
        """Only the first connection to a node looks up its name, and waits for a silent address."""
        if (known := self._answered_at.get(node)) is not None:
            addresses: Sequence[AddrInfoType] = [known]
        else:
            addresses = await self._look_up(node)
        try:
            sock = await start_connection(
                addresses,
                happy_eyeballs_delay=_NEXT_ADDRESS_AFTER_S,
                socket_factory=partial(self._new_socket, number),
            )
        except RuntimeError as error:
            # uvloop raises this when the socket closes while it is in use.
            raise ConnectionError(str(error)) from error
        except OSError as error:
            self._is_short_of_ports |= error.errno == errno.EADDRNOTAVAIL
            raise
        with suppress(OSError):
            self._answered_at[node] = (sock.family, socket.SOCK_STREAM, sock.proto, "", sock.getpeername())
        return sock

    async def _look_up(self, node: Node) -> Sequence[AddrInfoType]:
        """One at a time: a lookup cannot be cancelled, and a dead node's would take all the threads."""
        if node not in self._lookups or self._lookups[node].done():
            lookup = asyncio.get_running_loop().getaddrinfo(*node, type=socket.SOCK_STREAM)
            self._lookups[node] = asyncio.ensure_future(lookup)
        return await asyncio.shield(self._lookups[node])

    def _new_socket(self, number: int, address: AddrInfoType) -> socket.socket:
        family, kind, protocol, _, (host, *_) = address
        sock = socket.socket(family, kind, protocol)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        is_crowded = self._is_short_of_ports or number > _FROM_THE_USUAL_ADDRESS
        if is_crowded and (sources := source_addresses(str(host))):
            with suppress(OSError):
                # Without this, `bind` would take the port away from every other program's connections.
                sock.setsockopt(socket.IPPROTO_IP, _IP_BIND_ADDRESS_NO_PORT, True)
                sock.bind((random.choice(sources), 0))
        return sock
