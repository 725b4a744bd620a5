"""`thermofleet bridge`."""

import logging
import os
import re
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleet_core.errors import BadInputError, RunFailedError
from thermofleet.cli.network_flags import DEFAULT_URL, BrokerUrl, LoginFlags, parse_wait_s, read_secret

if TYPE_CHECKING:
    from fleet_wire.mqtt.access import Access
    from load_agent.bridge.check import Finding
    from load_agent.bridge.service import Bridge, Brokers
    from load_agent.bridge.settings import Device

_log = logging.getLogger(__name__)

_USUAL_LOCKOUT_S = 180.0
_ECHO_S = 1.0


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The plugs' broker")


@dataclass(frozen=True)
class PlugBrokerFlags:
    """The flags that say where the plugs are, if that differs from the fleet's broker or login."""

    device_broker: Annotated[str | None, _flag("URL", "If the plugs are not on --broker.")] = None
    device_username: Annotated[str | None, _flag("NAME", "Or THERMOFLEET_DEVICE_USERNAME.")] = None
    device_password_file: Annotated[Path | None, _flag("FILE", "Or THERMOFLEET_DEVICE_PASSWORD.")] = None
    device_ca_file: Annotated[Path | None, _flag("FILE", "Its CA, if not the system's.")] = None

    def access(self, fleet: "Access") -> "Access":
        """The fleet's login goes to no other broker."""
        from fleet_wire.mqtt.access import Access, Address

        access = replace(fleet, device_key=None)
        try:
            address = fleet.address if self.device_broker is None else Address.parse(self.device_broker)
        except BadInputError as error:
            raise BadInputError(_with_the_plugs_flags(error)) from error
        if address != fleet.address:
            access = Access(address, fleet.fleet_id, keepalive_s=fleet.keepalive_s)
        username = self.device_username or os.environ.get("THERMOFLEET_DEVICE_USERNAME") or None
        password = read_secret(self.device_password_file, "THERMOFLEET_DEVICE_PASSWORD")
        if username is not None or password is not None:
            access = replace(access, username=username, password=password)
        if self.device_ca_file is not None:
            if not access.address.tls:
                raise BadInputError("--device-ca-file needs an mqtts:// broker: mqtt:// is not encrypted")
            access = replace(access, ca_file=self.device_ca_file)
        access.tls_context()
        return access


def bridge(
    file: Annotated[Path, typer.Argument(metavar="DEVICES.toml", help="The units, their plugs and sensors.")],
    login: LoginFlags,
    plug_flags: PlugBrokerFlags,
    check: Annotated[
        bool, typer.Option("--check", help="List each device's readings, or what is missing, and exit.")
    ] = False,
    live: Annotated[bool, typer.Option("--live", help="Really switch the plugs. Needs --state.")] = False,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where timers outlive the bridge. Keep it across starts."),
    ] = None,
    wait: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="How long to wait for the brokers at the start, and with --check for readings.",
            show_default="2min; 15s with --check",
        ),
    ] = None,
    broker: BrokerUrl = DEFAULT_URL,
    password_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Holds ID.password for each unit, to log in as itself.",
            rich_help_panel="Broker",
        ),
    ] = None,
) -> None:
    """Make real units on Tasmota, Shelly, Zigbee2MQTT or other plugs members of a paced fleet.

    Without --live it only shows what it would do. On Ctrl-C it hands each unit back, after any lockout.

    \b
    Examples:
      thermofleet bridge devices.toml --check
      thermofleet bridge devices.toml --device-broker mqtt://home.example:1883
      thermofleet bridge devices.toml --state bridge-state --live
    """
    from fleet_wire.mqtt.waiting import run_loop
    from load_agent.bridge.check import check_devices
    from load_agent.bridge.service import Bridge, Brokers
    from load_agent.bridge.state_folder import StateFolder
    from thermofleet.inputs.devices_file import read_devices

    devices, fleet = read_devices(file), login.access(broker)
    units = fleet if password_dir is None else _with_own_passwords(fleet, devices, password_dir)
    brokers = Brokers(units, plug_flags.access(fleet), parse_wait_s(wait or ("15s" if check else "2min")))
    if check:
        with _naming_the_right_flags(brokers):
            findings = run_loop(lambda: check_devices(devices, brokers.plugs, brokers.wait_s))
        _show(findings)
        return
    if live and state is None:
        raise BadInputError("--live needs --state DIR, a lasting folder in which lockouts outlive the bridge")
    _state_the_risks(file, devices, live)
    locked = StateFolder.locked(state.expanduser()) if live and state is not None else nullcontext()
    with locked as folder, _naming_the_right_flags(brokers):
        run_loop(lambda: _until_stopped(Bridge(devices, brokers, folder)))


