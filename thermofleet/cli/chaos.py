"""`thermofleet chaos`."""

import os
from typing import Annotated, Any

import typer

from fleet_core.errors import BadInputError
from thermofleet.cli.network_flags import parse_seconds


def _flag(metavar: str, text: str, *names: str, **options: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **options)


def chaos(
    action: Annotated[str, typer.Argument(help="kill, pause, restart, cut (the network), random, or heal.")],
    target: Annotated[
        str | None,
        typer.Argument(
            help="agents, broker, aggregator or random.", show_default="agents; random for random"
        ),
    ] = None,
    share: Annotated[float, _flag("SHARE", "Of the agent containers. At least one is chosen.")] = 0.25,
    hold: Annotated[str, _flag("TIME", "How long a failure lasts before it is healed.", "--for")] = "10s",
    times: Annotated[int, _flag("N", "How many actions. The first comes at once.", min=1)] = 1,
    every: Annotated[str, _flag("TIME", "The mean wait between a healing and the next action.")] = "20s",
    seed: Annotated[int, _flag("N", "Fixes the schedule and the choice of containers.")] = 0,
    project: Annotated[
        str | None, _flag("NAME", "The Compose project.", show_default="COMPOSE_PROJECT_NAME, or thermofleet")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", metavar="", help="Print the schedule, and touch nothing.")
    ] = False,
) -> None:
    """Break the containers of a fleet that runs in Compose, and heal them afterwards, also on Ctrl-C.

    \b
    Examples:
      thermofleet chaos kill agents --share 0.5 --for 20s
      thermofleet chaos restart broker
      thermofleet chaos random --times 5 --every 15s --seed 7
      thermofleet chaos heal
    """
    from thermofleet.chaos.actions import heal_all, run_schedule
    from thermofleet.chaos.project import Project
    from thermofleet.chaos.schedule import RANDOM, schedule

    name = project or os.environ.get("COMPOSE_PROJECT_NAME") or "thermofleet"
    if action == "heal":
        if target is not None or dry_run:
            raise BadInputError("heal repairs the whole project at once: give it no target, and no --dry-run")
        heal_all(Project(name))
        return
    if not 0 < share <= 1:
        raise BadInputError(f"--share is {share:g}, but should be above 0 and at most 1, such as 0.25")
    hold_s, every_s = parse_seconds("--for", hold), parse_seconds("--every", every)
    actions = schedule(action, target or (RANDOM if action == RANDOM else "agents"), times, every_s, seed)
    if not dry_run:
        run_schedule(Project(name), actions, share, hold_s)
        return
    for one in actions:
        whom = f"{share:.0%} of the agents" if one.target == "agents" else f"the {one.target}"
        lasting = "" if one.kind == "restart" else f" for {hold_s:g} s"
        print(f"After {one.wait_s:.1f} s: {one.kind} {whom}{lasting}")
