"""Serve the dashboard on a thread of its own, so that no browser can hold up a round."""

import asyncio
import errno
import ipaddress
import logging
import os
import secrets
import socket
import threading
from pathlib import Path
from typing import Self

from aiohttp import web

from fleet_core.errors import BadInputError
from thermofleet.dashboard.access import DashboardAccess, read_token
from thermofleet.dashboard.live import LiveRun
from thermofleet.dashboard.routes import make_app

USUAL_PORT = 8050

# aiohttp would log a malformed request whole, with any token in it.
_SILENT = logging.Logger("dashboard", logging.CRITICAL + 1)


class Dashboard:
    """Listens from the moment it is made. With `port` None, on the usual port or else on any free one."""

    def __init__(
        self, host: str = "127.0.0.1", port: int | None = None, token_file: Path | None = None
    ) -> None:
        token = None if token_file is None else read_token(token_file)
        self._socket = _listen(host, port)
        listening_on, port = self._socket.getsockname()[:2]
        address = ipaddress.ip_address(listening_on)
        shown = "127.0.0.1" if address.is_unspecified else listening_on
        self.address = f"http://{f'[{shown}]' if ':' in shown else shown}:{port}/"
        """The address to print. It includes the token only if the server generated it."""
        if token is None and not address.is_loopback:
            token = secrets.token_urlsafe(18)
            self.address += f"#token={token}"
        self.live = LiveRun()
        app = make_app(self.live, DashboardAccess(host, address.is_loopback, token))
        self._runner = web.AppRunner(app, access_log=None, logger=_SILENT, shutdown_timeout=0.5)
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="dashboard", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join(5)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner, self._socket:
            runner.run(self._serve())

    async def _serve(self) -> None:
        await self._runner.setup()
        await web.SockSite(self._runner, self._socket).start()
        await self._stop.wait()
        await self._runner.cleanup()


def _listen(host: str, port: int | None) -> socket.socket:
    wanted = USUAL_PORT if port is None else port
    try:
        found = socket.getaddrinfo(host.strip("[]"), wanted, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda one: one[0] != socket.AF_INET)
        return socket.create_server(address[:2], family=family)
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None) or 0
        if number == errno.EADDRINUSE and port is None:
            return _listen(host, 0)
        cause = os.strerror(number) if number > 0 else "no such address"
        flag = "port" if number in (errno.EADDRINUSE, errno.EACCES) else "host"
        raise BadInputError(
            f"the dashboard cannot listen on {host} port {wanted}: {cause}. Choose another --dashboard-{flag}"
        ) from error
