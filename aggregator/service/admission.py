"""Who is in the fleet: gathering it before the first round, and admitting newcomers between rounds."""

import logging
from dataclasses import dataclass

from aggregator.run import Run
from aggregator.service.hosts import Host, Hosts
from aggregator.service.messaging import Service
from aggregator.service.missing_messages import QUEUE_REMEDY
from aggregator.service.session import Session
from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.waiting import IdleTimeout

_log = logging.getLogger(__name__)

_ASKS_BEFORE_WARNING = 5
# Longer than the back-off of a link, so that every host that is alive can answer a resumed aggregator.
_REJOINING_S = 3.0


@dataclass(frozen=True)
class Attendance:
    """Whom to wait for before the first round, and for how long."""

    wait_s: float
    loads: int | None = None
    """None means the whole fleet."""
    hosts: int | None = None


class Admission:
    """Moves announced devices into the run. A host's loads join together, once all are heard of."""

    def __init__(
        self,
        session: Session,
        service: Service,
        run: Run,
        hosts: Hosts,
        attendance: Attendance,
        fleet_size: int,
    ) -> None:
        self._session, self._service, self._registry = session, service, service.registry
        self._run, self.hosts, self.attendance = run, hosts, attendance
        self._wanted = attendance.loads or fleet_size
        self._infos_when_last_asked = 0
        self._last_mismatch: str | None = None

    async def gather(self) -> None:
        """A resumed run goes on with those who are still there. A new one waits for all."""
        registry, links, wanted, most_known = self._registry, self._session.links, self._wanted, 0
        timeout, rejoining = IdleTimeout(self.attendance.wait_s), IdleTimeout(_REJOINING_S)
        while True:
            await links.wait_out_outage()
            joining = self._hosts_to_enrol()
            ready = sum(len(host.numbers) for host in joining)
            if self._run.next_round > 1:
                emulated = len(registry.numbers) - len(registry.external_loads)
                if ready >= emulated:
                    break
                if rejoining.has_expired((self._session.link.ups, len(joining))):
                    if self._last_mismatch is None:
                        break
                    # Going on would fill the rest of the run with unmetered rounds.
                    raise RunFailedError(f"cannot resume: {self._last_mismatch}")
            elif len(joining) == sum(bool(host.numbers) for host in self.hosts.present.values()):
                ready += len(registry.external_loads) + sum(
                    len(one.ids) for one in registry.waiting_external()
                )
                if ready >= wanted:
                    break
            # The most so far, so that announcements which are turned away again cannot extend the wait.
            most_known = max(most_known, registry.known_loads)
            if timeout.has_expired(most_known):
                raise RunFailedError(f"only {ready:,} of {wanted:,} loads joined: {self._remedy()}")
            self._run.note_gathering(min(registry.known_loads, wanted), wanted)
            await links.pause(0.05)
        self.admit_newcomers()

    def admit_newcomers(self) -> None:
        """Between rounds. Emulated loads go in the order of their numbers, as in memory."""
        registry = self._registry
        joining = sorted(self._hosts_to_enrol(), key=lambda host: host.numbers.start)
        newcomers = [one for host in joining for one in registry.waiting_for(host.numbers) or ()]
        newcomers += registry.waiting_external()
        for host in joining:
            host.enrolled = True
            if self._service.open_round:
                _log.info("The host of %s loads (%s) has joined", f"{len(host.numbers):,}", host.hello.name)
        if newcomers:
            self._run.admit(*registry.admit(newcomers, self._run.engine.estimate.roster))
        if newcomers or registry.revisions:
            self._service.index()

    def has_loads(self) -> bool:
        """Whether there is anybody to steer, newcomers included."""
        self.admit_newcomers()
        return bool(self.hosts.enrolled() or len(self._registry.external_loads))

    def turn_away(self, name: str, mismatch: str) -> None:
        """Announcements from that host may be waiting. The right hosts will be asked for theirs again."""
        if mismatch != self._last_mismatch:
            _log.warning("turned away the agents of %s: %s", name, mismatch)
        self._last_mismatch = mismatch
        self._registry.withdraw_emulated()

    def hosts_to_ask(self) -> list[Host]:
        """Those whose loads are connected but unheard of, once announcements have stopped coming."""
        quiet = self._service.infos_heard == self._infos_when_last_asked
        self._infos_when_last_asked = self._service.infos_heard
        hosts = [host for host in self._unenrolled() if quiet and not self._is_heard_of(host)]
        for host in hosts:
            host.asked_to_announce += 1
            if host.asked_to_announce == _ASKS_BEFORE_WARNING:
                _log.warning(
                    "the broker keeps losing info messages from %s: check its ACL, and %s",
                    host.hello.name,
                    QUEUE_REMEDY,
                )
        return hosts

    def _unenrolled(self) -> list[Host]:
        hosts = self.hosts.present.values()
        return [host for host in hosts if not host.enrolled and host.hello.ready and host.gone_at_s is None]

    def _is_heard_of(self, host: Host) -> bool:
        return self._registry.waiting_for(host.numbers) is not None

    def _hosts_to_enrol(self) -> list[Host]:
        following = (host for host in self._unenrolled() if host.hello.following == self._session.id)
        return [host for host in following if self._is_heard_of(host)]

    def _remedy(self) -> str:
        access, hosts = self._session.links.access, self.hosts.present.values()
        askers = sum(host.slice is None for host in hosts)
        if self._last_mismatch is not None:
            return self._last_mismatch
        if askers and self.attendance.hosts:
            return f"--hosts is {self.attendance.hosts}, but {askers} asked for a slice: make the two agree"
        if any(host.slice is not None and not host.hello.ready for host in hosts):
            return (
                f"the broker took only {self._registry.known_loads:,}. Raise its limits on open files and "
                "max_connections, or share connections with --hub-size 100"
            )
        return (
            f"start `thermofleet agents` for the rest on {access.address} with --fleet-id {access.fleet_id}, "
            "wait longer with --wait, or start without them with --min-agents"
        )
