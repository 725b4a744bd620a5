"""The aggregator's end of the public protocol: it hears devices, and sends them their commands."""

import re
from collections.abc import Sequence
from operator import gt

import numpy as np

from aggregator.service.registry import NO_RIG, Announcement, Place
from aggregator.service.run_state import RunState
from aggregator.service.session import Session
from fleet_core.arrays import constant
from fleet_core.loads.kinds import KIND_LABELS
from fleet_core.loads.parameters import Parameters
from fleet_core.settings import ID_PATTERN
from fleet_wire.faults.channel import Transmission
from fleet_wire.protocol.binary_reports import decode_binary, is_binary
from fleet_wire.protocol.fast_decoding import FastDecoder, field_values
from fleet_wire.protocol.inbox import Inbox
from fleet_wire.protocol.messages import (
    MAX_HUB_PAYLOAD_BYTES,
    NO_ROUND,
    OFFLINE,
    ONLINE,
    HubInfo,
    HubReport,
    Info,
    Report,
    decode,
)
from fleet_wire.protocol.packing import MOST_READ_AS_ROWS, Layout, binary_hub_reports, hub_reports, hub_rows
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.protocol.topics import AGENTS, HUBS

_DEVICE_TOPIC = re.compile(f"((?:{AGENTS}|{HUBS})/{ID_PATTERN})/(info|status|report)")
# Hand the loop back this often, so that the broker works on one part while we make the next.
_BYTES_A_TURN = 4000
# A real compressor can draw more than its plate says, but not this many times more.
_MOST_OF_RATED = 5.0
_MOST_WAITING_PER_LOAD = 16


