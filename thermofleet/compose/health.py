"""A container is healthy while it is connected to the broker, or serves the dashboard of a finished run."""

import os
import sys
from pathlib import Path

from thermofleet.compose.layout import BROKER_PORT

_ESTABLISHED = "01"


def _is_connected() -> bool:
    with Path("/proc/net/tcp").open() as table:
        rows = map(str.split, table)
        return any(row[2].endswith(f":{BROKER_PORT:04X}") and row[3] == _ESTABLISHED for row in rows)


def _serves_the_dashboard(port: str) -> bool:
    from http.client import HTTPConnection

    try:
        connection = HTTPConnection("127.0.0.1", int(port), timeout=5)
        connection.request("GET", "/healthz")
        return connection.getresponse().status == 200
    except OSError:
        return False


if __name__ == "__main__":
    dashboard_port = os.environ.get("THERMOFLEET_DASHBOARD_PORT")
    sys.exit(0 if _is_connected() or (dashboard_port and _serves_the_dashboard(dashboard_port)) else 1)
