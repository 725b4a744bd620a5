"""`thermofleet compare`."""

import logging
import shlex
import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleet_core.errors import BadInputError
from thermofleet.cli.network_flags import LoginFlags
from thermofleet.cli.scenario_flags import HIDDEN, Out, ScenarioFlags

if TYPE_CHECKING:
    from thermofleet.mqtt.launcher import Launch
    from thermofleet.studies.grid import Grid
    from thermofleet.studies.workers import Workers

Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=256, help="How many runs at once.", show_default="by the cores"),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.", show_default=False),
]


class Transport(StrEnum):
    """What carries the messages of a comparison's runs."""

    MEMORY = "memory"
    MQTT = "mqtt"


def _listed(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="The grid", show_default=False)


_Controllers = Annotated[
    list[str] | None,
    _listed("A,B", "Built-in controllers, or yours as my_module:MyClass.", "--controller", "--controllers"),
]
_Drops = Annotated[list[str] | None, _listed("A,B", "Shares of messages to drop each way, such as 0,0.3.")]
_Sizes = Annotated[list[str] | None, _listed("A,B", "Sizes of fleet.")]


@dataclass(frozen=True)
class GridFlags(ScenarioFlags):
    """The flags of a run, of which these take lists."""

    endless: Annotated[bool | None, typer.Option("--endless", hidden=True)] = None
    signal_topic: Annotated[str | None, HIDDEN] = None
    openadr: Annotated[str | None, HIDDEN] = None
    controller: _Controllers = None  # type: ignore[assignment]
    drop: _Drops = None  # type: ignore[assignment]
    agents: _Sizes = None  # type: ignore[assignment]
    assignments: Annotated[
        list[str] | None, _listed("KEY=A,B", "Set any key, or sweep it over a list. Repeatable.", "--set")
    ] = None
    seeds: Annotated[
        str | None, _listed("N", "How many seeds, from --seed on (10). Or which, such as 3,7 or 11-20.")
    ] = None

    def lists(self) -> dict[str, list[object]]:
        """The values of each scenario key that the flags give."""
        from thermofleet.scenario.overrides import parse_assignment
        from thermofleet.studies.grid import split_values

        lists: dict[str, list[object]] = {}
        for assignment in self.assignments or []:
            key, _ = parse_assignment(assignment)
            lists.setdefault(key, []).extend(split_values(assignment.partition("=")[2], f"--set {key}"))
        single = replace(self, controller=None, drop=None, agents=None, assignments=None).overrides()
        flagged = {key: [value] for key, value in single.items()}
        for flag, key in (("agents", "fleet.agents"), ("drop", "drop"), ("controller", "controller.name")):
            if texts := getattr(self, flag):
                flagged[key] = [value for text in texts for value in split_values(text, f"--{flag}")]
        if twice := flagged.keys() & lists.keys():
            raise BadInputError(f"--set and a flag of its own both give {min(twice)}: keep one")
        return lists | flagged


def compare(
    flags: GridFlags,
    login: LoginFlags,
    transport: Annotated[
        Transport | None,
        typer.Option(help="As `simulate` does, or as `run` does.", show_default="memory"),
    ] = None,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|URL", help="As for `run`. It implies --transport mqtt.", rich_help_panel="Broker"
        ),
    ] = None,
    processes: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="Agent processes of each run over MQTT.")
    ] = None,
    jobs: Jobs = None,
    out: Out = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a grid of controllers, scenario values and seeds, and compare the means.

    \b
    Examples:
      thermofleet compare --controller bogd,thermostat --drop 0,0.3,0.6 --seeds 10
      thermofleet compare regulation --controller bogd-plus,my_module:MyClass
      thermofleet compare lossy --set faults.1.burst_rounds=2,5,20
      thermofleet compare --agents 100,1000 --seeds 3 --transport mqtt
      thermofleet compare summer --seeds 200 --scheduler tcp://127.0.0.1:8786
    """
    from thermofleet.cli.study_terminal import following, print_files, print_table
    from thermofleet.cli.terminal import plain_console
    from thermofleet.mqtt.launcher import Launch
    from thermofleet.results.folder import REPORT
    from thermofleet.studies.comparison import run_grid
    from thermofleet.studies.comparison_page import comparison_page
    from thermofleet.studies.files import claim_folder
    from thermofleet.studies.grid import make_grid

    needs_mqtt = broker is not None or processes is not None or login != LoginFlags()
    if needs_mqtt and transport == Transport.MEMORY:
        raise BadInputError("--processes and the broker's flags are for runs over MQTT: use --transport mqtt")
    over_mqtt = needs_mqtt or transport == Transport.MQTT
    launch = Launch(broker or "auto", processes, access_at=login.access_at) if over_mqtt else None
    if over_mqtt and scheduler is not None:
        raise BadInputError("a cluster's runs are in memory: leave out --scheduler, or the flags for MQTT")
    jobs = _count_jobs(jobs, launch) if launch else jobs
    grid = make_grid(flags.scenario, flags.lists(), flags.seeds, over_mqtt)
    name = grid.cases[0].scenario.name
    with workers_for(grid, jobs, scheduler) as workers:
        folder = claim_folder(out, f"compare-{name}")
        with following(folder) as progress:
            comparison = run_grid(grid, launch, workers, folder, progress)

    runs, where = len(grid.cases) * len(grid.seeds), "over MQTT" if over_mqtt else "in memory"
    on_the_page_alone = ("outside_deadband", "wrong_way_share", "energy_kwh")
    columns = [column for column in comparison.columns() if column.name not in on_the_page_alone]
    title = f"{name}: {runs:,} run{'s' * (runs > 1)}, {where}"
    folder.replace(REPORT, comparison_page(comparison, shlex.join(["thermofleet", *sys.argv[1:]])))
    print_table(title, *comparison.table(columns), comparison.caption())
    plain_console().print(grid.assumptions_note, soft_wrap=True)
    for warning in comparison.warnings():
        logging.getLogger(__name__).warning(warning)
    print_files(folder)


def workers_for(grid: "Grid", jobs: int | None, scheduler: str | None) -> AbstractContextManager["Workers"]:
    from thermofleet.studies.cluster import cluster_at
    from thermofleet.studies.workers import usable_cores

    if scheduler is None:
        return nullcontext(jobs or usable_cores())
    return cluster_at(scheduler, [case.scenario for case in grid.cases], jobs)


def _count_jobs(asked: int | None, launch: "Launch") -> int:
    from thermofleet.studies.workers import usable_cores

    if "://" not in launch.broker:
        # A run with a broker of its own keeps about two cores busy.
        return asked or max(usable_cores() // 2, 1)
    if asked not in (None, 1):
        raise BadInputError("runs on your broker share one fleet id, so they take turns: leave out --jobs")
    return 1
