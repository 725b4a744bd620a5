"""The fleet as an OpenADR 2.0b client (a VEN), on openleadr. It keeps trying, which the library does not."""

import asyncio
import logging
import ssl
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial
from pathlib import Path

import aiohttp

from aggregator.live.openadr_events import (
    Event,
    Instruction,
    UnsupportedEventError,
    by_priority,
    instructions_of,
    without_overlaps,
)
from aggregator.live.settings import OpenAdrSettings
from fleet_core.errors import BadInputError

with warnings.catch_warnings():
    # Its signing library warns of an algorithm that nothing here uses.
    warnings.filterwarnings("ignore", "DSA is deprecated")
    from openleadr import OpenADRClient, objects, utils

_log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 10.0
_SHORTEST_POLL_S = 1.0
_REQUEST_TIMEOUT_S = 15.0
_PLAIN_CAUSES = {
    "CertificateError": "its certificate is not trusted: check its host name and signal.openadr.ca_file",
    "Connect call failed": "nothing listens there",
    "Server disconnected": "it hung up: if it wants a client certificate, set signal.openadr.cert_file",
    "TimeoutError": "it does not answer",
    "No RegistrationID": "it refuses to register this ven_name",
}


class _LastComplaint(logging.Handler):
    """openleadr raises nothing when a request fails. It only logs why."""

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        if not (text := str(record.msg)).startswith("No RegistrationID") or not self.text:
            # After the status it quotes the whole request.
            quoted = text.partition(" with data ")[0][:300]
            self.text = next((plain for sign, plain in _PLAIN_CAUSES.items() if sign in text), quoted)


class Ven:
    """Registers with the server, gives all its instructions to `on_instructions`, and reports `power_kw`."""

    def __init__(
        self,
        settings: OpenAdrSettings,
        on_instructions: Callable[[list[Instruction]], None],
        power_kw: Callable[[], float | None],
    ) -> None:
        self._settings, self._on_instructions, self._power_kw = settings, on_instructions, power_kw
        self._complaint = _LastComplaint(logging.WARNING)
        self._ven_id: str | None = None
        self._told: dict[str, str] = {}
        self._retry_s = _FIRST_RETRY_S

    async def serve(self) -> None:
        """Until it is cancelled."""
        library_log = logging.getLogger("openleadr")
        library_log.addHandler(self._complaint)
        # Else the scheduler's warnings about a slow server would reach the terminal.
        logging.getLogger("apscheduler").addHandler(self._complaint)
        if self._settings.cert_file:
            fingerprint = utils.certificate_fingerprint(Path(self._settings.cert_file).read_bytes())  # noqa: ASYNC240
            _log.info("The OpenADR certificate's fingerprint is %s", fingerprint)
        try:
            while True:
                cause = await self._follow_server()
                if self._retry_s == _FIRST_RETRY_S:
                    _log.warning(
                        "not registered with the OpenADR server at %s (%s): "
                        "trying again. Any events that it gave still hold",
                        self._settings.url,
                        cause,
                    )
                await asyncio.sleep(self._retry_s)
                self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        finally:
            for name in ("openleadr", "apscheduler"):
                logging.getLogger(name).removeHandler(self._complaint)

    async def _follow_server(self) -> str:
        """One registration, until the server fails it. Returns why."""
        client, self._complaint.text, is_new = self._new_client(), "", True
        try:
            await client.run()
            while client.registration_id:
                self._ven_id = client.ven_id
                # Polls bring only changes. The whole list also shows what a restarted server has dropped.
                kind, answer = await client.request_event()
                is_ok = answer.get("response", {}).get("response_code", 200) == 200
                if kind not in ("oadrDistributeEvent", "oadrResponse") or not is_ok:
                    break
                if is_new:
                    is_new, self._retry_s = False, _FIRST_RETRY_S
                    _log.info("Registered with the OpenADR server as %s", client.ven_id)
                self._take(answer.get("events") or [])
                await asyncio.sleep(max(client.poll_frequency.total_seconds(), _SHORTEST_POLL_S))
        except Exception as error:  # The library trips over many a wrong answer, and none may end the run.
            return self._complaint.text or f"{type(error).__name__}: {error}"
        finally:
            with suppress(Exception):
                await client.stop()
        return self._complaint.text or "it has ended the registration"

    def _new_client(self) -> OpenADRClient:
        settings = self._settings
        client = OpenADRClient(
            settings.ven_name,
            settings.url,
            cert=settings.cert_file,
            key=settings.key_file,
            show_fingerprint=False,
            ven_id=self._ven_id,
        )
        # The library's own session takes a CA only with a client certificate, and the reverse.
        client.client_session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=tls_context(settings)),
            headers={"content-type": "application/xml"},
            timeout=aiohttp.ClientTimeout(total=_REQUEST_TIMEOUT_S),
        )
        client.add_handler("on_event", partial(self._opt, client))
        grid = objects.PowerAttributes(hertz=50, voltage=230, ac=True)
        client.add_report(
            lambda: [] if (power_kw := self._power_kw()) is None else power_kw,
            resource_id=settings.ven_name,
            measurement=objects.Measurement("powerReal", "RealPower", "W", scale="k", power_attributes=grid),
            scale="k",
            report_specifier_id="fleet-power",
            r_id="power",
            report_duration=timedelta(hours=1),
            sampling_rate=objects.SamplingRate(timedelta(seconds=1), timedelta(hours=1), on_change=False),
        )
        return client

    def _opt(self, client: OpenADRClient, event: Event) -> str:
        # Each event is judged anew. The library opts out of all if it meets a cancelled one twice.
        client.received_events.clear()
        try:
            instructions_of(event, client.ven_id, self._settings.level_shares)
        except UnsupportedEventError:
            return "optOut"
        return "optIn"

    def _take(self, events: list[Event]) -> None:
        instructions, told = list[Instruction](), dict[str, str]()
        for event in by_priority(events):
            name = str(event["event_descriptor"]["event_id"])[:120]
            try:
                own = instructions_of(event, self._ven_id, self._settings.level_shares)
            except UnsupportedEventError as error:
                told[name] = f"opted out, because {error}"
            else:
                instructions += own
                told |= {name: f"following {own[0].kind} {own[0].value:g}"} if own else {}
        for name, news in (dict.fromkeys(self._told, "over or cancelled") | told).items():
            if news != self._told.get(name):
                _log.info("OpenADR event %s: %s", name, news)
        self._told = told
        self._on_instructions(without_overlaps(instructions))


def tls_context(settings: OpenAdrSettings) -> ssl.SSLContext:
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file is not None:
            key = "cert_file and key_file"
            context.load_cert_chain(settings.cert_file, settings.key_file, password=b"")
    except (OSError, ValueError) as error:
        raise BadInputError(
            f"cannot use signal.openadr.{key}: {getattr(error, 'strerror', None) or error}. "
            "Name PEM files that belong together, and a key without a passphrase"
        ) from error
    return context
