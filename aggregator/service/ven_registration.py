"""One registration with an OpenADR server: what each of its messages changes, and what it is owed. No I/O."""

import logging
import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from aggregator.dispatch.live.openadr_schedule import Schedule
from aggregator.dispatch.live.openadr_xml import seconds_of, text_of
from aggregator.dispatch.live.settings import OpenAdrSettings
from aggregator.service.ven_reports import ReportRequest, offer

_log = logging.getLogger(__name__)

_SHORTEST_POLL_S, _USUAL_POLL_S, _LONGEST_POLL_S = 1.0, 10.0, 86_400.0
_INVALID_ID = 452
_MOST_UNSENT = 1000


class Outgoing(NamedTuple):
    service: str
    message_type: str
    fields: dict[str, Any]


class Registration:
    """Made from the server's `oadrCreatedPartyRegistration`. Raises ValueError if that grants none."""

    def __init__(
        self, granted: Element, settings: OpenAdrSettings, power_kw: Callable[[], float | None]
    ) -> None:
        self.id, self.ven_id = text_of(granted, "registrationID"), text_of(granted, "venID")
        if not self.id or not self.ven_id:
            raise ValueError("it refuses to register this ven_name")
        poll_s = seconds_of(granted, "oadrRequestedOadrPollFreq")
        self.poll_s = _USUAL_POLL_S if poll_s is None else min(max(poll_s, _SHORTEST_POLL_S), _LONGEST_POLL_S)
        self.schedule = Schedule(self.ven_id, settings)
        self.outbox: deque[Outgoing] = deque(maxlen=_MOST_UNSENT)
        self.is_cancelled = self.must_renew = False
        self._power_kw = power_kw
        self._reports: dict[str, ReportRequest] = {}
        self._send("EiReport", "oadrRegisterReport", reports=[offer(settings.ven_name)])

    @property
    def next_reading_at(self) -> float:
        return min((request.due_at for request in self._reports.values()), default=math.inf)

    def take_readings(self, now: float) -> None:
        for request in list(self._reports.values()):
            self._send_report(request.advance(now, self._power_kw()))
            if request.due_at == math.inf:
                del self._reports[request.id]

    def take_events(self, message: Element, now: float, answer_all: bool) -> None:
        if responses := self.schedule.take(message, now, answer_all):
            self._answer(message, "EiEvent", "oadrCreatedEvent", event_responses=responses)

    def take(self, message: Element, now: float) -> None:
        """Any message but a list of events."""
        match message.tag:
            case "oadrRegisteredReport" | "oadrCreateReport":
                self._start_reports(message, now)
            case "oadrCancelReport":
                self._cancel_reports(message, now)
            case "oadrUpdatedReport" if (cancel := message.find("oadrCancelReport")) is not None:
                self._cancel_reports(cancel, now)
            case "oadrRegisterReport":
                self._answer(message, "EiReport", "oadrRegisteredReport", report_requests=[])
            case "oadrRequestReregistration" if not self.must_renew:
                self.must_renew = True
                self.outbox.clear()
                self._answer(message, "EiRegisterParty", "oadrResponse")
            case "oadrCancelPartyRegistration":
                named = text_of(message, "registrationID")
                if named == self.id:
                    self.is_cancelled = True
                    self.outbox.clear()
                code = 200 if named == self.id else _INVALID_ID
                self._answer(
                    message, "EiRegisterParty", "oadrCanceledPartyRegistration", code, registration_id=named
                )

    def _start_reports(self, message: Element, now: float) -> None:
        code, requests = 200, message.findall("oadrReportRequest")
        for element in requests:
            try:
                request = ReportRequest(element, now)
            except (ValueError, OverflowError) as error:
                code = _INVALID_ID
                _log.warning("refused a request for an OpenADR report: %s", error)
            else:
                self._reports[request.id] = request
        if requests:
            self._answer(message, "EiReport", "oadrCreatedReport", code, pending_reports=self._pending())

    def _cancel_reports(self, message: Element, now: float) -> None:
        named = [text_of(one, ".") for one in message.iterfind("reportRequestID")]
        cancelled = [self._reports.pop(request_id) for request_id in named if request_id in self._reports]
        code = 200 if len(cancelled) == len(named) else _INVALID_ID
        self._answer(message, "EiReport", "oadrCanceledReport", code, pending_reports=self._pending())
        if text_of(message, "reportToFollow") in ("true", "1"):
            for request in cancelled:
                if (power_kw := self._power_kw()) is not None:
                    request.read(now, power_kw)
                self._send_report(request.report())

    def _pending(self) -> list[dict[str, str]]:
        return [{"report_request_id": request_id} for request_id in self._reports]

    def _send_report(self, report: dict[str, Any] | None) -> None:
        if report is not None:
            self._send("EiReport", "oadrUpdateReport", reports=[report])

    def _answer(
        self, message: Element, service: str, message_type: str, code: int = 200, **fields: Any
    ) -> None:
        response = {
            "response_code": code,
            "response_description": "OK" if code == 200 else "Invalid ID",
            "request_id": text_of(message, "requestID") or text_of(message, "eiResponse/requestID"),
        }
        fields |= {"ven_id": self.ven_id, "response": response}
        # An answer goes before any reports that wait.
        self.outbox.appendleft(Outgoing(service, message_type, fields))

    def _send(self, service: str, message_type: str, **fields: Any) -> None:
        self.outbox.append(Outgoing(service, message_type, {"ven_id": self.ven_id, **fields}))
