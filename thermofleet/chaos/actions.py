"""Deal a schedule's blows one after another, and heal each, however the command ends."""

import logging
import signal
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from docker.models.containers import Container

from fleet_core.errors import RunFailedError
from thermofleet.chaos.project import Project
from thermofleet.chaos.schedule import ChaosAction

_log = logging.getLogger(__name__)

_DONE = {"kill": "Killed", "pause": "Paused", "restart": "Restarted", "cut": "Cut off"}
# A closed terminal must heal too. Windows has no signal for that.
_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def deal(project: Project, blows: Iterable[ChaosAction], share: float, hold_s: float) -> None:
    with _noting_stops() as sleep:
        for blow in blows:
            sleep.unless_stopped(blow.calm_s)
            struck: list[Container] = []
            try:
                for victim in _victims(project, blow, share):
                    sleep.unless_stopped(0)
                    struck.append(victim)
                    project.strike(blow.action, victim)
                    _log.info("%s %s", _DONE[blow.action], victim.name)
                sleep.unless_stopped(0 if blow.action == "restart" else hold_s)
            finally:
                _heal(project, struck)
        sleep.unless_stopped(0)


def heal_all(project: Project) -> None:
    """For when the command that struck was itself killed."""
    if not (containers := project.containers()):
        raise _absent(project, "containers")
    with _noting_stops():
        if not _heal(project, containers):
            _log.info("Nothing needs healing")


def _victims(project: Project, blow: ChaosAction, share: float) -> list[Container]:
    running = [container for container in project.containers(blow.target) if container.status == "running"]
    if not running:
        raise _absent(project, f"running {blow.target}")
    return [running[place] for place in blow.victims(len(running), share)]


def _absent(project: Project, what: str) -> RunFailedError:
    return RunFailedError(
        f"the Compose project {project.name!r} has no {what} of thermofleet's: start it with "
        "`docker compose -f compose/compose.yaml up`, or name yours with --project"
    )


def _heal(project: Project, containers: Sequence[Container]) -> int:
    """How many needed it. One that cannot be healed does not keep the others waiting."""
    healed, failures = 0, []
    for container in containers:
        try:
            needed_it = project.heal(container)
        except RunFailedError as failure:
            failures.append(failure)
            continue
        if needed_it:
            healed += 1
            _log.info("Healed %s", container.name)
    if failures:
        raise failures[0]
    return healed


class _Sleep:
    stopped = False

    def unless_stopped(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self.stopped and (left_s := until - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.05))
        if self.stopped:
            raise KeyboardInterrupt


@contextmanager
def _noting_stops() -> Iterator[_Sleep]:
    """Ctrl-C takes effect only in a sleep, so that it never cuts short a request to the engine."""
    sleep = _Sleep()
    before = {stop: signal.signal(stop, lambda *_: setattr(sleep, "stopped", True)) for stop in _STOPS}
    try:
        yield sleep
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)
