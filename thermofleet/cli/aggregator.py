"""`thermofleet aggregator`."""

from pathlib import Path
from typing import Annotated

import typer

from fleet_core.errors import BadInputError
from thermofleet.cli.dashboard_flags import DashboardFlags
from thermofleet.cli.network_flags import DEFAULT_URL, BrokerUrl, LoginFlags, Speed, Wait, parse_wait_s
from thermofleet.cli.scenario_flags import Out, ScenarioFlags


def aggregator(
    flags: ScenarioFlags,
    login: LoginFlags,
    dashboard: DashboardFlags,
    out: Out = None,
    speed: Speed = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Go on with this run, by its own scenario.")
    ] = None,
    min_agents: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Start once this many loads have joined.", show_default="all"),
    ] = None,
    hosts: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="How many processes will ask for a slice with --slice auto.",
            show_default="those that come within 5 s of each other",
        ),
    ] = None,
    wait: Wait = "2min",
    broker: BrokerUrl = DEFAULT_URL,
) -> None:
    """Run only the aggregator. It waits for the broker and the agents, steers them, and writes the files.

    \b
    Examples:
      thermofleet aggregator --speed 60 --out runs/first
      thermofleet aggregator --resume runs/first
      thermofleet aggregator my.toml --broker mqtts://broker.example:8883 --password-file secret.txt
    """
    from aggregator.service.admission import Attendance
    from thermofleet.cli.terminal import print_scores, progress_bar
    from thermofleet.inputs.plan import make_plan
    from thermofleet.mqtt import aggregating
    from thermofleet.mqtt.speed import parse_speed

    access, attendance = login.access(broker), Attendance(parse_wait_s(wait), min_agents, hosts)
    if resume is None:
        plan = make_plan(flags.load())
        pace = dashboard.default_speed(plan.scenario) if speed is None else parse_speed(speed)
    else:
        if out is not None and out.resolve() != resume.resolve():
            raise BadInputError("--resume goes on in the run's own folder: leave out --out")
        aggregating.check_resumable(resume, flags.overrides())
    with dashboard.serving() as watchers:
        with progress_bar() as bar:
            if resume is None:
                result = aggregating.aggregate(plan, out, access, pace, attendance, [bar, *watchers])
            else:
                result = aggregating.resume(resume, access, speed, attendance, [bar, *watchers])
        print_scores(result, bar.scenario)
