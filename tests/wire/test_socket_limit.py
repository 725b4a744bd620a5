import sys

import pytest

from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.limits import require_sockets


def test_only_windows_refuses_more_connections_than_its_loop_can_watch(monkeypatch):
    require_sockets(501)
    monkeypatch.setattr(sys, "platform", "win32")
    require_sockets(500)
    with pytest.raises(RunFailedError, match=r"at most 500 connections, not 501: use more --processes"):
        require_sockets(501)
