"""A listener on a real broker hears what it heard from release 0.1.0. Messages may gain fields."""

import json

from tests.stored.release import RELEASE
from tests.support.fleet import ROOT, client_of
from tests.support.processes import wait_until

# A single agent and a hub. The losses make the hub send some messages for only a part of its loads.
RUN = ("--agents=4", "--hub-size=3", "--set=fleet.single_agents=1", "--rounds=4", "--drop=0.3")


def overheard(processes, broker):
    """The distinct payloads of each topic. Of the rig, only the topics are public: ACLs name them."""
    with client_of(broker, "thermofleet/#") as listener:
        host = processes.start("agents", broker.flag, *RUN)
        processes.run("aggregator", broker.flag, *RUN, "--out=out")
        host.finish()
        listener.publish("thermofleet/end")
        wait_until(lambda: ("thermofleet/end", b"") in listener.heard, "the last message")
    topics = {}
    for topic, payload in dict.fromkeys(listener.heard):
        if topic.startswith(f"{ROOT}/rig/"):
            topics[topic] = []
        elif topic.startswith(ROOT):
            value = payload.decode() if topic.endswith("/status") else json.loads(payload)
            topics.setdefault(topic, []).append(value)
    return topics


def test_topics_and_payloads_are_the_released_ones(processes, broker):
    released = json.loads((RELEASE / "wire.json").read_text())
    heard = overheard(processes, broker)
    assert released.keys() - heard.keys() == set()
    for topic, payloads in released.items():
        for then, now in zip(payloads, heard[topic], strict=True):
            kept = now if isinstance(then, str) else {field: now.get(field) for field in then}
            # As text, because a device may tell `true` from `1`.
            assert json.dumps(kept) == json.dumps(then), topic