def _with_own_passwords(fleet: "Access", devices: Sequence["Device"], folder: Path) -> "Access":
    from load_agent.bridge.fleet_link import UnitLogins

    passwords = {
        one.id: read_secret(folder / f"{one.id}.password", "THERMOFLEET_PASSWORD") for one in devices
    }
    return UnitLogins(**vars(fleet), passwords=passwords)


@contextmanager
def _naming_the_right_flags(brokers: "Brokers") -> Iterator[None]:
    """A link's remedies name the flags of the fleet's broker."""
    try:
        yield
    except RunFailedError as error:
        plugs = brokers.plugs.address
        if plugs != brokers.fleet.address and any(node.url(plugs.tls) in str(error) for node in plugs.nodes):
            raise RunFailedError(_with_the_plugs_flags(error)) from error
        raise


def _with_the_plugs_flags(error: Exception) -> str:
    text = str(error).replace(", or --device-key-file", "").replace("THERMOFLEET_", "THERMOFLEET_DEVICE_")
    return re.sub("--(broker|username|password-file|ca-file)", r"--device-\1", text)


def _state_the_risks(file: Path, devices: Sequence["Device"], live: bool) -> None:
    unleased = [device for device in devices if device.lease_length_s is None]
    if unleased:
        _log.warning(
            "the plugs of %s cannot switch themselves back on. If the bridge dies or loses them "
            "while one is off, that unit stays off",
            ", ".join(device.id for device in unleased),
        )
    if unaccepted := ", ".join(device.id for device in unleased if not device.accept_no_lease):
        remedy = f"to accept that, add accept_no_lease = true to {unaccepted} in {file}"
        if live:
            raise BadInputError(f"the bridge's death could leave a unit off for good: {remedy}")
        _log.info("--live will need you %s", remedy.replace(", add", ": add", 1))
    _warn_of_doubtful_settings(devices)
    count = f"{len(devices)} {'device' if len(devices) == 1 else 'devices'}"
    _log.info(f"Live: switching {count}" if live else f"Dry run of {count}: add --live to switch anything")


def _warn_of_doubtful_settings(devices: Sequence["Device"]) -> None:
    from load_agent.bridge.profiles import plug_of

    first_on_meter: dict[str, str] = {}
    for device in devices:
        if not device.is_tank and device.lockout_s < _USUAL_LOCKOUT_S:
            _log.warning(
                "%s: a lockout of %g s is short for a compressor: most need a lockout_s of %g or more",
                device.id,
                device.lockout_s,
                _USUAL_LOCKOUT_S,
            )
        meter = plug_of(device).meter_address
        if meter and (first := first_on_meter.setdefault(meter, device.id)) != device.id:
            _log.warning(
                "%s and %s share a meter (%s), so each reports the power of both: check power_path",
                first,
                device.id,
                meter,
            )


async def _until_stopped(bridge: "Bridge") -> None:
    """The first signal to stop hands the units back, and a later one cuts that short.

    One that follows at once is an echo: a wrapper such as `timeout` signals both its child and the group.
    """
    interrupt, first_s = signal.getsignal(signal.SIGINT), None

    def on_signal(number: int, frame: FrameType | None) -> None:
        nonlocal first_s
        if callable(interrupt) and (first_s is None or time.monotonic() > first_s + _ECHO_S):
            first_s = first_s or time.monotonic()
            interrupt(signal.SIGINT, frame)

    signal.signal(signal.SIGINT, on_signal)
    # A closed terminal goes the way of Ctrl-C, unless `nohup` has said to ignore it.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        signal.signal(signal.SIGHUP, on_signal)
    await bridge.run()


def _show(findings: Sequence["Finding"]) -> None:
    rows = [("device", "temperature", "power", "relay", "lease")]
    for device, temp_c, power_kw, closed, _ in findings:
        lease_s = device.lease_length_s
        no_lease = "none (accepted)" if device.accept_no_lease else "none: --live needs accept_no_lease"
        rows.append(
            (
                device.id,
                "missing" if temp_c is None else f"{temp_c:.1f} °C",
                "not measured" if power_kw is None else f"{power_kw:.3f} kW",
                "missing" if closed is None else "on" if closed else "off",
                no_lease if lease_s is None else f"{lease_s:g} s",
            )
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip(), flush=True
        )
    for finding in findings:
        for problem in finding.problems:
            _log.warning("%s: %s", finding.device.id, problem)
    _warn_of_doubtful_settings([finding.device for finding in findings])
    if unready := [finding.device.id for finding in findings if finding.problems]:
        raise RunFailedError(
            f"not ready: {', '.join(unready)}. Check the topics, or give a sleeping sensor a longer --wait"
        )
