"""A broker that is slow, silent or wrong on demand, and helpers to drive links against it."""

import asyncio
import socket

from tests.support.processes import PATIENCE_S

CONNECT, PUBLISH, SUBSCRIBE, PINGREQ, DISCONNECT = 1, 3, 8, 12, 14
ACCEPTED = b"\x20\x02\x00\x00"


class ScriptedBroker:
    """`answer` takes a CONNECT's body, and gives the reply, b"" for silence, or None to hang up."""

    def __init__(self, answer=lambda connect: ACCEPTED, host="127.0.0.1", port=0):
        self._answer, self._host, self.port = answer, host, port
        self.clients, self.connects, self.filters, self.published_bytes = [], [], [], 0
        self.reading = asyncio.Event()
        self.reading.set()

    async def start(self):
        listener = socket.create_server((self._host, self.port), backlog=1000)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65_536)
        self._server = await asyncio.start_server(self._serve, sock=listener, backlog=1000)
        self.port = listener.getsockname()[1]
        self.url = f"mqtt://{self._host}:{self.port}"
        return self

    def stop(self):
        self._server.close()
        self.reading.set()
        for client in self.clients:
            client.transport.abort()

    async def _serve(self, reader, writer):
        self.clients.append(writer)
        try:
            while (reply := self._reply(*await self._read_packet(reader))) is not None:
                writer.write(reply)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            self.clients.remove(writer)
            writer.close()

    async def _read_packet(self, reader):
        (first,) = await reader.readexactly(1)
        await self.reading.wait()
        if first >> 4 not in (CONNECT, PUBLISH, SUBSCRIBE, PINGREQ) or first == 0x16:  # TLS opens with 0x16
            return DISCONNECT, b""
        length, shift, byte = 0, 0, 128
        while byte > 127:
            (byte,) = await reader.readexactly(1)
            length, shift = length | (byte & 127) << shift, shift + 7
        return first >> 4, await reader.readexactly(length)

    def _reply(self, kind, body):
        if kind == CONNECT:
            self.connects.append(body)
            return self._answer(body)
        if kind == SUBSCRIBE:
            filters, rest = [], body[2:]
            while rest:
                end = 2 + int.from_bytes(rest[:2])
                filters, rest = [*filters, rest[2:end].decode()], rest[end + 1 :]
            self.filters.append(filters)
            return bytes([0x90, 2 + len(filters)]) + body[:2] + bytes(len(filters))
        self.published_bytes += len(body)
        return {PUBLISH: b"", PINGREQ: b"\xd0\x00"}.get(kind)


def open_link(links, user="lead", filters=("a",), on_message=None, on_up=None, **options):
    def ignore(*_):
        pass

    return links.open(user, filters, ("will", b"gone"), on_message or ignore, on_up or ignore, **options)


async def until(links, condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await links.pause(0.01)
