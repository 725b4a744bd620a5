"""`thermofleet reproduce`."""

from typing import Annotated

import typer

from thermofleet.cli.compare import Jobs
from thermofleet.cli.scenario_flags import Out


def reproduce(
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, max=1000, help="Seeds of the paper's table.")
    ] = 30,
    jobs: Jobs = None,
    out: Out = None,
) -> None:
    """Repeat the paper's experiment, and write a page with its results beside ours.

    \b
    Examples:
      thermofleet reproduce
      thermofleet reproduce --seeds 5 --out quick
    """
    from thermofleet.cli.study_terminal import following, print_files, print_table
    from thermofleet.results.folder import REPORT
    from thermofleet.studies.files import claim_folder
    from thermofleet.studies.reproduction import run_reproduction
    from thermofleet.studies.reproduction_page import regret_finding, reproduction_page, verdict
    from thermofleet.studies.workers import usable_cores

    folder = claim_folder(out, "reproduce")
    with following(folder) as progress:
        reproduction = run_reproduction(seeds, jobs or usable_cores(), folder, progress)
    folder.replace(REPORT, reproduction_page(reproduction, f"thermofleet reproduce --seeds {seeds}"))
    print_table(verdict(reproduction), *reproduction.published_table(), regret_finding(reproduction))
    print_files(folder)
