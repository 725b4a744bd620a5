"""The process that hosts agents: it takes a slice of the fleet, connects it, and follows one run."""

import asyncio
import logging
from dataclasses import dataclass

from fleet_core.errors import BadInputError, RunFailedError
from fleet_wire.mqtt.access import HOST_USER, Access
from fleet_wire.mqtt.limits import require_ports, require_sockets
from fleet_wire.mqtt.link import Link, Links
from fleet_wire.mqtt.waiting import IdleTimeout
from fleet_wire.protocol.messages import decode
from fleet_wire.rig.claims import Claimant
from fleet_wire.rig.messages import (
    MAX_RIG_PAYLOAD_BYTES,
    RIG_VERSION,
    Claim,
    Gone,
    Heartbeat,
    Hello,
    RigMessage,
    RunConfig,
    Slice,
    Stop,
    Tick,
    mismatch,
    new_session,
)
from fleet_wire.rig.metering import MOST_TRACED_A_HOST, traced_numbers
from load_agent.devices import Devices
from load_agent.emulator import Emulator
from load_agent.population import FleetTable, Population, connection_count, fingerprint, populate, slice_of
from load_agent.round_loop import HostRoundLoop
from load_agent.settings import FleetSettings

_log = logging.getLogger(__name__)

# A second aggregator must not take the loads from one that is only busy.
_ABANDONED_AFTER_S = 5.0


@dataclass(frozen=True)
class HostOrders:
    """What a host is started with: its fleet, its share of it, and how long it waits."""

    fleet: FleetSettings
    seed: int
    table: FleetTable | None
    slice: Slice | None
    """None asks the aggregator for one."""
    name: str
    """The same after a restart, so that the host gets its slice back."""
    wait_s: float
    claim_s: float = 0.2


async def host_agents(access: Access, orders: HostOrders) -> None:
    links = Links(access)
    try:
        await _Host(links, orders).serve()
    finally:
        await links.close()


