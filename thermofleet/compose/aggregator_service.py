"""The aggregator's container: it begins a run, or goes on with the one in which it was stopped."""

import logging
import os
import shlex
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleet_core.errors import BadInputError
from thermofleet.cli.broker import DeviceFlags
from thermofleet.cli.dashboard_flags import DashboardFlags
from thermofleet.cli.network_flags import LoginFlags, Speed, Wait, parse_wait_s
from thermofleet.cli.scenario_flags import ScenarioFlags
from thermofleet.compose import layout

if TYPE_CHECKING:
    from thermofleet.inputs.plan import Plan

_log = logging.getLogger(__name__)

# In the container's own files, so that it outlasts a restart, but not `down`.
_OWN_RUN = Path("/var/tmp/thermofleet-run")
_FLAGS_BY_VARIABLE = ("agents", "rounds", "speed", "drop")
_SWITCH = dict.fromkeys(("on", "true", "yes", "1"), True) | dict.fromkeys(("off", "false", "no", "0"), False)


def arguments() -> list[str]:
    """The command line that the environment stands for."""
    settings = {
        flag: os.environ.get(f"THERMOFLEET_{flag.upper()}", "").strip() for flag in _FLAGS_BY_VARIABLE
    }
    try:
        others = shlex.split(os.environ.get("THERMOFLEET_FLAGS", ""))
    except ValueError as error:
        print(f"Error: cannot read THERMOFLEET_FLAGS: {error}. Quote it as for a shell", file=sys.stderr)
        sys.exit(2)
    flags = [f"--{flag}={value}" for flag, value in settings.items() if value]
    return [*flags, *others, "--", os.environ.get("THERMOFLEET_SCENARIO") or "paper"]


def serve(
    flags: ScenarioFlags,
    devices: DeviceFlags,
    speed: Speed = None,
    min_agents: Annotated[int | None, typer.Option(min=1)] = None,
    hosts: Annotated[int | None, typer.Option(min=1)] = None,
    wait: Wait = "2min",
) -> None:
    from aggregator.service.admission import Attendance
    from broker.credentials import AGGREGATOR_PASSWORD
    from thermofleet.cli.terminal import print_scores, progress_bar
    from thermofleet.compose.ownership import give_up_root, new_run_folder
    from thermofleet.compose.provisioning import provision
    from thermofleet.mqtt import aggregating
    from thermofleet.mqtt.speed import parse_speed

    attendance, tls = Attendance(parse_wait_s(wait), min_agents, hosts), _is_on("THERMOFLEET_TLS")
    dashboard = DashboardFlags()
    if _is_on("THERMOFLEET_DASHBOARD"):
        dashboard = replace(dashboard, dashboard_host="0.0.0.0")
    if devices.fleet_id != DeviceFlags().fleet_id:
        raise BadInputError("this broker serves one fleet: leave --fleet-id out of THERMOFLEET_FLAGS")
    plan, pace = None, None
    if (folder := _interrupted_run()) is None:
        plan = _plan(flags)
        pace = dashboard.default_speed(plan.scenario) if speed is None else parse_speed(speed)
        logins = devices.issue(
            layout.CREDENTIALS, plan.scenario.fleet, plan.fleet_table, plan.scenario.signal.topic
        )
        folder = new_run_folder(plan.scenario.name)
        provision(folder.name, plan, logins, tls)
        _OWN_RUN.write_text(str(folder))
    else:
        _log.info("Going on with %s. For a new run instead, take the project `down` first", folder.name)
    url, ca_file = layout.broker_at(layout.FOR_AGENTS / folder.name)
    access = LoginFlags(password_file=layout.CREDENTIALS / AGGREGATOR_PASSWORD, ca_file=ca_file).access(url)
    give_up_root()
    try:
        with dashboard.serving() as watchers:
            with progress_bar() as bar:
                if plan is None:
                    result = aggregating.resume(folder, access, None, attendance, [bar, *watchers])
                else:
                    result = aggregating.aggregate(plan, folder, access, pace, attendance, [bar, *watchers])
            print_scores(result)
    finally:
        # Only the folder of a run that never began is empty.
        with suppress(OSError):
            folder.rmdir()


def _is_on(variable: str) -> bool:
    value = os.environ.get(variable, "off")
    if value.strip().lower() not in _SWITCH:
        raise BadInputError(f"{variable} is {value!r}, but should be on or off")
    return _SWITCH[value.strip().lower()]


def _interrupted_run() -> Path | None:
    from thermofleet.results.folder import CHECKPOINT, ROUNDS, RunFolder

    folder = Path(_OWN_RUN.read_text()) if _OWN_RUN.exists() else None
    began = folder is not None and (folder / CHECKPOINT).exists() and RunFolder(folder).count_rows(ROUNDS) > 0
    return folder if began else None


def _plan(flags: ScenarioFlags) -> "Plan":
    from thermofleet.inputs.plan import make_plan

    try:
        return make_plan(flags.load())
    except BadInputError as error:
        if not isinstance(error.__cause__, FileNotFoundError) and not str(error).startswith("no scenario"):
            raise
        raise BadInputError(
            f"{error}. The container sees only the folder THERMOFLEET_INPUTS (by default the checkout), "
            "as /inputs: keep the files in it, and name them relative to it"
        ) from error
