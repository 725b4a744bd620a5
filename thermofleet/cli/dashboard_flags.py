"""The flags that serve the live dashboard, shared by `run` and `aggregator`."""

import logging
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleet_core.errors import BadInputError

if TYPE_CHECKING:
    from thermofleet.dashboard.server import Dashboard
    from thermofleet.experiment.watcher import Watcher
    from thermofleet.scenario.model import Scenario

log = logging.getLogger(__name__)

_VARIABLE = "THERMOFLEET_DASHBOARD_"
# A paced round that overruns loses messages, so a large fleet gets longer than the eye needs.
_WATCHABLE_ROUND_S, _CONNECTIONS_A_SECOND, _LOADS_A_SECOND = 0.5, 4000, 200_000


def _flag(name: str, metavar: str, text: str, default: str | bool = False) -> Any:
    text += f" Or set {_VARIABLE}{name}."
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Dashboard", show_default=default)


@dataclass(frozen=True)
class DashboardFlags:
    """Any of these flags turns the dashboard on. The environment only fills in those that are left out."""

    dashboard: Annotated[
        bool,
        typer.Option(
            "--dashboard",
            metavar="",
            help="Serve a live page to watch and steer the run.",
            rich_help_panel="Dashboard",
        ),
    ] = False
    dashboard_host: Annotated[str | None, _flag("HOST", "ADDRESS", "Where it listens.", "127.0.0.1")] = None
    dashboard_port: Annotated[int | None, _flag("PORT", "PORT", "Its port.", "8050, or else a free one")] = (
        None
    )
    dashboard_token_file: Annotated[
        Path | None, _flag("TOKEN_FILE", "FILE", "Holds the token that its controls need.")
    ] = None

    def default_speed(self, scenario: "Scenario") -> float | None:
        """The pace where --speed is not given. None is lockstep."""
        if scenario.signal.listens or scenario.run.endless:
            return 1.0
        if self == DashboardFlags():
            return None
        fleet = scenario.fleet
        connections = fleet.single_agents + (fleet.agents - fleet.single_agents) / fleet.hub_size
        needed_s = connections / _CONNECTIONS_A_SECOND + fleet.agents / _LOADS_A_SECOND
        return scenario.run.round_s / max(_WATCHABLE_ROUND_S, needed_s)

    @contextmanager
    def serving(self) -> Iterator[list["Watcher"]]:
        """Wraps the run and the printing of its scores. After them, the page stays up until Ctrl-C."""
        if self == DashboardFlags():
            yield []
            return
        with self._open() as dashboard:
            log.info("Dashboard: %s", dashboard.address)
            try:
                yield [dashboard.live]
            except KeyboardInterrupt:
                if not _is_complete(dashboard.live.moment().folder):
                    raise
                return
            if dashboard.live.moment().folder is None:
                return
            with suppress(KeyboardInterrupt):
                # An event loop may have taken these over during the run.
                for stop in (signal.SIGINT, signal.SIGTERM):
                    signal.signal(stop, signal.default_int_handler)
                sys.stdout.flush()
                dashboard.live.finished()
                log.info("The dashboard stays up at %s until you press Ctrl-C", dashboard.address)
                while True:
                    time.sleep(0.2)

    def _open(self) -> "Dashboard":
        from thermofleet.dashboard.server import Dashboard

        def chosen(flag: object, name: str) -> str:
            return os.environ.get(_VARIABLE + name, "").strip() if flag is None else str(flag)

        port, token_file = (
            chosen(self.dashboard_port, "PORT"),
            chosen(self.dashboard_token_file, "TOKEN_FILE"),
        )
        if port and not (port.isdecimal() and len(port) <= 5 and int(port) <= 65535):
            source = f"{_VARIABLE}PORT" if self.dashboard_port is None else "--dashboard-port"
            raise BadInputError(
                f"{source} is {port[:20]!r}, but should be from 1 to 65535, or 0 for a free port"
            )
        return Dashboard(
            chosen(self.dashboard_host, "HOST") or "127.0.0.1",
            int(port) if port else None,
            Path(token_file).expanduser() if token_file else None,
        )


def _is_complete(folder: Path | None) -> bool:
    from thermofleet.results.folder import REPORT, RunFolder

    with suppress(BadInputError):
        return (
            folder is not None and (folder / REPORT).exists() and RunFolder(folder).read_summary()["complete"]
        )
    return False
