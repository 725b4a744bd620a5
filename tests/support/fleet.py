"""A broker that a test can kill, a client that listens in, and reading a run's files while it goes."""

import csv
import json
import os
import socket
import socketserver
import threading
from contextlib import contextmanager

import paho.mqtt.client as mqtt
import pytest

from broker.programs import find_program
from tests.support.processes import free_port, wait_until

ROOT = "thermofleet/v1/default"
HAS_MOSQUITTO = find_program("auto").kind == "mosquitto"
needs_mosquitto = pytest.mark.skipif(not HAS_MOSQUITTO, reason="Mosquitto is not installed")


class Broker:
    """A user's own broker on a free port, which a test can kill and start again."""

    def __init__(self, processes, folder):
        self._processes, self.port = processes, free_port()
        self.flag = f"--broker=mqtt://127.0.0.1:{self.port}"
        self._conf = folder / f"broker-{self.port}.conf"

    def start(self):
        self.process = self._processes.spawn(find_program(self.kind).path, "-c", self._conf)
        wait_until(self._listens, "the broker")
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def impostor(self):
        """Hold the port, and hang up on everyone. Yields a list that grows with each caller."""
        callers = []

        class HangUp(socketserver.BaseRequestHandler):
            def handle(self):
                callers.append(self.client_address)

        class Server(socketserver.TCPServer):
            allow_reuse_address = True

        with Server(("127.0.0.1", self.port), HangUp) as server:
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            try:
                yield callers
            finally:
                server.shutdown()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Mosquitto(Broker):
    """Mosquitto with default settings but for `lines`. The test is skipped where it is not installed."""

    kind = "mosquitto"

    def __init__(self, processes, folder, *lines):
        if not HAS_MOSQUITTO:
            pytest.skip("Mosquitto is not installed")
        super().__init__(processes, folder)
        settings = [f"listener {self.port} 127.0.0.1", "allow_anonymous true", "log_type error", *lines]
        self._conf.write_text("\n".join(settings) + "\n")


class Embedded(Broker):
    """The nats-server that comes with the package."""

    kind = "embedded"

    def __init__(self, processes, folder):
        super().__init__(processes, folder)
        settings = {
            "server_name": "test",
            "listen": "127.0.0.1:-1",
            "jetstream": {"store_dir": str(folder / f"store-{self.port}")},
            "mqtt": {"listen": f"127.0.0.1:{self.port}"},
        }
        self._conf.write_text(json.dumps(settings, indent=2))


def any_broker(processes, folder):
    """Mosquitto, or the embedded broker where that is absent or THERMOFLEET_TEST_BROKER is "embedded"."""
    if HAS_MOSQUITTO and os.environ.get("THERMOFLEET_TEST_BROKER") != "embedded":
        return Mosquitto(processes, folder, "set_tcp_nodelay true")
    return Embedded(processes, folder)


@contextmanager
def client_of(broker, *topics, client_id="", login=None):
    """A plain paho client. What it hears gathers in `heard`, as (topic, payload)."""
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id)
    client.heard, subscribed = [], []
    client.on_message = lambda _, __, message: client.heard.append((message.topic, message.payload))
    client.on_connect = lambda *_: client.subscribe([(topic, 0) for topic in topics or ["nothing"]])
    client.on_subscribe = lambda *_: subscribed.append(True)
    if login is not None:
        client.username_pw_set(*login)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        wait_until(lambda: subscribed, "the subscription")
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def rows_of(folder, name="rounds.csv"):
    text = (folder / name).read_text() if (folder / name).exists() else ""
    lines = text[: text.rfind("\n") + 1].splitlines()
    rows = csv.DictReader(lines)
    return [{column: float(cell) for column, cell in row.items() if column != "timestamp"} for row in rows]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def wait_for_round(folder, condition=lambda row: True, what="a round", after=0):
    """The first row past round `after` that meets the condition."""
    return wait_until(lambda: next(filter(condition, rows_of(folder)[int(after) :]), None), what)


def assert_whole(folder, rounds):
    """No gap, repeat or torn row, and no lockout broken."""
    for name in ("rounds.csv", "network.csv"):
        assert [row["round"] for row in rows_of(folder, name)] == list(range(1, rounds + 1))
        assert (folder / name).read_text().endswith("\n")
    assert summary_of(folder)["complete"]
    assert summary_of(folder)["lockout_violations"] == 0
