"""`thermofleet capacity`."""

import math
import shlex
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleet_core.errors import BadInputError
from thermofleet.cli.compare import GridFlags, Jobs, Scheduler, workers_for
from thermofleet.cli.scenario_flags import HIDDEN, Out, ScenarioName

if TYPE_CHECKING:
    from thermofleet.studies.capacity.requirements import Requirements, Service

_MOST_SEED_SHARE = 0.999
_LEAST_SEEDS = 10


def _flag(metavar: str, text: str, default: str | bool = False, panel: str = "The test") -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=default)


@dataclass(frozen=True)
class CapacityFlags(GridFlags):
    """The flags of a comparison, with other defaults and a sweep over the day."""

    scenario: ScenarioName = "summer"
    capacity_kw: Annotated[float | None, HIDDEN] = None
    seeds: Annotated[
        str | None,
        _flag("N", "How many seeds, or which, such as 11-40.", "22 for a share of 0.9", "The grid"),
    ] = None
    hours: Annotated[
        str | None, _flag("A,B", "Hours of the day in the weather file, such as 0-23.", panel="The grid")
    ] = None


@dataclass(frozen=True)
class RequirementFlags:
    """The flags that say what a bid must pass."""

    precision: Annotated[float | None, _flag("SCORE", "For regulation: the least precision.", "0.75")] = None
    delivery: Annotated[
        float | None, _flag("SHARE", "For a shed: the least of the promise in every quarter hour.", "0.9")
    ] = None
    seed_share: Annotated[float, _flag("SHARE", "The share of seeds that must pass.", "0.9")] = 0.9
    max_starts: Annotated[float | None, _flag("N", "The most compressor starts per load per hour.")] = None
    max_discomfort: Annotated[
        float | None, _flag("C_H", "The most degree-hours outside the thermostat's band, per load.")
    ] = None

    def __post_init__(self) -> None:
        tops = {"precision": 1, "delivery": 1, "seed_share": _MOST_SEED_SHARE}
        for name, value in vars(self).items():
            if value is not None and not (math.isfinite(value) and 0 < value <= tops.get(name, math.inf)):
                limit = f" and at most {tops[name]:g}, such as 0.9" if name in tops else ""
                raise BadInputError(f"--{name.replace('_', '-')} is {value:g}, but should be above 0{limit}")

    def requirements(self, service: "Service") -> "Requirements":
        from thermofleet.studies.capacity.requirements import DEFAULT_MARKS, Requirements

        if service == "shed" and self.precision is not None:
            raise BadInputError(
                "a scenario with events is tested as a shed: give --delivery, not --precision"
            )
        if service == "regulation" and self.delivery is not None:
            raise BadInputError("--delivery tests a shed, and this scenario has no events: give --precision")
        mark = self.precision or self.delivery or DEFAULT_MARKS[service]
        return Requirements(service, mark, self.seed_share, self.max_starts, self.max_discomfort)


def capacity(
    flags: CapacityFlags,
    test: RequirementFlags,
    jobs: Jobs = None,
    out: Out = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the largest bid that the fleet delivers: of regulation, or as a shed if the scenario has events.

    \b
    Examples:
      thermofleet capacity
      thermofleet capacity --fleet houses.csv --signal regd.csv --weather phoenix.epw --start 07-16T15:00
      thermofleet capacity peak-event --max-discomfort 2
      thermofleet capacity --drop 0,0.3,0.6
      thermofleet capacity --weather phoenix.epw --start 07-16 --hours 6,12,18
    """
    from thermofleet.cli.study_terminal import following, print_files, print_table
    from thermofleet.cli.terminal import plain_console
    from thermofleet.results.folder import REPORT
    from thermofleet.studies.capacity import wording
    from thermofleet.studies.capacity.cases import capacity_grid, service_of
    from thermofleet.studies.capacity.page import capacity_page
    from thermofleet.studies.capacity.search import seeds_needed
    from thermofleet.studies.capacity.study import save_json, size_bids
    from thermofleet.studies.files import claim_folder
    from thermofleet.studies.grid import each_note_once

    seeds = flags.seeds or str(max(seeds_needed(test.seed_share), _LEAST_SEEDS))
    with each_note_once():
        grid = capacity_grid(flags.scenario, flags.lists(), seeds, flags.hours)
        services = {service_of(case.plan) for case in grid.cases}
    if len(services) > 1:
        raise BadInputError("some cases have events and some have none: size sheds and regulation apart")
    requirements = test.requirements(services.pop())
    with workers_for(grid, jobs, scheduler) as workers:
        folder = claim_folder(out, f"capacity-{grid.cases[0].scenario.name}")
        with following(folder) as progress:
            study = size_bids(grid, requirements, workers, folder, progress)
    save_json(study, folder, wording.reason)
    folder.replace(REPORT, capacity_page(study, shlex.join(["thermofleet", *sys.argv[1:]])))
    print_table(wording.headline(study), *wording.table(study), wording.the_test(study))
    if len(study.sizings) == 1:
        plain_console().print(wording.reason(study.least), soft_wrap=True)
    plain_console().print(grid.assumptions_note, soft_wrap=True)
    print_files(folder)
