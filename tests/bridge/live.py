"""Scripted plugs on a real broker, and the files and flags with which a bridge finds them."""

import threading
import time
from contextlib import contextmanager

import tomli_w

from tests.support.fleet import client_of

QUICK = {"rated_kw": 1.2, "desired_c": 24, "lockout_s": 2, "min_on_s": 1, "timeout_s": 2}


def write_devices(folder, *devices):
    path = folder / "devices.toml"
    path.write_text(tomli_w.dumps({"devices": [QUICK | device for device in devices]}))
    return path


def entry(plug, **keys):
    return {"id": plug.topic, **plug.keys, **keys}


@contextmanager
def plugged_in(broker, *plugs, login=None):
    """Run the plugs on the wall clock."""
    stop = threading.Event()
    with client_of(broker, *(topic for plug in plugs for topic in plug.subscriptions), login=login) as client:

        def run():
            reported_s = 0
            while not stop.wait(0.02):
                now_s = time.monotonic()
                while client.heard:
                    topic, payload = client.heard.pop(0)
                    (plug,) = (plug for plug in plugs if plug.topic in topic.split("/"))
                    plug.receive(now_s, topic, payload.decode())
                is_due = now_s > reported_s + 0.5
                reported_s = now_s if is_due else reported_s
                for plug in plugs:
                    plug.tick(now_s)
                    if is_due:
                        plug.telemetry()
                    while plug.outbox:
                        client.publish(*plug.outbox.pop(0))

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield client
        finally:
            stop.set()
            thread.join()
