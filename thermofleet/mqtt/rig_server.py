"""The aggregator's end of the rig: it briefs hosts, ticks their rounds, and enters their readings."""

import asyncio

import numpy as np

from aggregator.pending_round import PendingRound
from aggregator.service import Service
from aggregator.session import Session
from fleet_core.loads.states import State
from fleet_wire.faults.channel import Transmission
from fleet_wire.mqtt.waiting import Stopwatch
from fleet_wire.protocol.inbox import Expected
from fleet_wire.protocol.messages import decode
from fleet_wire.protocol.tables import Commands
from fleet_wire.rig.messages import (
    HEARTBEAT_EVERY_S,
    MAX_RIG_PAYLOAD_BYTES,
    Gone,
    Heartbeat,
    Hello,
    Metered,
    RunConfig,
    Stop,
    Tick,
    mismatch,
)
from fleet_wire.rig.metering import unpack_states
from load_agent.population import fingerprint
from thermofleet.mqtt.admission import Admission
from thermofleet.mqtt.hosts import Host
from thermofleet.runs.experiment import Experiment

_AMBIENT_KNOTS = 1000
# Reports travel on other connections than their host's readings, and can overtake them.
_ROUNDS_OVERTAKEN = 3


class RigServer:
    def __init__(
        self,
        office: Session,
        service: Service,
        experiment: Experiment,
        admission: Admission,
        run_id: str,
        period_s: float | None,
    ) -> None:
        self._office, self._topics, self._service = office, office.links.topics, service
        self._experiment, self._run_id, self._period_s = experiment, run_id, period_s
        self._admission, self._hosts = admission, admission.hosts
        scenario = experiment.scenario
        self._fingerprint = fingerprint(scenario.fleet, scenario.run.seed, experiment.plan.fleet_table)
        self._early: dict[int, list[tuple[Host, Metered]]] = {}
        self._tick: Tick | None = None
        self._must_brief = True
        self._open_at_last_pulse: set[int] = set()
        self.saved_round = experiment.last_written_round
        """Hosts may forget their readings up to this round."""
        self.expected_reports = Expected()
        """What the hosts that have finished the newest round put on the wire in it."""

    def on_up(self) -> None:
        self._hosts.forgive()
        self._must_brief = True

    def on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic not in (self._topics.reading, self._topics.hello, self._topics.gone):
            self._service.hear(topic, payload, retained)
        elif retained or not self._hear_host(topic, payload):
            self._service.inbox.discard(topic)

    async def keep_in_touch(self) -> None:
        """Runs beside the rounds, until it is cancelled."""
        listening, pulsed_at_s = Stopwatch(), -HEARTBEAT_EVERY_S
        while True:
            self._hosts.age(listening.read(self._office.link.connection is not None))
            if self._must_brief:
                self._must_brief = False
                self._office.link.publish(self._topics.briefing, self._briefing().encode())
            if self._hosts.share_out() or self._hosts.now_s - pulsed_at_s >= HEARTBEAT_EVERY_S:
                pulsed_at_s = self._hosts.now_s
                self._pulse()
            await asyncio.sleep(0.05)

    def begin_round(self, page: PendingRound) -> None:
        self.expected_reports, self._tick = Expected(), None
        for host, metered in self._early.pop(page.conditions.round, ()):
            self._enter(host, metered)

    def tick(self, page: PendingRound, commands: Transmission[Commands]) -> None:
        """After the commands, so that no host acts on half of them if the aggregator dies in between."""
        now, hosts = page.conditions, self._hosts.enrolled()
        current = commands.intact.round == now.round
        kinds = (commands.intact.load[current], commands.intact.load[~current], commands.corrupted.load)
        edges = [edge for host in hosts for edge in (host.numbers.start, host.numbers.stop)]
        below = np.array(
            [
                np.searchsorted(np.sort(self._admission.numbers[loads], kind="stable"), edges)
                for loads in kinds
            ]
        )
        counts = (below[:, 1::2] - below[:, ::2]).T.tolist()
        expected = {host.hello.session: Expected(*count) for host, count in zip(hosts, counts, strict=True)}
        for host in hosts:
            host.first_round = host.first_round or now.round
        self._tick = Tick(
            session=self._office.session,
            round=now.round,
            ambient_c=now.ambient_c,
            faults=tuple(now.faults),
            expected=expected,
        )
        self._office.link.publish(self._topics.tick, self._tick.encode())

    def awaited(self, page: PendingRound) -> list[Host]:
        """The hosts whose reading of this round may still come."""
        return [
            host
            for host in self._hosts.present.values()
            if host.first_round is not None
            and host.first_round <= page.conditions.round
            and self._is_unmetered(page, host)
        ]

    def stop(self, failure: str | None = None) -> None:
        # Retained, for a host that is cut off just now.
        stop = Stop(session=self._office.session, run_id=self._run_id, failure=failure)
        self._office.link.publish(self._topics.stop, stop.encode(), retain=True)

    def _is_unmetered(self, page: PendingRound, host: Host) -> bool:
        if not host.enrolled or not host.numbers:
            return False
        position = self._experiment.ledger.position_of.item(host.numbers.stop - 1)
        return position < len(page.state) and page.state.item(position) == State.UNMETERED

    def _hear_host(self, topic: str, payload: bytes) -> bool:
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
        is_ours = hello.following == self._office.session
        self._must_brief |= not is_ours
        if problem := mismatch(hello.fleet, self._fingerprint):
            self._admission.turn_away(hello.name, problem)
        elif hello.slice is None or hello.slice[0] < hello.slice[1]:
            self._hosts.on_hello(hello, is_ours)
            self._office.links.bell.ring()

    def _enter(self, host: Host, metered: Metered) -> None:
        reading, page = metered.reading, self._experiment.pending.get(metered.reading.round)
        if page is None or not self._is_unmetered(page, host):
            return
        try:
            state, on = unpack_states(reading.states, len(host.numbers))
            if len(state) != len(host.numbers) or not all(
                map(host.numbers.__contains__, reading.traced_temp_c)
            ):
                raise ValueError("the reading is not of the host's loads")
        except ValueError:
            self._service.inbox.discard(self._topics.reading)
            return
        page.meter(
            reading, self._experiment.ledger.position_of[host.numbers.start : host.numbers.stop], state, on
        )
        if reading.round == self._experiment.next_round - 1:
            self.expected_reports = Expected(
                *map(sum, zip(self.expected_reports, metered.expected, strict=True))
            )
        self._office.links.bell.ring()

    def _briefing(self) -> RunConfig:
        experiment, run = self._experiment, self._experiment.scenario.run
        knots = np.unique(np.linspace(1, run.rounds, _AMBIENT_KNOTS).round().astype(np.int64))
        return RunConfig(
            session=self._office.session,
            run_id=self._run_id,
            fleet=self._fingerprint,
            next_round=experiment.next_round,
            rounds=run.rounds,
            round_s=run.round_s,
            period_s=self._period_s,
            ambient_c=dict(zip(knots.tolist(), experiment.plan.ambient_c[knots - 1].tolist(), strict=True)),
            traced=experiment.traced,
        )

    def _pulse(self) -> None:
        pages, resend_from = self._experiment.pending, {}
        for round_number in sorted(self._open_at_last_pulse & pages.keys(), reverse=True):
            for host in self.awaited(pages[round_number]):
                if host.last_round >= round_number:
                    resend_from[host.hello.session] = round_number
        pulse = Heartbeat(
            session=self._office.session,
            saved_round=self.saved_round,
            slices=self._hosts.answers(),
            announce=[host.hello.session for host in self._admission.hosts_to_ask()],
            resend_from=resend_from,
        )
        self._office.link.publish(self._topics.pulse, pulse.encode())
        if self._tick is not None and self._tick.round in self._open_at_last_pulse & pages.keys():
            self._office.link.publish(self._topics.tick, self._tick.encode())
        self._open_at_last_pulse = set(pages)
