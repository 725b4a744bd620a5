"""A broker's container in compose/stack.yaml: one node of the embedded cluster, named by its host name."""

import hmac
import os
import socket
import tempfile
from pathlib import Path

from fleet_core.errors import BadInputError
from thermofleet.cli.broker import DeviceFlags
from thermofleet.cli.scenario_flags import ScenarioFlags

_SECRETS = Path("/run/secrets")
_NODES = ("broker-1", "broker-2", "broker-3")
_MQTT_PORT, _ROUTE_PORT = 8883, 6222


def serve(flags: ScenarioFlags) -> None:
    """It becomes the broker, so that Swarm sees the broker's own end, and restarts it."""
    from broker.configuration import write_configuration
    from broker.listener import Certificate, Listener
    from broker.mosquitto import CERTIFICATE, PRIVATE_KEY
    from broker.nats import Membership
    from broker.programs import find_program
    from fleet_wire.mqtt.access import AGGREGATOR_USER, Node
    from fleet_wire.mqtt.limits import raise_file_limit
    from thermofleet.inputs.plan import resolve_fleet

    if (name := socket.gethostname()) not in _NODES:
        raise BadInputError(f"this container is {name!r}: give it one of the hostnames {', '.join(_NODES)}")
    scenario = flags.load()
    logins = DeviceFlags().issue(_SECRETS, *resolve_fleet(scenario), scenario.signal.topic)
    certificate = Certificate(_SECRETS / CERTIFICATE, _SECRETS / PRIVATE_KEY)
    certificate.check()
    # From both secrets, which only the brokers hold together.
    password = hmac.new(logins.device_key.encode(), logins.passwords[AGGREGATOR_USER].encode(), "sha256")
    routes = [Node(node, _ROUTE_PORT) for node in _NODES]
    command = write_configuration(
        find_program("embedded"),
        Listener("0.0.0.0", _MQTT_PORT, logins, certificate),
        Path(tempfile.mkdtemp()),
        Membership(routes, _NODES.index(name), password.hexdigest(), on_loopback=False),
    )
    raise_file_limit(1_000_000)
    os.execv(command[0], command)
