"""The floor: bare asyncio sockets on the same Mosquitto, with ready-made frames and no parsing at all."""

import asyncio
import multiprocessing
import struct
import time
from collections.abc import Callable
from multiprocessing.synchronize import Event

from benchmarks.payloads import COMMAND, REPORT
from broker.programs import find_program
from broker.running import running_broker
from fleet_wire.mqtt.limits import require_files
from fleet_wire.mqtt.waiting import run_loop
from fleet_wire.protocol.topics import DEFAULT_FLEET_ID, Topics

_TOPICS = Topics(DEFAULT_FLEET_ID)
_CONNACK_AND_SUBACK_BYTES = 9


def _text(text: str) -> bytes:
    return struct.pack("!H", len(text)) + text.encode()


def _frame(kind: int, body: bytes) -> bytes:
    length = bytes([len(body)]) if len(body) < 128 else bytes([len(body) % 128 + 128, len(body) // 128])
    return bytes([kind]) + length + body


def _publish(number: int, leaf: str, payload: bytes) -> bytes:
    return _frame(0x30, _text(_TOPICS.of(f"agents/load-{number}", leaf)) + payload)


class _Socket(asyncio.Protocol):
    def __init__(self, greeting: bytes, on_data: Callable[[asyncio.Transport, int], None]) -> None:
        self._greeting, self._on_data, self._to_skip = greeting, on_data, _CONNACK_AND_SUBACK_BYTES
        self.ready = asyncio.Event()

    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        transport.write(self._greeting)

    def data_received(self, data: bytes) -> None:
        if not self._to_skip:
            self._on_data(self.transport, len(data))
            return
        self._to_skip -= len(data)
        if not self._to_skip:
            self.ready.set()


async def _connect(
    port: int, client_id: str, topic: str, on_data: Callable[[asyncio.Transport, int], None]
) -> _Socket:
    greeting = _frame(0x10, _text("MQTT") + b"\x04\x02\x00\x00" + _text(client_id))
    socket = _Socket(greeting + _frame(0x82, b"\x00\x01" + _text(topic) + b"\x00"), on_data)
    await asyncio.get_running_loop().create_connection(lambda: socket, "127.0.0.1", port)
    await socket.ready.wait()
    return socket


def _host(port: int, numbers: range, ready: Event) -> None:
    async def serve() -> None:
        for number in numbers:
            report, topic = _publish(number, "report", REPORT), _TOPICS.of(f"agents/load-{number}", "command")
            await _connect(port, f"load-{number}", topic, lambda wire, _, report=report: wire.write(report))
        ready.set()
        await asyncio.Event().wait()

    run_loop(serve)


async def _lead(port: int, agents: int, rounds: int) -> list[float]:
    commands = b"".join(_publish(number, "command", COMMAND) for number in range(agents))
    report_bytes = sum(len(_publish(number, "report", REPORT)) for number in range(agents))
    missing_bytes, whole, times_ms = 0, asyncio.Event(), []

    def count(_: asyncio.Transport, size: int) -> None:
        nonlocal missing_bytes
        missing_bytes -= size
        if not missing_bytes:
            whole.set()

    socket = await _connect(port, "aggregator", _TOPICS.of("agents/+", "report"), count)
    for _ in range(rounds):
        missing_bytes, began_at = report_bytes, time.perf_counter()
        whole.clear()
        socket.transport.write(commands)
        await asyncio.wait_for(whole.wait(), 60)
        times_ms.append((time.perf_counter() - began_at) * 1000)
    return times_ms


def floor_rounds_ms(agents: int, rounds: int, processes: int) -> list[float]:
    require_files(agents)
    spawn = multiprocessing.get_context("spawn")
    with running_broker(find_program("mosquitto")) as broker:
        port, readies = broker.address.nodes[0].port, [spawn.Event() for _ in range(processes)]
        hosts = [
            spawn.Process(target=_host, args=(port, range(index, agents, processes), ready), daemon=True)
            for index, ready in enumerate(readies)
        ]
        try:
            for host in hosts:
                host.start()
            if not all(ready.wait(120) for ready in readies):
                raise TimeoutError("the floor's sockets did not connect")
            return run_loop(lambda: _lead(port, agents, rounds))
        finally:
            for host in hosts:
                host.kill()
                host.join()
