"""`thermofleet broker`."""

import logging
import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleet_core.errors import BadInputError
from fleet_wire.protocol.topics import AGENTS, DEFAULT_FLEET_ID, HUBS, Topics
from thermofleet.cli.network_flags import BrokerNodes
from thermofleet.cli.scenario_flags import ScenarioFlags

if TYPE_CHECKING:
    from broker.credentials import Logins
    from broker.listener import Certificate
    from load_agent.population import FleetTable
    from load_agent.settings import FleetSettings

_log = logging.getLogger(__name__)

_MOST_CONNECTIONS, _MOST_LOGINS = 1_000_000, 200_000


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Security")


@dataclass(frozen=True)
class DeviceFlags:
    """The flags that say which devices get a login, beside the emulated ones."""

    device: Annotated[list[str] | None, _flag("ID", "Also admit this device of your own. Repeatable.")] = None
    hub: Annotated[list[str] | None, _flag("ID", "Also admit this hub of your own. Repeatable.")] = None
    fleet_id: Annotated[str, _flag("ID", "The fleet whose topics the logins are for.")] = DEFAULT_FLEET_ID

    def issue(
        self,
        folder: Path,
        fleet: "FleetSettings",
        table: "FleetTable | None",
        setpoint_topic: str | None = None,
    ) -> "Logins":
        from broker.credentials import issue
        from fleet_core.settings import ID_PATTERN
        from load_agent.population import connection_count, populate

        named = _devices(self.device or [], self.hub or [])
        for name in (self.fleet_id, *(self.device or ()), *(self.hub or ())):
            if not re.fullmatch(ID_PATTERN, name):
                raise BadInputError(f"the id {name!r} should be up to 64 letters, digits, - and _")
        if (connections := connection_count(fleet)) > _MOST_LOGINS:
            raise BadInputError(
                f"{connections:,} connections need as many logins, but the limit is {_MOST_LOGINS:,}: "
                "share connections with --hub-size 100"
            )
        # The seed draws parameters, and has no say in ids.
        population = populate(fleet, 0, range(fleet.agents), table)
        emulated = _devices(population.roster.ids[: population.single_agents].tolist(), list(population.hubs))
        return issue(folder, Topics(self.fleet_id), emulated, named, setpoint_topic)


def _devices(agents: list[str], hubs: list[str]) -> list[str]:
    return [f"{kind}/{one}" for kind, ids in ((AGENTS, agents), (HUBS, hubs)) for one in ids]


