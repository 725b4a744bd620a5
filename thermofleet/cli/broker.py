"""`thermofleet broker`."""

import logging
import time
from typing import Annotated

import typer

_MOST_CONNECTIONS = 1_000_000


def broker(
    kind: Annotated[
        str, typer.Option("--broker", metavar="NAME", help="auto, mosquitto or embedded.")
    ] = "auto",
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 1883,
) -> None:
    """Run only a broker, set up for a fleet, until Ctrl-C.

    \b
    Examples:
      thermofleet broker
      thermofleet broker --broker embedded --port 18830
    """
    from broker.programs import find_program
    from broker.running import running_broker
    from fleet_wire.limits import raise_file_limit

    program, files = find_program(kind), raise_file_limit(_MOST_CONNECTIONS)
    with running_broker(program, port=port) as running:
        log = logging.getLogger(__name__)
        log.info(
            "Broker: %s on %s, with up to %s open files", program.description, running.address, f"{files:,}"
        )
        while True:
            running.check()
            time.sleep(0.2)
