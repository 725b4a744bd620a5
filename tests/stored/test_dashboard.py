"""A script written for the dashboard of release 0.1.0 finds its routes, fields and metrics."""

import json
import re

from tests.dashboard.served import Served
from tests.stored.release import RELEASE, fields_of
from tests.support.processes import wait_until

CHANGE = {"heal": True, "drop_rate": 0.2, "cut_share": 0.1, "setpoint_offset_kw": 1.0, "paused": True}


def shape_of(status, body):
    """The status, and each field with its JSON type."""
    fields = fields_of(body) if isinstance(body, dict) else {}
    kinds = {bool: "boolean", int: "number", float: "number", str: "string"}
    return [f"status {status}", *(f"{path}: {kinds.get(type(fields[path]))}" for path in fields)]


def answers(processes):
    flags = ("run", "--agents=4", "--speed=600", "--dashboard-port=0")
    endless, short = processes.start(*flags, "--rounds=100000"), processes.start(*flags, "--rounds=2")
    served = Served.by(endless)
    served.reach(1)
    found = {"POST /api/controls": shape_of(*served.request("/api/controls", CHANGE))}
    found["POST /api/controls, refused"] = shape_of(*served.request("/api/controls", {"drop_rate": 2}))
    served = Served.by(short)
    wait_until(lambda: served.state()["status"] == "finished", "the end of the run")
    for path in ("/", "/healthz", "/api/state", "/report.html", "/metrics"):
        found[f"GET {path}"] = shape_of(*served.request(path))
    found["GET /metrics"] += re.findall(r"^# TYPE .*|^[^#\s]+", served.request("/metrics")[1], re.MULTILINE)
    return found


def test_routes_fields_and_metrics_are_still_there(processes):
    found = answers(processes)
    for route, released in json.loads((RELEASE / "dashboard.json").read_text()).items():
        assert set(released) - set(found[route]) == set(), route