class Service:
    """Checks each message of a device and files it for its round, and sends the commands."""

    def __init__(self, session: Session, state: RunState, kind_labels: Sequence[str] = KIND_LABELS) -> None:
        """`kind_labels` are those of the scenario, in the order of their codes."""
        self._kind_labels = kind_labels
        self._link, self._topics = session.link, session.links.topics
        self._estimate, self.registry = state.run.engine.estimate, state.registry
        self.inbox, self._external = Inbox(Reports.from_rows), state.external_devices
        self.inbox.wake = self._external.inbox.wake = session.links.news.set
        self.open_round = 0
        """0 until the first opens. Reports before then belong to no round of this aggregator's."""
        self.rig_horizon = 0
        """The latest round that an emulated load may have reached by its host's own clock."""
        self.infos_heard = 0
        self._reports, self._hub_reports = FastDecoder(Report), FastDecoder(HubReport)
        self._greetings: dict[str, bytes] = {}
        """By topic, the reports that devices sent unasked while they waited to be admitted."""
        self.index()

    def index(self) -> None:
        """Call after admitting loads, and between rounds to take up revised parameters."""
        if revisions := self.registry.revisions:
            self._estimate.revise({first: Parameters(*values) for first, values in revisions.items()})
            revisions.clear()
        admitted, loads = self.registry.admitted, self._estimate.parameters
        self._layout = Layout(admitted.device.tolist(), admitted.size.tolist())
        self._command_topics = [self._topics.of(device, "command") for device in admitted.device]
        self._most_kw = np.maximum(loads.rated_kw, loads.backup_kw) * _MOST_OF_RATED
        self._most_waiting = _MOST_WAITING_PER_LOAD * len(loads) + 100_000
        self._agents = {
            self._topics.of(device, "report"): (place.first, self._most_kw.item(place.first), place.number)
            for device, place in self.registry.places.items()
            if device.startswith(AGENTS)
        }
        greetings, self._greetings = self._greetings, {}
        for topic, payload in greetings.items():
            self.hear(topic, payload, retained=False)

    async def send(self, commands: Transmission[Commands]) -> None:
        turn: list[tuple[str, bytes]] = []
        turn_bytes = 0
        for device, payload in self._layout.payloads(commands):
            turn.append((self._command_topics[device], payload))
            turn_bytes += len(payload)
            if turn_bytes > _BYTES_A_TURN:
                self._link.publish_many(turn)
                turn, turn_bytes = [], 0
                await self._link.drain()
        self._link.publish_many(turn)

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        """Anything that is not a valid message of a known device is counted and discarded."""
        if (agent := self._agents.get(topic)) is not None:
            taken = not retained and self._hear_agent_report(payload, *agent)
        elif (match := _DEVICE_TOPIC.fullmatch(topic, len(self._topics.root))) is None:
            taken = False
        elif match[2] == "info":
            taken = self._hear_info(match[1], payload, retained)
        elif match[2] == "status":
            # A will can arrive after its device is back, so only silence writes a load off.
            taken = payload in (ONLINE, OFFLINE)
        elif self.registry.is_waiting_external(match[1]):
            taken = not retained and self._keep_greeting(topic, match[1], payload)
        else:
            taken = not retained and self._hear_hub_report(match[1], payload)
        if not taken:
            self.inbox.discard(topic)

    def _hear_agent_report(self, payload: bytes, position: int, most_kw: float, number: int) -> bool:
        report = self._reports.decode(payload)
        if (
            report is None
            or max(report.controllable_kw, report.override_kw, report.power_kw or 0.0) > most_kw
        ):
            return False
        inbox = self._inbox_for(report.round, number)
        if inbox is not None:
            report.round = report.round or self._external.round_of_unnumbered([position])
            inbox.add_row(report.round, (position, *field_values(report)))
        return inbox is not None or not self.open_round

    def _keep_greeting(self, topic: str, device: str, payload: bytes) -> bool:
        """A device that reports rarely sends a report with its `info`, and the next may be minutes away."""
        if device.startswith(HUBS) and is_binary(payload):
            is_unasked = (decode_binary(payload) or (None,))[0] == NO_ROUND
        else:
            report = (self._hub_reports if device.startswith(HUBS) else self._reports).decode(payload)
            is_unasked = report is not None and report.round == NO_ROUND
        if is_unasked:
            self._greetings[topic] = payload
        return is_unasked

    def _hear_hub_report(self, device: str, payload: bytes) -> bool:
        if (place := self.registry.places.get(device)) is None:
            return False
        if is_binary(payload):
            reports = binary_hub_reports(payload, place.first, place.size)
        elif (message := self._hub_reports.decode(payload)) is None:
            return False
        elif len(message.on) <= MOST_READ_AS_ROWS and message.round != NO_ROUND:
            return self._hear_short_hub_report(message, place)
        else:
            reports = hub_reports(message, place.first, place.size)
        if reports is None:
            return False
        highest_kw = np.fmax(np.maximum(reports.controllable_kw, reports.override_kw), reports.mean_kw)
        if (highest_kw > self._most_kw[reports.load]).any():
            return False
        round_number = reports.round.item(0)
        if (inbox := self._inbox_for(round_number, place.number)) is not None:
            if round_number == NO_ROUND:
                round_number = self._external.round_of_unnumbered(reports.load)
                reports.round = constant(round_number, len(reports))
            inbox.add_batch(round_number, reports)
        return inbox is not None or not self.open_round

    def _hear_short_hub_report(self, message: HubReport, place: Place) -> bool:
        """A hub whose loads report rarely sends a few rows at a time. They are filed like single agents'."""
        if (rows := hub_rows(message, Report, place.first, place.size)) is None:
            return False
        powers_kw = message.controllable_kw, message.override_kw, message.power_kw or message.override_kw
        if any(map(gt, map(max, *powers_kw), [self._most_kw.item(row[0]) for row in rows])):
            return False
        if (inbox := self._inbox_for(message.round, place.number)) is not None:
            inbox.add_rows(message.round, rows)
        return inbox is not None or not self.open_round

    def _inbox_for(self, round_number: int, number: int) -> Inbox[Reports] | None:
        inbox, horizon = (self._external.inbox, 0) if number == NO_RIG else (self.inbox, self.rig_horizon)
        if round_number == NO_ROUND:
            in_time = number == NO_RIG
        else:
            in_time = bool(self.open_round) and round_number <= max(self.open_round, horizon)
        return inbox if in_time and inbox.size < self._most_waiting else None

    def _hear_info(self, device: str, payload: bytes, retained: bool) -> bool:
        is_hub = device.startswith(HUBS)
        info = decode(HubInfo, payload, MAX_HUB_PAYLOAD_BYTES) if is_hub else decode(Info, payload)
        if info is None or (retained and info.rig_number is not None):
            return False
        announcement = Announcement.of(device, info, self._kind_labels)
        taken = announcement is not None and self.registry.hear(announcement)
        self.infos_heard += taken and info.rig_number is not None
        return taken
