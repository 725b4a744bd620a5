"""The aggregator's end of the rig: it configures hosts, ticks their rounds, and enters their readings."""

import asyncio
import math

import numpy as np

from aggregator.pending_round import PendingRound
from aggregator.service.admission import Admission
from aggregator.service.hosts import Host
from aggregator.service.messaging import Service
from aggregator.service.meter import Rig
from aggregator.service.run_state import RunState
from aggregator.service.session import Session
from fleet_core.errors import RunFailedError
from fleet_core.loads.states import State
from fleet_wire.faults.channel import Transmission
from fleet_wire.mqtt.waiting import Stopwatch
from fleet_wire.protocol.inbox import Expected
from fleet_wire.protocol.messages import decode
from fleet_wire.protocol.tables import Commands
from fleet_wire.rig.messages import (
    HEARTBEAT_EVERY_S,
    MAX_RIG_PAYLOAD_BYTES,
    RIG_VERSION,
    Gone,
    Heartbeat,
    Hello,
    Metered,
    RunConfig,
    Stop,
    Tick,
    mismatch,
)
from fleet_wire.rig.metering import unpack_states, unpack_switches
from load_agent.population import fingerprint
from thermofleet.experiment.experiment import Experiment

_WEATHER_KNOTS = 1000
# In an endless run, hosts know the weather this far ahead, and never less than half as far.
_WEATHER_AHEAD_S = 4 * 86400.0
# Reports travel on other connections than their host's readings, and can overtake them.
_ROUNDS_OVERTAKEN = 3
_MOST_ASKS_TO_RESEND = 30


