"""A listener on a real broker hears what it heard from each release. Messages may gain fields."""

import json

import msgspec
import pytest

from tests.stored.release import in_every_release
from tests.support.fleet import ROOT, client_of
from tests.support.processes import wait_until

# A single agent and a hub. The losses make the hub send some messages for only a part of its loads.
RUN = ("--agents=4", "--hub-size=3", "--set=fleet.single_agents=1", "--rounds=4", "--drop=0.3")
KINDS = (*RUN, "neighbourhood", "--set=run.round_s=60", "--set=fleet.tolerance_c=1", "--agents=7")
RUNS = {
    "wire.json": RUN,
    "wire-houses-and-tanks.json": KINDS,
    "wire-heat-pumps-in-binary.json": (*RUN, "winter", "--set=fleet.hub_encoding=binary"),
}


def decoded(topic, payload):
    """A status as text, and any other message as a dict. The lists of a binary report become hex."""
    if topic.endswith("/status"):
        return payload.decode()
    if payload.startswith(b"{"):
        return json.loads(payload)
    fields = msgspec.msgpack.decode(payload)
    return {name: value.hex() if isinstance(value, bytes) else value for name, value in fields.items()}


def overheard(processes, broker, flags):
    """The distinct payloads of each topic. Of the rig, only the topics are public: ACLs name them."""
    with client_of(broker, "thermofleet/#") as listener:
        host = processes.start("agents", broker.flag, *flags)
        processes.run("aggregator", broker.flag, *flags, "--out=out")
        host.finish()
        listener.publish("thermofleet/end")
        wait_until(lambda: ("thermofleet/end", b"") in listener.heard, "the last message")
    topics = {}
    for topic, payload in dict.fromkeys(listener.heard):
        if topic.startswith(f"{ROOT}/rig/"):
            topics[topic] = []
        elif topic.startswith(ROOT):
            topics.setdefault(topic, []).append(decoded(topic, payload))
    return topics


@pytest.mark.parametrize("stored", in_every_release("wire*.json"))
def test_topics_and_payloads_are_the_released_ones(processes, broker, stored):
    released = json.loads(stored.read_text())
    heard = overheard(processes, broker, RUNS[stored.name])
    assert released.keys() - heard.keys() == set()
    for topic, payloads in released.items():
        for then, now in zip(payloads, heard[topic], strict=True):
            kept = now if isinstance(then, str) else {field: now.get(field) for field in then}
            # As text, because a device may tell `true` from `1`.
            assert json.dumps(kept) == json.dumps(then), topic
