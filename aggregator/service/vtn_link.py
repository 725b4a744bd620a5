"""One request to an OpenADR server over HTTP, and its answer. openleadr writes and signs the request."""

import ssl
import uuid
import warnings
from http import HTTPStatus
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

import aiohttp

from aggregator.dispatch.live.openadr_xml import read_message, text_of
from aggregator.dispatch.live.settings import OpenAdrSettings
from fleet_core.errors import BadInputError

with warnings.catch_warnings():
    # Its signing library warns of an algorithm that nothing here uses.
    warnings.filterwarnings("ignore", "DSA is deprecated")
    from openleadr.messaging import create_message
    from openleadr.utils import certificate_fingerprint

_TIMEOUT_S = 15.0
_MOST_ANSWER_BYTES = 10_000_000
_BUSY_STATUSES = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_PLAIN_CAUSES = {
    aiohttp.ClientConnectorCertificateError: (
        "its certificate is not trusted: check its host name and signal.openadr.ca_file"
    ),
    aiohttp.ServerDisconnectedError: (
        "it hung up: if it wants a client certificate, set signal.openadr.cert_file"
    ),
    TimeoutError: "it does not answer",
}


class UnavailableError(Exception):
    """The server gave no usable answer. The same request may succeed later."""


class VtnRefusedError(UnavailableError):
    """Repeating the request would not help. `code` is OpenADR's response code, if the server gave one."""

    def __init__(self, cause: str, code: str = "") -> None:
        super().__init__(cause)
        self.code = code


class VtnLink:
    """Make it inside the event loop, and close it."""

    def __init__(self, settings: OpenAdrSettings) -> None:
        self._url = settings.url.rstrip("/")
        self._cert, self._key = (
            Path(file).read_bytes() if file else None for file in (settings.cert_file, settings.key_file)
        )
        self.fingerprint: str | None = certificate_fingerprint(self._cert) if self._cert else None
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=tls_context(settings)),
            headers={"content-type": "application/xml"},
            timeout=aiohttp.ClientTimeout(total=_TIMEOUT_S),
        )

    async def close(self) -> None:
        await self._session.close()

    async def ask(self, service: str, message_type: str, **fields: Any) -> Element | None:
        """None if the answer is empty. `fields` are those of openleadr's template of the message."""
        fields = _escaped({"request_id": str(uuid.uuid4()), **fields})
        try:
            request = create_message(message_type, cert=self._cert, key=self._key, **fields)
        except Exception as error:  # Its signing library has many errors, and none may end the run.
            raise VtnRefusedError(f"cannot write or sign {message_type}: {error!s:.200}") from error
        if not (content := await self._post(service, request.encode())).strip():
            return None
        try:
            answer = read_message(content)
        except ValueError as error:
            raise UnavailableError(f"its answer to {message_type} is not OpenADR 2.0b: {error}") from error
        if (code := text_of(answer, "eiResponse/responseCode")) and not code.startswith("2"):
            description = text_of(answer, "eiResponse/responseDescription")
            raise VtnRefusedError(f"it answers {message_type} with {code:.10} {description!r:.200}", code)
        return answer

    async def _post(self, service: str, request: bytes) -> bytes:
        content = bytearray()
        try:
            async with self._session.post(f"{self._url}/{service}", data=request) as response:
                if response.status >= HTTPStatus.MULTIPLE_CHOICES:
                    may_pass = (
                        response.status >= HTTPStatus.INTERNAL_SERVER_ERROR
                        or response.status in _BUSY_STATUSES
                    )
                    cause = f"it answers {service} with HTTP status {response.status}"
                    raise UnavailableError(cause) if may_pass else VtnRefusedError(cause)
                async for chunk in response.content.iter_any():
                    content += chunk
                    if len(content) > _MOST_ANSWER_BYTES:
                        raise UnavailableError(f"its answer is over {_MOST_ANSWER_BYTES:,} bytes long")
        except (aiohttp.ClientError, OSError) as error:
            raise UnavailableError(_plain_cause(error)) from error
        return bytes(content)


def _plain_cause(error: Exception) -> str:
    if "Connect call failed" in str(error):
        return "nothing listens there"
    return next(
        (plain for kind, plain in _PLAIN_CAUSES.items() if isinstance(error, kind)), f"{error!s:.200}"
    )


def _escaped(value: Any) -> Any:
    """openleadr's templates put text into XML as it is."""
    if isinstance(value, dict):
        return {key: _escaped(one) for key, one in value.items()}
    if isinstance(value, list):
        return [_escaped(one) for one in value]
    return escape(value) if isinstance(value, str) else value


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