def broker(
    kind: Annotated[
        str, typer.Option("--broker", metavar="NAME", help="auto, mosquitto or embedded.")
    ] = "auto",
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where it listens. Beyond loopback needs --credentials.")
    ] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, max=65535, help="0 takes a free one.", show_default="1883, TLS 8883"
        ),
    ] = None,
    broker_nodes: BrokerNodes = 1,
    credentials: Annotated[
        Path | None, _flag("DIR", "Admit only the scenario's fleet, by secrets that are made and kept here.")
    ] = None,
    issue_only: Annotated[
        bool,
        typer.Option(
            "--issue-only",
            metavar="",
            help="Start nothing: write a password file and an ACL there, for a Mosquitto of your own.",
            rich_help_panel="Security",
        ),
    ] = False,
    mosquitto_passwords: Annotated[
        Path | None, _flag("FILE", "With --issue-only: merge the logins into this password file.")
    ] = None,
    mosquitto_acl: Annotated[Path | None, _flag("FILE", "And their topics into this ACL file.")] = None,
    cert_file: Annotated[Path | None, _flag("FILE", "Speak TLS, with this PEM certificate or chain.")] = None,
    key_file: Annotated[Path | None, _flag("FILE", "Its private key, if that is a file apart.")] = None,
    *,
    devices: DeviceFlags,
    flags: ScenarioFlags,
) -> None:
    """Run only a broker, set up for a fleet, until Ctrl-C. The scenario matters only with --credentials.

    \b
    Examples:
      thermofleet broker
      thermofleet broker --broker embedded --port 18830
      thermofleet broker --broker-nodes 3
      thermofleet broker my.toml --credentials secrets --device heat-pump-1
      thermofleet broker --credentials secrets --host 0.0.0.0 --cert-file broker.pem --key-file broker.key
    """
    from broker.listener import Listener, ip_address_of
    from broker.programs import find_program
    from broker.running import running_broker
    from fleet_wire.mqtt.limits import raise_file_limit

    if credentials is None and (issue_only or devices.device or devices.hub):
        raise BadInputError(
            "--device, --hub and --issue-only need a folder for secrets: add --credentials DIR"
        )
    if (mosquitto_passwords or mosquitto_acl) and not (mosquitto_passwords and mosquitto_acl and issue_only):
        raise BadInputError("--mosquitto-passwords and --mosquitto-acl need each other, and --issue-only")
    if credentials is not None and issue_only:
        _export(_issue(credentials, flags, devices), credentials, mosquitto_passwords, mosquitto_acl)
        return
    program = find_program(kind, broker_nodes)
    host, certificate = ip_address_of(host), _certificate(cert_file, key_file)
    if port is None:
        port = 1883 if certificate is None else 8883
    logins = None if credentials is None else _issue(credentials, flags, devices)
    listener = Listener(host, port, logins, certificate)
    if certificate is None and not listener.on_loopback:
        _log.warning("passwords will cross the network unencrypted: add --cert-file and --key-file for TLS")
    files = raise_file_limit(_MOST_CONNECTIONS)
    with running_broker(program, listener, broker_nodes) as running:
        _log.info(
            "Broker: %s on %s, with up to %s open files", program.description, running.address, f"{files:,}"
        )
        running.log_nodes()
        while True:
            running.check()
            time.sleep(0.2)


def _certificate(cert_file: Path | None, key_file: Path | None) -> "Certificate | None":
    from broker.listener import Certificate

    if cert_file is None:
        if key_file is not None:
            raise BadInputError("--key-file needs its certificate: add --cert-file")
        return None
    certificate = Certificate(cert_file, key_file or cert_file)
    certificate.check()
    return certificate


def _issue(folder: Path, flags: ScenarioFlags, devices: DeviceFlags) -> "Logins":
    from broker.credentials import AGGREGATOR_PASSWORD, DEVICE_KEY, DISPATCHER_PASSWORD
    from fleet_wire.mqtt.access import DISPATCHER_USER
    from thermofleet.inputs.plan import resolve_fleet

    scenario = flags.load()
    logins = devices.issue(folder, *resolve_fleet(scenario), scenario.signal.topic)
    _log.info("Logins for the aggregator and %s devices", f"{len(logins.devices):,}")
    _log.info("  thermofleet aggregator needs --password-file %s", folder / AGGREGATOR_PASSWORD)
    _log.info("  thermofleet agents needs --device-key-file %s", folder / DEVICE_KEY)
    if (topic := logins.setpoint_topic) is not None:
        _log.info("  only %s may publish on %s: see %s", DISPATCHER_USER, topic, folder / DISPATCHER_PASSWORD)
    for device in _devices(devices.device or [], devices.hub or []):
        _log.info("  %s has its password in %s.password", device, folder / device)
    return logins


def _export(logins: "Logins", folder: Path, passwords_file: Path | None, acl_file: Path | None) -> None:
    from broker.credentials import write_private
    from broker.merging import merge_into
    from broker.mosquitto import login_files

    if passwords_file is not None and acl_file is not None:
        merge_into(logins, passwords_file, acl_file)
        _log.info("Merged the fleet into %s and %s: now reload Mosquitto", passwords_file, acl_file)
        return
    for name, content in login_files(logins).items():
        try:
            write_private(folder / name, content)
        except OSError as error:
            raise BadInputError(
                f"cannot write {folder / name}: {error.strerror}. Choose another --credentials"
            ) from error
        _log.info("Wrote %s", folder / name)
    _log.info("Do not append them to other files: --mosquitto-passwords and --mosquitto-acl merge safely")
