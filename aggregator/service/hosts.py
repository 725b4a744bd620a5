"""The processes that host the fleet's agents: which are there, and which slice each one holds. No I/O.

Times are seconds for which the aggregator has been listening, so its own outages blame no host.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from aggregator.service.missing_messages import LossCauses
from fleet_wire.rig.messages import HEARTBEAT_EVERY_S, Hello, Slice

_log = logging.getLogger(__name__)

_SILENT_FOR_GOOD_S = 20.0
# A will also fires when a host reconnects, and may come after its new hello.
_GONE_FOR_GOOD_S = 2.0
_ARRIVALS_SETTLE_S = 5.0
_SLICE_KEPT_S = 15.0
_LIVELY_S = 1.0
_STALLED_S = 3 * HEARTBEAT_EVERY_S
_MOST_ROUNDS_BEHIND = 2


@dataclass
class Host:
    """A process that hosts agents, as the aggregator last heard of it."""

    hello: Hello
    heard_at_s: float
    gone_at_s: float | None = None
    slice: Slice | None = None
    numbers: range = range(0)
    enrolled: bool = False
    """Whether its loads are in the roster, so that it gets ticks."""
    first_round: int | None = None
    """From this round on, its readings are worth waiting for."""
    last_round: int = 0
    asked_to_announce: int = 0
    asked_to_resend: int = 0


class Hosts:
    """Shares the fleet out among the hosts, and gives up on those that fall silent.

    `slice_of` gives the numbers of a slice's loads. `wanted_count` is how many hosts will ask for a
    slice, if the user said.
    """

    def __init__(
        self,
        slice_of: Callable[[int, int], range],
        most_slices: int,
        wanted_count: int | None,
        losses: LossCauses,
    ) -> None:
        self._slice_of, self._most_slices = slice_of, most_slices
        self._wanted_count, self._losses = wanted_count, losses
        self.present: dict[str, Host] = {}
        self.now_s = 0.0
        self._last_arrival_s = 0.0
        self._slice_count: int | None = None
        self._leavers: dict[Slice, tuple[str, float]] = {}

    def enrolled(self) -> list[Host]:
        return [host for host in self.present.values() if host.enrolled]

    def furthest_round(self) -> int:
        return max((host.last_round for host in self.enrolled()), default=0)

    def are_lagging(self, next_round: int) -> bool:
        """Whether a host is alive but slow, which holds the clock. One that has fallen silent does not."""
        return any(
            next_round - 1 - max(host.last_round, host.first_round - 1) > _MOST_ROUNDS_BEHIND
            for host in self.enrolled()
            if host.first_round and host.gone_at_s is None and self.now_s - host.heard_at_s < _LIVELY_S
        )

    def are_at_work(self, open_round: int) -> bool:
        """Whether all are connected and about as far as we are, so that only overload explains lateness."""
        hosts, recent = self.enrolled(), open_round - _MOST_ROUNDS_BEHIND
        return bool(hosts) and all(host.hello.ready and host.last_round >= recent for host in hosts)

    def on_hello(self, hello: Hello, is_ours: bool) -> None:
        """`is_ours` says that the host follows this run, so that its rounds are this run's."""
        if (host := self.present.get(hello.session)) is None:
            host = self.present[hello.session] = Host(hello, self.now_s)
            self._last_arrival_s = self.now_s
        host.hello = hello
        if not hello.ready:
            self._note(host, "had agents cut off from the broker")
        self.heard(host, hello.last_round * is_ours)
        if is_ours and hello.oldest_round:
            host.first_round = hello.oldest_round
        if hello.slice is not None and hello.slice != host.slice:
            self._give(host, hello.slice)

    def heard(self, host: Host, last_round: int) -> None:
        host.heard_at_s, host.gone_at_s = self.now_s, None
        host.last_round = max(host.last_round, last_round)

    def on_will(self, session: str) -> None:
        if (host := self.present.get(session)) is not None and host.gone_at_s is None:
            host.gone_at_s = self.now_s
            self._note(host, "died or lost its connection")

    def forgive(self) -> None:
        """After the broker was away, every host needs time to come back."""
        for host in self.present.values():
            self.heard(host, 0)

    def age(self, now_s: float) -> None:
        self.now_s = now_s
        for host in list(self.present.values()):
            if host.gone_at_s is None and now_s - host.heard_at_s > _STALLED_S:
                self._note(host, "fell silent")
            gone = host.gone_at_s is not None and now_s - host.gone_at_s > _GONE_FOR_GOOD_S
            if gone or now_s - host.heard_at_s > _SILENT_FOR_GOOD_S:
                self._remove(host)

    def share_out(self) -> bool:
        """Give vacant slices to the hosts that ask for one. True if any got one."""
        askers = [host for host in self.present.values() if host.slice is None and host.gone_at_s is None]
        if not askers or (count := self._count_slices(len(askers))) is None:
            return False
        self._slice_count = count
        askers.sort(key=lambda host: host.hello.name)
        held = {host.slice for host in self.present.values()}
        waiting = len(askers)
        for vacant in ((index, count) for index in range(count) if (index, count) not in held):
            name, left_at_s = self._leavers.get(vacant, ("", -_SLICE_KEPT_S))
            heirs = [host for host in askers if host.hello.name == name]
            if not heirs and self.now_s - left_at_s >= _SLICE_KEPT_S:
                heirs = [host for host in askers if not self._has_a_slice_kept(host, held)]
            if heirs:
                askers.remove(heirs[0])
                self._give(heirs[0], vacant)
        return len(askers) < waiting

    def answers(self) -> dict[str, Slice | None]:
        """For each host that asked: its slice, or None while all are held and it must stand by."""
        holders = sum(host.slice is not None and host.gone_at_s is None for host in self.present.values())
        full = self._slice_count is not None and holders >= self._slice_count
        askers = (host for host in self.present.values() if host.hello.slice is None)
        return {host.hello.session: host.slice for host in askers if host.slice is not None or full}

    def _note(self, host: Host, what: str) -> None:
        if host.enrolled:
            self._losses.note(f"a host of agents ({host.hello.name}) {what}")

    def _has_a_slice_kept(self, host: Host, held: set[Slice | None]) -> bool:
        return any(name == host.hello.name and kept not in held for kept, (name, _) in self._leavers.items())

    def _count_slices(self, askers: int) -> int | None:
        if self._slice_count is not None:
            return self._slice_count
        # After a resume, or beside hosts that were numbered by hand, the count is theirs.
        if counts := [host.slice[1] for host in self.present.values() if host.slice is not None]:
            return counts[0]
        settled = self.now_s - self._last_arrival_s >= _ARRIVALS_SETTLE_S
        count = min(self._wanted_count or askers, self._most_slices)
        all_there = askers >= count if self._wanted_count else settled or askers >= self._most_slices
        return count if all_there else None

    def _give(self, host: Host, own: Slice) -> None:
        host.slice, host.numbers = own, self._slice_of(*own)
        # Hosts settle rival claims among themselves, so the one that speaks last has won.
        for other in list(self.present.values()):
            overlap = other.numbers.start < host.numbers.stop and host.numbers.start < other.numbers.stop
            if other is not host and overlap:
                self._remove(other)

    def _remove(self, host: Host) -> None:
        del self.present[host.hello.session]
        if host.slice is not None:
            self._leavers[host.slice] = (host.hello.name, self.now_s)
        if host.enrolled:
            _log.warning(
                "lost the host of %s loads (%s): they are unmetered until it is back",
                f"{len(host.numbers):,}",
                host.hello.name,
            )
