"""Ask which loads other processes host, and let them answer while this one imports its libraries.

A new host must listen for rivals before it connects its agents. The time for which nobody has answered
here counts toward that. This module imports no numpy, so that the question can go out first.
"""

import asyncio
import json
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from fleet_core.settings import MAX_LOADS
from fleet_wire.mqtt.access import HOST_USER, Access
from fleet_wire.mqtt.link import Links

# A broker that takes longer leaves nothing to be gained.
_BROKER_TIMEOUT_S = 0.05
# A claim made this late loses to every other, so it draws answers and unseats nobody.
_NEVER = 1e18


class RivalCheck:
    """The answers to a claim on all loads."""

    def __init__(self) -> None:
        self._claimed: list[range] = []
        self.listened_s = 0.0

    def quiet_s(self, numbers: range) -> float:
        """For how long nobody has claimed any of these loads."""
        overlaps = (other.start < numbers.stop and numbers.start < other.stop for other in self._claimed)
        return 0.0 if any(overlaps) else self.listened_s

    def hear(self, payload: bytes) -> None:
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            claim = json.loads(payload)
            if claim["since"] != _NEVER:
                self._claimed.append(range(claim["first"], claim["stop"]))


@asynccontextmanager
async def checking_for_rivals(access: Access) -> AsyncIterator[RivalCheck]:
    """Listen for as long as the block takes. After any trouble with the broker, no time counts."""
    links, check, session, heard_all = Links(access), RivalCheck(), secrets.token_hex(6), asyncio.Event()
    claim = {"session": session, "since": _NEVER, "settled": False, "first": 0}
    # Nobody answers a claim on no loads. When it comes back, all that came before it has been read.
    question, end = (json.dumps(claim | {"stop": stop}).encode() for stop in (MAX_LOADS, 0))

    def on_message(topic: str, payload: bytes, retained: bool) -> None:
        if payload == end:
            heard_all.set()
        check.hear(payload)

    topic = links.topics.host_claim
    link = links.open(HOST_USER, [topic], None, on_message, lambda _: None, session)
    try:
        has_asked = await _in_time(links.reachable)
        link.publish(topic, question)
        await link.drain()
        asked_at = time.monotonic()
        yield check
        listened_s = time.monotonic() - asked_at
        link.publish(topic, end)
        if has_asked and await _in_time(heard_all) and link.ups == 1:
            check.listened_s = listened_s
    finally:
        await links.close()


async def _in_time(event: asyncio.Event) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(event.wait(), _BROKER_TIMEOUT_S)
    return event.is_set()
