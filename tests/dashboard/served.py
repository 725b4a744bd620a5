"""Talk to a dashboard as a script would."""

import json
import re
from contextlib import closing
from http.client import HTTPConnection

from tests.support.processes import PATIENCE_S, wait_until


class Served:
    def __init__(self, address):
        self.address, self.port = address, int(re.search(r":(\d+)/", address)[1])

    @classmethod
    def by(cls, process):
        process.wait_for("Dashboard: http")
        return cls(wait_until(lambda: re.search(r"Dashboard: (\S+)\n", process.output))[1])

    def request(self, path, body=None, **headers):
        """The status, and the body: parsed if it is JSON."""
        content = body if body is None or isinstance(body, bytes) else json.dumps(body)
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)) as connection:
            connection.request("GET" if body is None else "POST", path, content, headers)
            response = connection.getresponse()
            text = response.read().decode()
        return response.status, json.loads(text) if "json" in response.getheader("Content-Type") else text

    def state(self):
        return self.request("/api/state")[1]

    def steer(self, **change):
        """The round from which the change holds."""
        status, answer = self.request("/api/controls", change)
        assert status == 200, answer
        return answer["from_round"]

    def reach(self, number):
        wait_until(lambda: self.state()["round"] >= number, f"round {number}")
