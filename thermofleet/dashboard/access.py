"""Who may look at a run, and who may steer it.

Another site open in the same browser can send requests here. Its Origin gives it away; and if it has
pointed its own name at this address, so that the Origin matches, its Host does.
"""

import hmac
import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fleet_core.errors import BadInputError
from thermofleet.text import read_text

_TOKEN = re.compile(r"[!-~]{8,512}")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?")


def read_token(path: Path) -> str:
    token = read_text(path, 100_000).strip()
    if not _TOKEN.fullmatch(token):
        raise BadInputError(
            f"{path} does not hold a token: write one line of 8 to 512 ASCII characters, with no spaces"
        )
    return token


@dataclass(frozen=True)
class DashboardAccess:
    """`host` is the name or address that the server was asked to listen on."""

    host: str
    on_loopback: bool
    token: str | None = field(repr=False)

    def refusal(self, headers: Mapping[str, str], steering: bool) -> tuple[int, str] | None:
        """The status and the reason, unless the request may go ahead."""
        host, origin = headers.get("Host", "").lower(), headers.get("Origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return 403, "this request comes from another site: use the dashboard's own page"
        own_host = self._is_own(host)
        if self.token is None:
            return None if own_host else (403, "the dashboard answers only as localhost or 127.0.0.1")
        if (steering or not own_host) and not self._bears_token(headers.get("Authorization", "")):
            return 401, "this needs the dashboard's token: send it as 'Authorization: Bearer TOKEN'"
        return None

    def _is_own(self, host: str) -> bool:
        """Whether no stranger can own the name. Any port will do, as a container's or a tunnel's differs."""
        if not (parts := _HOST.fullmatch(host)):
            return False
        name = parts[1] or parts[2]
        try:
            return ipaddress.ip_address(name).is_loopback or not self.on_loopback
        except ValueError:
            return name in ("localhost", self.host.lower()) or (not self.on_loopback and "." not in name)

    def _bears_token(self, authorization: str) -> bool:
        scheme, _, offered = authorization.partition(" ")
        matches = hmac.compare_digest(offered.strip().encode(errors="replace"), (self.token or "").encode())
        return scheme.lower() == "bearer" and matches
