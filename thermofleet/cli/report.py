"""`thermofleet report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="The folder of a run, or of several.", show_default=False),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Where the page goes.",
            show_default="DIR/report.html, or for several runs a new file under runs/",
        ),
    ] = None,
) -> None:
    """Rebuild a run's report.html, or lay several runs side by side.

    It also works on a run that was interrupted or killed, or that is still going.

    \b
    Examples:
      thermofleet report runs/first
      thermofleet report runs/first runs/second --out both.html
    """
    from thermofleet.cli.terminal import plain_console
    from thermofleet.report.rebuild import write_report

    plain_console().print(f"Report: {write_report(folders, out)}", soft_wrap=True)
