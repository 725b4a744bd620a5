"""Whether a broker that was started on this machine is ready."""

import socket
import ssl

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from broker.listener import Listener
from fleet_wire.mqtt.access import HOST_USER

LOOPBACK = "127.0.0.1"
_ANSWER_S = 1.0


def listens(listener: Listener) -> bool:
    try:
        socket.create_connection((_host(listener), listener.port), timeout=_ANSWER_S).close()
    except OSError:
        return False
    return True


def admits_clients(listener: Listener) -> bool:
    """A cluster's node listens at once, but admits nobody until the nodes have elected their leaders."""
    client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
    if listener.logins is not None:
        client.username_pw_set(HOST_USER, listener.logins.passwords[HOST_USER])
    if listener.certificate is not None:
        # It trusts this very certificate, under whatever name and from whichever CA.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        context.load_verify_locations(listener.certificate.chain_file)
        client.tls_set_context(context)
    try:
        client.connect(_host(listener), listener.port)
        # Twice, because TLS may send a ticket before the answer.
        for _ in range(2):
            if client.loop(_ANSWER_S) != MQTTErrorCode.MQTT_ERR_SUCCESS or client.is_connected():
                break
        return client.is_connected()
    except OSError:
        return False
    finally:
        client.disconnect()


def _host(listener: Listener) -> str:
    return {"0.0.0.0": LOOPBACK, "::": "::1"}.get(listener.host, listener.host)
