"""`thermofleet agents`."""

import logging
import os
import re
import socket
import threading
from importlib import import_module
from typing import TYPE_CHECKING, Annotated

import typer

from fleet_core.errors import BadInputError
from thermofleet.cli.network_flags import DEFAULT_URL, BrokerUrl, LoginFlags, Wait, parse_wait_s
from thermofleet.cli.scenario_flags import ScenarioFlags

if TYPE_CHECKING:
    from thermofleet.scenario.model import Scenario

_CLAIM_S = 0.2
# Enough to meet a rival that has started at the same moment.
_LEAST_CLAIM_S = 0.02


def agents(
    flags: ScenarioFlags,
    login: LoginFlags,
    share: Annotated[
        str,
        typer.Option(
            "--slice",
            metavar="I/N|auto",
            help="Host part I of N of the fleet, or ask the aggregator for one.",
        ),
    ] = "1/1",
    name: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT", help="A restart under one name gets its slice back.", show_default="the host name"
        ),
    ] = None,
    wait: Wait = "2min",
    broker: BrokerUrl = DEFAULT_URL,
    child: Annotated[bool, typer.Option("--child", hidden=True)] = False,
) -> None:
    """Run only load agents: the whole fleet, or a slice of it. Give it the aggregator's scenario.

    \b
    Examples:
      thermofleet agents
      thermofleet agents --agents 10000 --slice 2/4
      thermofleet agents my.toml --slice auto --broker mqtt://broker.example:1883
    """
    from fleet_wire.mqtt.waiting import run_loop
    from fleet_wire.rig.rival_check import RivalCheck, checking_for_rivals

    async def load_while_rivals_answer() -> tuple["Scenario", RivalCheck]:
        async with checking_for_rivals(access) as check:
            import_module("load_agent.host")
            return flags.load(), check

    access = login.access(broker)
    scenario, check = (
        (flags.load(), RivalCheck()) if child or share == "auto" else run_loop(load_while_rivals_answer)
    )

    from load_agent.host import HostOrders, host_agents
    from load_agent.population import connection_count, slice_of

    fleet, table = scenario.fleet, None
    if fleet.file is not None:
        # Importing the readers of files would slow the start of every other host.
        from thermofleet.inputs.plan import resolve_fleet

        fleet, table = resolve_fleet(scenario)
    own = _parse_slice(share, connection_count(fleet))
    name = (name or socket.gethostname()).encode(errors="replace").decode()[:256]
    # Reading a fleet file may have taken so long that the check is out of date.
    quiet_s = check.quiet_s(slice_of(fleet, *own)) if own and table is None else 0.0
    claim_s = 0.0 if child else max(_CLAIM_S - quiet_s, _LEAST_CLAIM_S)
    orders = HostOrders(fleet, scenario.run.seed, table, own, name, parse_wait_s(wait), claim_s)
    # Only after the imports: on Windows, loading numpy can hang while a thread waits on a piped stdin.
    if child:
        threading.Thread(target=_exit_with_parent, daemon=True).start()
    run_loop(lambda: host_agents(access, orders))
    logging.getLogger(__name__).info("The run is over")


def _parse_slice(text: str, connections: int) -> tuple[int, int] | None:
    if text == "auto":
        return None
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise BadInputError(
            f"--slice is {text!r}, but should be auto, or a part from 1/N to N/N, such as 2/4"
        )
    if int(match[2]) > connections:
        raise BadInputError(f"--slice {text} cuts {connections:,} connections too fine: use fewer slices")
    return int(match[1]) - 1, int(match[2])


def _exit_with_parent() -> None:
    """`run` holds our standard input, which closes however it ends."""
    while os.read(0, 1024):
        pass
    os._exit(0)