class _Host:
    def __init__(self, links: Links, orders: HostOrders) -> None:
        self._links, self._orders, self._session = links, orders, new_session()
        self._fingerprint = fingerprint(orders.fleet, orders.seed, orders.table)
        self._slice, self._is_spare = orders.slice, False
        self._claimant: Claimant | None = None
        self._hosted: tuple[Population, Devices] | None = None
        self._run_config: RunConfig | None = None
        self._round_loop: HostRoundLoop | None = None
        self._announcing: asyncio.Task[None] | None = None
        self._stopped = False
        topics = links.topics
        self._will = (topics.gone, Gone(session=self._session).encode())
        self._models: dict[str, type[RigMessage]] = {
            topics.run_config: RunConfig,
            topics.heartbeat: Heartbeat,
            topics.tick: Tick,
            topics.stop: Stop,
            topics.host_claim: Claim,
        }
        heard = list(self._models)
        self._rig = links.open(HOST_USER, heard, self._will, self._on_message, self._on_up, self._session)

    async def serve(self) -> None:
        try:
            await self._links.reach_broker(self._orders.wait_s)
            while self._slice is None and not self._stopped:
                await self._links.pause()
            if self._slice is not None:
                await self._connect_devices(self._slice)
                await self._follow()
        finally:
            self._rig.publish(*self._will)

    async def _connect_devices(self, own: Slice) -> None:
        orders, links = self._orders, self._links
        numbers = slice_of(orders.fleet, *own)
        connections = -(-connection_count(orders.fleet) // own[1])
        require_sockets(connections)
        require_ports(connections, links.access.address)
        defeat = RunFailedError(
            f"another process already hosts agents with the ids of slice {own[0] + 1}/{own[1]} in fleet "
            f"{links.access.fleet_id!r}: give each process its own --slice, or this fleet a --fleet-id"
        )
        self._claimant = Claimant(links, links.topics.host_claim, self._session, numbers, defeat)
        await self._claimant.settle(self._rig, orders.claim_s)
        population = populate(orders.fleet, orders.seed, numbers, orders.table)
        self._hosted = (population, Devices(links, population))
        _log.info("Hosting slice %d/%d: %s loads", own[0] + 1, own[1], f"{len(numbers):,}")
        if self._run_config is not None:
            self._on_run_config(self._run_config)

    async def _follow(self) -> None:
        was_ready, aggregator_timeout = False, IdleTimeout(self._orders.wait_s)
        while not self._stopped:
            if was_ready == bool(self._links.down):
                was_ready = not was_ready
                self._say_hello()
            run = self._round_loop
            if run is not None and await run.advance():
                self._links.check()
                continue
            if run and run.last_round == run.run_config.rounds:
                await self._links.wait_out_outage()
                # `silence` is replaced whenever the aggregator is heard.
                if aggregator_timeout.has_expired((run.silence, self._rig.ups)):
                    raise RunFailedError(
                        "the last round is over, but the aggregator has not come back for it"
                    )
            await self._links.pause(min(0.1, (run and run.run_config.period_s) or 0.1))

    def _on_up(self, rig: Link) -> None:
        if self._claimant is not None:
            self._claimant.state(rig)
        self._say_hello()

    def _say_hello(self) -> None:
        # A hello with a slice unseats that slice's host, so it waits until the claim is won.
        if self._slice is None or self._hosted is not None:
            self._rig.publish(self._links.topics.hello, self._hello().encode())

    def _hello(self) -> Hello:
        run = self._round_loop
        return Hello(
            session=self._session,
            name=self._orders.name,
            fleet=self._fingerprint,
            slice=self._slice,
            ready=self._hosted is not None and not self._links.down,
            following=None if self._run_config is None else self._run_config.session,
            oldest_round=run.oldest_round if run else 0,
            last_round=run.last_round if run else 0,
            rig_version=RIG_VERSION,
        )

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        model = self._models.get(topic)
        is_stale = retained and model is not Stop
        message = None if model is None or is_stale else decode(model, payload, MAX_RIG_PAYLOAD_BYTES)
        match message:
            case Tick() if self._round_loop is not None and self._is_ours(message):
                self._round_loop.on_tick(message)
            case Heartbeat():
                if self._is_ours(message):
                    self._on_heartbeat(message)
                self._say_hello()
            case RunConfig():
                self._on_run_config(message)
            case Stop():
                self._on_stop(message)
            case Claim() if self._claimant is not None:
                self._claimant.hear(self._rig, message)
            case None if self._hosted is not None:
                self._hosted[1].inbox.discard(topic)

    def _is_ours(self, message: RigMessage) -> bool:
        return self._run_config is not None and message.session == self._run_config.session

    def _on_run_config(self, run_config: RunConfig) -> None:
        run, orders = self._round_loop, self._orders
        is_new = run is None or run.run_config.run_id != run_config.run_id
        if is_new and run is not None and run.silence.read() < _ABANDONED_AFTER_S:
            return
        if problem := mismatch(self._fingerprint, run_config.fleet):
            self._rig.publish(self._links.topics.hello, self._hello().encode())
            self._links.fail(BadInputError(problem))
            return
        news = self._run_config is None or self._run_config.session != run_config.session
        self._run_config = run_config
        if run is not None and not is_new:
            run.configure(run_config)
        elif self._hosted is not None:
            population, devices = self._hosted
            devices.horizon = 0
            emulator = Emulator(
                orders.fleet,
                population,
                orders.seed,
                run_config.round_s,
                traced_numbers(run_config.traced_loads, orders.fleet.agents),
                history=run_config.history(),
            )
            if (traced := len(emulator.traced)) > MOST_TRACED_A_HOST:
                self._links.fail(
                    BadInputError(
                        f"one process of agents can trace {MOST_TRACED_A_HOST:,} loads, and this one has "
                        f"{traced:,}: share the fleet among more processes, or lower run.traced_loads"
                    )
                )
                return
            self._round_loop = HostRoundLoop(
                self._links, self._rig, self._session, devices, emulator, run_config
            )
        if news:
            _log.info("Found the aggregator, at round %d", run_config.next_round)
            self._say_hello()

    def _on_heartbeat(self, heartbeat: Heartbeat) -> None:
        if self._slice is None and self._session in heartbeat.slices:
            self._slice = heartbeat.slices[self._session]
            self._links.news.set()
            if self._slice is None and not self._is_spare:
                self._is_spare = True
                _log.warning(
                    "the fleet is already shared out among other hosts: this one stands by as a spare"
                )
        idle = self._announcing is None or self._announcing.done()
        if self._session in heartbeat.announce and self._hosted is not None and idle:
            self._announcing = self._links.start_task(self._hosted[1].announce_all())
        if self._round_loop is not None:
            self._round_loop.on_heartbeat(heartbeat)

    def _on_stop(self, stop: Stop) -> None:
        if stop.failure is not None and self._is_ours(stop):
            self._links.fail(RunFailedError(f"the aggregator gave up: {stop.failure}"))
        elif stop.failure is None and self._run_config is not None and stop.run_id == self._run_config.run_id:
            self._stopped = True
            self._links.news.set()