class RigServer(Rig):
    """Speaks to the hosts of a scenario's emulated loads, on the `rig/` topics."""

    def __init__(
        self,
        session: Session,
        service: Service,
        experiment: Experiment,
        admission: Admission,
        state: RunState,
    ) -> None:
        self._session, self._topics, self._service = session, session.links.topics, service
        self._experiment, self._run_id = experiment, state.run_id
        self._period_s = None if state.speed is None else experiment.engine.round_s / state.speed
        self._admission, self._hosts = admission, admission.hosts
        scenario = experiment.scenario
        self._fingerprint = fingerprint(scenario.fleet, scenario.run.seed, experiment.plan.fleet_table)
        self._early: dict[int, list[tuple[Host, Metered]]] = {}
        self._tick: Tick | None = None
        self._must_send_config = True
        self._renew_config_at = math.inf
        self._open_at_last_heartbeat: set[int] = set()
        self.saved_round = experiment.last_written_round

    def start(self) -> None:
        topics = (self._topics.reading, self._topics.hello, self._topics.gone)
        self._session.routes |= dict.fromkeys(topics, self._hear_host)
        self._session.on_up = self._on_up
        self._session.links.start_task(self._keep_in_touch())

    def _on_up(self) -> None:
        self._hosts.forgive()
        self._must_send_config = True

    async def _keep_in_touch(self) -> None:
        listening, beat_at_s = Stopwatch(), -HEARTBEAT_EVERY_S
        while True:
            self._hosts.age(listening.read(self._session.link.connection is not None))
            if self._must_send_config or self._experiment.next_round > self._renew_config_at:
                self._must_send_config = False
                self._session.link.publish(self._topics.run_config, self._run_config().encode())
            if self._hosts.share_out() or self._hosts.now_s - beat_at_s >= HEARTBEAT_EVERY_S:
                beat_at_s = self._hosts.now_s
                self._send_heartbeat()
            await asyncio.sleep(0.05)

    def begin_round(self, pending: PendingRound) -> None:
        self.expected_reports, self._tick = Expected(), None
        for host, metered in self._early.pop(pending.conditions.round, ()):
            self._enter(host, metered)

    def expect(self, pending: PendingRound, commands: Transmission[Commands]) -> None:
        """After the commands, so that no host acts on half of them if the aggregator dies in between."""
        now, hosts = pending.conditions, self._hosts.enrolled()
        current = commands.intact.round == now.round
        kinds = (commands.intact.load[current], commands.intact.load[~current], commands.corrupted.load)
        edges = [edge for host in hosts for edge in (host.numbers.start, host.numbers.stop)]
        below = np.array(
            [
                np.searchsorted(np.sort(self._service.registry.numbers[loads], kind="stable"), edges)
                for loads in kinds
            ]
        )
        counts = (below[:, 1::2] - below[:, ::2]).T.tolist()
        expected = {host.hello.session: Expected(*count) for host, count in zip(hosts, counts, strict=True)}
        for host in hosts:
            host.first_round = host.first_round or now.round
        self._tick = Tick(
            session=self._session.id,
            round=now.round,
            weather=self._experiment.plan.weather_at(now.round),
            faults=tuple(now.faults),
            expected=expected,
        )
        self._session.link.publish(self._topics.tick, self._tick.encode())

    def awaits(self, pending: PendingRound) -> bool:
        return bool(self._awaited(pending))

    def _awaited(self, pending: PendingRound) -> list[Host]:
        """The hosts whose reading of this round may still come."""
        return [
            host
            for host in self._hosts.present.values()
            if host.first_round is not None
            and host.first_round <= pending.conditions.round
            and self._is_unmetered(pending, host)
        ]

    def stop(self, failure: str | None = None) -> None:
        # Retained, for a host that is cut off just now.
        stop = Stop(session=self._session.id, run_id=self._run_id, failure=failure)
        self._session.link.publish(self._topics.stop, stop.encode(), retain=True)

    def _is_unmetered(self, pending: PendingRound, host: Host) -> bool:
        if not host.enrolled or not host.numbers:
            return False
        position = self._experiment.ledger.position_of.item(host.numbers.stop - 1)
        return position < len(pending.state) and pending.state.item(position) == State.UNMETERED

    def _hear_host(self, topic: str, payload: bytes, retained: bool) -> bool:
        if retained:
            return False
        if topic == self._topics.gone:
            if gone := decode(Gone, payload):
                self._hosts.on_will(gone.session)
            return gone is not None
        if topic == self._topics.hello:
            if hello := decode(Hello, payload):
                self._hear_hello(hello)
            return hello is not None
        metered = decode(Metered, payload, MAX_RIG_PAYLOAD_BYTES)
        if metered is None or not 1 <= metered.reading.round <= self._experiment.scenario.run.rounds:
            return False
        if metered.run_id != self._run_id:
            return True
        if self._period_s is not None:
            self._service.rig_horizon = max(
                self._service.rig_horizon, metered.reading.round + _ROUNDS_OVERTAKEN
            )
        if (host := self._hosts.present.get(metered.session)) is None:
            return True
        self._hosts.heard(host, metered.reading.round)
        if metered.reading.round >= self._experiment.next_round:
            self._early.setdefault(metered.reading.round, []).append((host, metered))
        else:
            self._enter(host, metered)
        return True

    def _hear_hello(self, hello: Hello) -> None:
        is_ours = hello.following == self._session.id
        self._must_send_config |= not is_ours
        if hello.rig_version != RIG_VERSION:
            problem = "the agents run another version of thermofleet: start them again, from this one"
            self._admission.turn_away(hello.name, problem)
        elif mismatched := mismatch(hello.fleet, self._fingerprint):
            self._admission.turn_away(hello.name, mismatched)
        elif hello.slice is None or hello.slice[0] < hello.slice[1]:
            self._hosts.on_hello(hello, is_ours)
            self._session.links.news.set()

    def _enter(self, host: Host, metered: Metered) -> None:
        reading, pending = metered.reading, self._experiment.pending.get(metered.reading.round)
        if pending is None or not self._is_unmetered(pending, host):
            return
        try:
            state, on = unpack_states(reading.states, len(host.numbers))
            if len(state) != len(host.numbers) or not all(map(host.numbers.__contains__, reading.traced)):
                raise ValueError("the reading is not of the host's loads")
            positions = self._experiment.ledger.position_of[host.numbers.start : host.numbers.stop]
            pending.meter(reading, positions, state, on, unpack_switches(reading, len(state)))
        except ValueError:
            self._service.inbox.discard(self._topics.reading)
            return
        host.asked_to_resend = 0
        if reading.round == self._experiment.next_round - 1:
            self.expected_reports = Expected(
                *map(sum, zip(self.expected_reports, metered.expected, strict=True))
            )
        self._session.links.news.set()

    def _run_config(self) -> RunConfig:
        experiment, run = self._experiment, self._experiment.scenario.run
        first, last = 1, run.rounds
        if run.endless:
            ahead = math.ceil(_WEATHER_AHEAD_S / run.round_s)
            first = max(experiment.next_round - 1, 1)
            last, self._renew_config_at = min(first + ahead, last), first + ahead // 2
        knots = np.unique(np.linspace(first, last, _WEATHER_KNOTS).round().astype(np.int64))
        return RunConfig(
            session=self._session.id,
            run_id=self._run_id,
            fleet=self._fingerprint,
            next_round=experiment.next_round,
            rounds=run.rounds,
            round_s=run.round_s,
            period_s=self._period_s,
            weather={number: experiment.plan.weather_at(number) for number in knots.tolist()},
            traced_loads=len(experiment.traced),
            earlier_weather=experiment.plan.earlier_weather(),
        )

    def _send_heartbeat(self) -> None:
        rounds, resend_from = self._experiment.pending, {}
        for round_number in sorted(self._open_at_last_heartbeat & rounds.keys(), reverse=True):
            for host in self._awaited(rounds[round_number]):
                if host.last_round >= round_number:
                    resend_from[host.hello.session] = round_number
        for session in resend_from:
            self._count_ask(self._hosts.present[session])
        heartbeat = Heartbeat(
            session=self._session.id,
            saved_round=self.saved_round,
            slices=self._hosts.answers(),
            announce=[host.hello.session for host in self._admission.hosts_to_ask()],
            resend_from=resend_from,
        )
        self._session.link.publish(self._topics.heartbeat, heartbeat.encode())
        if self._tick is not None and self._tick.round in self._open_at_last_heartbeat & rounds.keys():
            self._session.link.publish(self._topics.tick, self._tick.encode())
        self._open_at_last_heartbeat = set(rounds)

    def _count_ask(self, host: Host) -> None:
        """A silent host is given up sooner than this, so only one that answers gets to the limit."""
        host.asked_to_resend += 1
        if host.asked_to_resend > _MOST_ASKS_TO_RESEND:
            raise RunFailedError(
                f"the host of agents ({host.hello.name}) answers, but its meter readings never arrive: check "
                "the broker's ACL and its limit on a message's size, and run one version of thermofleet"
            )
