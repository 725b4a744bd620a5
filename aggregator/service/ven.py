"""The fleet as an OpenADR 2.0b client (a VEN): it registers, polls, and repeats whatever fails.

A failed request is repeated under the same registration, since a server drops its requests for reports when
a VEN registers again. Only the server ends a registration.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from xml.etree.ElementTree import Element

from aggregator.dispatch.live.openadr_events import Instruction
from aggregator.dispatch.live.settings import OpenAdrSettings
from aggregator.service.ven_registration import Registration
from aggregator.service.vtn_link import UnavailableError, VtnLink, VtnRefusedError

_log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 10.0
_MOST_POLLS_IN_A_ROW = 10
# "Invalid ID" and "not registered": in answer to a poll, they mean that the server has forgotten us.
_UNKNOWN_VEN_CODES = ("452", "463")


class Ven:
    """Registers with the server, gives all its instructions to `on_instructions`, and reports `power_kw`."""

    _link: VtnLink

    def __init__(
        self,
        settings: OpenAdrSettings,
        on_instructions: Callable[[list[Instruction]], None],
        power_kw: Callable[[], float | None],
    ) -> None:
        self._settings, self._on_instructions, self._power_kw = settings, on_instructions, power_kw
        self._retry_s = _FIRST_RETRY_S
        self._is_failing = False
        self._refused_types: set[str] = set()

    async def serve(self) -> None:
        """Until the task is cancelled, or the server cancels the registration."""
        self._link = VtnLink(self._settings)
        if self._link.fingerprint:
            _log.info("The OpenADR certificate's fingerprint is %s", self._link.fingerprint)
        try:
            registration = None
            while registration is None or not registration.is_cancelled:
                registration = await self._register(registration)
                await self._follow(registration)
        finally:
            await self._link.close()

    async def _register(self, earlier: Registration | None) -> Registration:
        if earlier is not None:
            await asyncio.sleep(self._next_retry_s())
        while True:
            try:
                granted = await self._link.ask(
                    "EiRegisterParty",
                    "oadrCreatePartyRegistration",
                    ven_name=self._settings.ven_name,
                    ven_id=earlier and earlier.ven_id,
                    registration_id=earlier and earlier.id,
                    profile_name="2.0b",
                    transport_name="simpleHttp",
                    transport_address="",
                    report_only=False,
                    xml_signature=False,
                    http_pull_model=True,
                )
                registration = Registration(_required(granted), self._settings, self._power_kw)
            except (UnavailableError, ValueError) as error:
                if isinstance(error, VtnRefusedError | ValueError):
                    earlier = None  # The server may no longer know the ids that it gave.
                self._note_failure(error)
                await asyncio.sleep(self._next_retry_s())
            else:
                _log.info("Registered with the OpenADR server as %s", registration.ven_id)
                return registration

    async def _follow(self, registration: Registration) -> None:
        """Until the server ends the registration."""
        poll_at = 0.0
        while True:
            has_polled = False
            if time.monotonic() >= poll_at:
                # Each step is tried though another fails, so that one broken service stops no other.
                await self._attempt(self._send_outbox, registration)
                has_polled = await self._attempt(self._poll, registration)
                has_polled &= await self._attempt(self._request_events, registration)
                poll_at = time.monotonic() + (registration.poll_s if has_polled else self._next_retry_s())
            registration.take_readings(time.time())
            has_sent = await self._attempt(self._send_outbox, registration)
            if _has_ended(registration):
                return await self._end(registration)
            if not has_sent:
                poll_at = min(poll_at, time.monotonic() + _LONGEST_RETRY_S)
            elif has_polled:
                self._note_success()
            await asyncio.sleep(min(poll_at - time.monotonic(), registration.next_reading_at - time.time()))

    async def _end(self, registration: Registration) -> None:
        if registration.is_cancelled:
            self._on_instructions([])
            _log.warning(
                "the OpenADR server has cancelled the fleet's registration: its events no longer hold, and "
                "the run goes on without it. To register again, stop the run and resume it"
            )
        with suppress(UnavailableError):
            await self._send_outbox(registration)

    async def _attempt(
        self, step: Callable[[Registration], Awaitable[None]], registration: Registration
    ) -> bool:
        """False if it failed."""
        try:
            if not _has_ended(registration):
                await step(registration)
        except UnavailableError as error:
            if isinstance(error, VtnRefusedError) and error.code in _UNKNOWN_VEN_CODES:
                registration.must_renew = True
                registration.outbox.clear()
            self._note_failure(error)
            return False
        return True

    async def _poll(self, registration: Registration) -> None:
        """Each poll brings one of the messages that wait at the server."""
        for _ in range(_MOST_POLLS_IN_A_ROW):
            message = await self._link.ask("OadrPoll", "oadrPoll", ven_id=registration.ven_id)
            if message is None or message.tag == "oadrResponse":
                return
            if message.tag == "oadrDistributeEvent":
                self._take_events(registration, message, answer_all=True)
            else:
                registration.take(message, time.time())
            if _has_ended(registration):
                return

    async def _request_events(self, registration: Registration) -> None:
        """Polls bring only changes. The whole list also shows what a restarted server has dropped."""
        message = _required(await self._link.ask("EiEvent", "oadrRequestEvent", ven_id=registration.ven_id))
        # openleadr's server says that it has no events with a plain oadrResponse.
        if message.tag in ("oadrDistributeEvent", "oadrResponse"):
            self._take_events(registration, message, answer_all=False)
        else:
            registration.take(message, time.time())

    def _take_events(self, registration: Registration, message: Element, answer_all: bool) -> None:
        registration.take_events(message, time.time(), answer_all)
        self._on_instructions(registration.schedule.instructions)

    async def _send_outbox(self, registration: Registration) -> None:
        """A message that fails goes to the back, to be sent again. One that is refused is dropped."""
        while registration.outbox:
            outgoing = registration.outbox.popleft()
            try:
                answer = await self._link.ask(outgoing.service, outgoing.message_type, **outgoing.fields)
            except VtnRefusedError as error:
                if outgoing.message_type not in self._refused_types:
                    self._refused_types.add(outgoing.message_type)
                    _log.warning("the OpenADR server refused our %s (%s)", outgoing.message_type, error)
            except UnavailableError:
                registration.outbox.append(outgoing)
                raise
            else:
                if answer is not None and not _has_ended(registration):
                    registration.take(answer, time.time())

    def _next_retry_s(self) -> float:
        retry_s, self._retry_s = self._retry_s, min(2 * self._retry_s, _LONGEST_RETRY_S)
        return retry_s

    def _note_failure(self, cause: Exception) -> None:
        if not self._is_failing:
            _log.warning(
                "a request to the OpenADR server at %s failed (%s): trying again. "
                "Any events that it gave still hold",
                self._settings.url,
                cause,
            )
        self._is_failing = True

    def _note_success(self) -> None:
        if self._is_failing:
            _log.info("The OpenADR server answers again")
        self._is_failing, self._retry_s = False, _FIRST_RETRY_S


def _has_ended(registration: Registration) -> bool:
    return registration.is_cancelled or registration.must_renew


def _required(answer: Element | None) -> Element:
    if answer is None:
        raise UnavailableError("its answer is empty")
    return answer
