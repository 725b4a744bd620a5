"""`thermofleet run`."""

from typing import Annotated

import typer

from thermofleet.cli.dashboard_flags import DashboardFlags
from thermofleet.cli.network_flags import BrokerChoice, BrokerNodes, LoginFlags, Speed
from thermofleet.cli.scenario_flags import Out, ScenarioFlags


def run(
    flags: ScenarioFlags,
    login: LoginFlags,
    dashboard: DashboardFlags,
    out: Out = None,
    speed: Speed = None,
    processes: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="How many processes host the agents.", show_default="up to one a core"
        ),
    ] = None,
    broker: BrokerChoice = "auto",
    broker_nodes: BrokerNodes = 1,
) -> None:
    """Run a scenario over MQTT: a broker, agent processes and the aggregator, all on this machine.

    \b
    Examples:
      thermofleet run
      thermofleet run regulation --controller bogd-plus --drop 0.3
      thermofleet run --agents 100000 --hub-size 1000 --duration 1h
      thermofleet run --dashboard
    """
    from thermofleet.cli.terminal import print_scores, progress_bar
    from thermofleet.inputs.plan import make_plan
    from thermofleet.mqtt.launcher import Launch, run_plan
    from thermofleet.mqtt.speed import parse_speed

    plan = make_plan(flags.load())
    pace = dashboard.default_speed(plan.scenario) if speed is None else parse_speed(speed)
    with dashboard.serving() as watchers:
        with progress_bar() as bar:
            result = run_plan(
                plan, out, Launch(broker, processes, pace, login.access_at, broker_nodes), [bar, *watchers]
            )
        print_scores(result, bar.scenario)
