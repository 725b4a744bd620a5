"""A script written for the dashboard of a release finds its routes, fields and metrics."""

import json
import re

from tests.dashboard.served import Served
from tests.stored.release import fields_of, stored_paths
from tests.support.processes import wait_until

CHANGE = {"heal": True, "drop_rate": 0.2, "cut_share": 0.1, "setpoint_offset_kw": 1.0, "paused": True}
# Some fields and metrics are there only during or after a peak event.
EVENT = ("neighbourhood", "--rounds=25", "--speed=max", "--set=run.round_s=2min")
EVENT += ('--set=signal.events=[{name="a", start_s=120, end_s=1200, reduction_share=0.3}]',)


def shape_of(status, body):
    """The status, and each field with its JSON type."""
    fields = fields_of(body) if isinstance(body, dict) else {}
    kinds = {bool: "boolean", int: "number", float: "number", str: "string"}
    return [f"status {status}", *(f"{path}: {kinds.get(type(fields[path]))}" for path in fields)]


def last_answers(process):
    served = Served.by(process)
    wait_until(lambda: served.state()["status"] == "finished", "the end of the run")
    paths = ("/", "/healthz", "/api/state", "/report.html", "/metrics")
    found = {f"GET {path}": shape_of(*served.request(path)) for path in paths}
    found["GET /metrics"] += re.findall(r"^# TYPE .*|^[^#\s]+", served.request("/metrics")[1], re.MULTILINE)
    return found


def answers(processes):
    flags = ("run", "--agents=4", "--speed=600", "--dashboard-port=0")
    with_event = processes.start(*flags, *EVENT)
    endless, short = processes.start(*flags, "--rounds=100000"), processes.start(*flags, "--rounds=2")
    served = Served.by(endless)
    served.reach(1)
    found = {"POST /api/controls": shape_of(*served.request("/api/controls", CHANGE))}
    found["POST /api/controls, refused"] = shape_of(*served.request("/api/controls", {"drop_rate": 2}))
    after_event = {f"{route}, after an event": shape for route, shape in last_answers(with_event).items()}
    return found | last_answers(short) | after_event


def test_routes_fields_and_metrics_are_still_there(processes):
    found = answers(processes)
    for stored in stored_paths("dashboard.json"):
        for route, released in json.loads(stored.read_text()).items():
            assert set(released) - set(found[route]) == set(), f"{route} of {stored.parent.name}"
