"""Find out why a broker turned a client away, and say what to do about it.

MQTT 3.1.1 has one code for several causes, and none for others. So a failed attempt is repeated with
one thing changed, and a cause is named only if that change makes the difference.
"""

import asyncio
import os
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from fleet_wire.mqtt.connection import Connection, ConnectOptions, Refusal, RefusedError
from fleet_wire.mqtt.dialer import HandshakeError

Connect = Callable[[asyncio.Protocol, ssl.SSLContext | None], Awaitable[asyncio.Transport]]
"""Opens another connection to the node in question."""

_PROBE_TIMEOUT_S = 1.0
# An MQTT 5 CONNECT with a clean start, a keep-alive of 5 s, and neither an id nor a login.
_CONNECT_5 = b"\x10\x0d\x00\x04MQTT\x05\x02\x00\x05\x00\x00\x00"
_ONLY_MQTT_5 = "does not accept MQTT 3.1.1, which thermofleet speaks: allow that version on its listener"
# OpenSSL's X509_V_ERR codes.
_WRONG_NAME, _OUT_OF_DATE, _STRICT_CHECKS = (62, 64), (9, 10), range(78, 95)


def describe(error: BaseException | None) -> str:
    """Why an attempt to connect failed, in a few words."""
    if isinstance(error, HandshakeError):
        return f"TLS failed ({describe(error.__cause__)}). If that port is not encrypted, write mqtt://"
    if isinstance(error, ssl.SSLError):
        return str(error.reason).lower().replace("_", " ")
    if isinstance(error, OSError) and error.errno is not None and error.errno > 0:
        return os.strerror(error.errno).lower()
    if isinstance(error, TimeoutError):
        return "no answer"
    return getattr(error, "strerror", None) or str(error) or "it closed the connection"


def explain_certificate(error: ssl.SSLCertVerificationError) -> str:
    if error.verify_code in _WRONG_NAME:
        remedy = "use the host name that it was issued for"
    elif error.verify_code in _OUT_OF_DATE:
        remedy = "renew it, or correct this machine's clock"
    elif error.verify_code in _STRICT_CHECKS:
        remedy = (
            "Python 3.13 and later hold certificates to RFC 5280, so issue it or its CA again. A CA needs "
            "`-addext keyUsage=critical,keyCertSign -addext basicConstraints=critical,CA:TRUE`"
        )
    else:
        remedy = "give its CA with --ca-file"
    return f"has a certificate that is not trusted ({error.verify_message}): {remedy}"


class Probe:
    """Trial connections to one node, each of which differs in one way from the attempt that failed."""

    def __init__(self, connect: Connect, options: ConnectOptions, tls: ssl.SSLContext | None) -> None:
        self._connect, self._options, self._tls = connect, options, tls

    async def explain_refusal(self, error: RefusedError) -> str:
        options = self._options
        if error.refusal is Refusal.PROTOCOL_VERSION:
            return _ONLY_MQTT_5
        if error.refusal is not Refusal.CLIENT_ID:
            user = f"user {options.login[0]}" if options.login[0] else "an anonymous client"
            return f"{error} of {user}: check --username and --password-file, or --device-key-file"
        if await self._answer(replace(options, keepalive_s=1)) not in (None, Refusal.CLIENT_ID):
            return (
                f"refused a keep-alive of {options.keepalive_s} s: "
                "give --keepalive no more than its limit (max_keepalive, in Mosquitto)"
            )
        return f"refused the client id {options.client_id}: lift its rule on client ids"

    async def expects_tls(self) -> bool:
        if self._tls is not None:
            return False
        # This context trusts nobody, so a node that speaks TLS fails in its own particular way.
        try:
            async with asyncio.timeout(_PROBE_TIMEOUT_S):
                await self._connect(asyncio.Protocol(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        except OSError as error:
            return isinstance(error, ssl.SSLCertVerificationError)
        return True

    async def explain_hang_up(self) -> str | None:
        """Why a node closed the connection without answering. None if no probe finds the cause."""
        if await self._answer(self._options) is not None:
            return (
                "hangs up on a will at QoS 1, which the protocol needs: allow QoS 1 (max_qos 1, in Mosquitto)"
            )
        return _ONLY_MQTT_5 if await self._answers_mqtt_5() else None

    async def _answer(self, options: ConnectOptions) -> Refusal | bool | None:
        """Connect with these options, less the last will: True if admitted, the refusal, or None."""
        connection = Connection(replace(options, will=None, subscriptions=()), _ignore, _ignore, _ignore)
        try:
            async with asyncio.timeout(_PROBE_TIMEOUT_S):
                await self._connect(connection, self._tls)
                problem = await connection.subscribed
        except OSError:
            return None
        finally:
            connection.close()
        return problem.refusal if isinstance(problem, RefusedError) else problem is None or None

    async def _answers_mqtt_5(self) -> bool:
        reader = asyncio.StreamReader()
        with suppress(OSError):
            async with asyncio.timeout(_PROBE_TIMEOUT_S):
                transport = await self._connect(asyncio.StreamReaderProtocol(reader), self._tls)
                try:
                    transport.write(_CONNECT_5)
                    connack = await reader.read(2)
                finally:
                    transport.abort()
            # The body of an MQTT 3.1.1 CONNACK is always two bytes long.
            return len(connack) == 2 and connack[0] == 0x20 and connack[1] > 2
        return False


def _ignore(*_: object) -> None:
    pass
