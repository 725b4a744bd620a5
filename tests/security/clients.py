"""Plain MQTT clients, and what every secured broker must do with them. The container tests use these too."""

import contextlib

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.processes import wait_until

ROOT = "thermofleet/v1/default/"


class Peer:
    """Topics are given and recorded without the fleet's root."""

    def __init__(self, port, user=None, password=None, will=None, ca_file=None):
        self.heard, self._answer, self._acknowledged = [], None, set()
        self._client = client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.on_connect = lambda _, __, ___, reason, ____: setattr(self, "_answer", reason)
        client.on_subscribe = lambda _, __, number, *___: self._acknowledged.add(number)
        client.on_message = lambda _, __, message: self.heard.append(
            (message.topic.removeprefix(ROOT), message.payload.decode(errors="replace"))
        )
        client.username_pw_set(user, password)
        if will is not None:
            client.will_set(ROOT + will, "forged", retain=True)
        if ca_file is not None:
            client.tls_set(str(ca_file))
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_until(lambda: self._answer is not None, "the broker's answer")
        self.admitted = not self._answer.is_failure

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def subscribe(self, *topics, qos=0, root=ROOT):
        for topic in topics:
            _, number = self._client.subscribe(root + topic, qos)
            wait_until(lambda number=number: number in self._acknowledged, f"an answer on {topic}")

    def publish(self, topic, text, root=ROOT, **options):
        self._client.publish(root + topic, text, **options)

    def await_message(self, topic, text):
        wait_until(lambda: (topic, text) in self.heard, f"{text!r} on {topic}")

    def texts(self):
        return [text for _, text in self.heard]

    def vanish(self):
        """Hang up without a goodbye, so that the broker sends the will."""
        with contextlib.suppress(OSError, AttributeError):
            self._client.socket().shutdown(2)


def is_admitted(port, user=None, password=None, **options):
    with Peer(port, user, password, **options) as peer:
        return peer.admitted


def check_that_logins_are_needed(port, passwords, user, **options):
    others = next(password for name, password in passwords.items() if name != user)
    assert is_admitted(port, user, passwords[user], **options)
    assert not is_admitted(port, **options)
    assert not is_admitted(port, user, **options)
    assert not is_admitted(port, user, "wrong", **options)
    assert not is_admitted(port, user, others, **options)
    assert not is_admitted(port, "nobody", passwords[user], **options)


def check_that_it_keeps_to_itself(port, passwords, device, victim, **options):
    """`device` can neither command `victim`, nor pose as it or as a part of the rig, nor listen in.

    A broker keeps one client's messages in order, so a genuine one that has arrived shows that the
    forged ones before it never will.
    """

    def peer(name):
        user = name.replace("agents/", "").replace("hubs/", "hub.")
        return Peer(port, user, passwords[user], **options)

    kind, own_id = device.split("/")
    namesake = f"{'hubs' if kind == 'agents' else 'agents'}/{own_id}"
    with (
        peer("fleet.aggregator") as aggregator,
        peer("fleet.host") as host,
        peer(device) as forger,
        peer(victim) as target,
    ):
        leaves = ("info", "status", "report")
        aggregator.subscribe(*(f"{kind}/+/{leaf}" for kind in ("agents", "hubs") for leaf in leaves), "rig/#")
        host.subscribe("rig/aggregator/#")
        target.subscribe(f"{victim}/command", "aggregator/status")
        forger.subscribe("#", "+/+/command", f"{victim}/command", f"{victim}/report", "rig/#")
        forger.subscribe(f"{device}/command")

        forbidden = [f"{name}/{leaf}" for name in (victim, namesake) for leaf in (*leaves, "command")]
        forbidden += [f"{device}/command", "aggregator/status", "rig/aggregator/tick", "rig/hosts/reading"]
        for topic in forbidden:
            forger.publish(topic, "forged")
        forger.publish(f"{device}/report", "own")
        aggregator.await_message(f"{device}/report", "own")

        target.publish(f"{victim}/report", "private")
        aggregator.await_message(f"{victim}/report", "private")
        for listener, topic in ((target, f"{victim}/command"), (host, "rig/aggregator/probe")):
            aggregator.publish(topic, "private")
            listener.await_message(topic, "private")
        aggregator.publish(f"{device}/command", "own")
        forger.await_message(f"{device}/command", "own")

        assert all("forged" not in one.texts() for one in (aggregator, host, target, forger))
        assert "private" not in forger.texts()
