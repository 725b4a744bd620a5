"""`thermofleet init`."""

import logging
import shlex
from pathlib import Path
from typing import Annotated

import typer

from fleet_core.errors import BadInputError

_log = logging.getLogger(__name__)


def init(
    scenario: Annotated[
        Path | None, typer.Argument(help="The scenario file to write.", show_default="scenario.toml")
    ] = None,
    fleet: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write an example of a fleet table: alone, or with a named scenario."
        ),
    ] = None,
    built_in: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="NAME",
            help="The built-in scenario to start from, such as summer, winter, water-heaters or peak-event.",
            show_default="paper, or summer for a fleet table alone",
        ),
    ] = None,
) -> None:
    """Write a commented scenario to edit, with every key. No file is ever overwritten.

    \b
    Examples:
      thermofleet init
      thermofleet init my.toml --from summer --fleet houses.csv
      thermofleet init --fleet houses.csv
    """
    from thermofleet.inputs.starter import checked_built_in, fleet_text, scenario_text, write_new

    if scenario is None and fleet is None:
        scenario = Path("scenario.toml")
    if scenario == fleet:
        raise BadInputError("the scenario and the fleet table are two files: give each its own name")
    if fleet is not None and fleet.suffix.lower() in (".xlsx", ".xls"):
        raise BadInputError(
            "the example fleet is written as CSV, which spreadsheets open: end its name in .csv"
        )
    built_in = checked_built_in(built_in or ("summer" if scenario is None else "paper"))
    texts = {} if scenario is None else {scenario: scenario_text(scenario, fleet, built_in)}
    if fleet is not None:
        texts[fleet] = fleet_text(built_in)
    write_new(texts)
    arguments = shlex.join([built_in, "--fleet", str(fleet)] if scenario is None else [str(scenario)])
    _log.info("Wrote %s. Try: thermofleet simulate %s", " and ".join(map(str, texts)), arguments)
