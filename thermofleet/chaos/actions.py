"""Take a schedule's actions one after another, and heal each, however the command ends."""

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


def run_schedule(project: Project, actions: Iterable[ChaosAction], share: float, hold_s: float) -> None:
    with _noting_stops() as sleep:
        for action in actions:
            sleep.unless_stopped(action.wait_s)
            disrupted: list[Container] = []
            try:
                for container in _choose(project, action, share):
                    sleep.unless_stopped(0)
                    disrupted.append(container)
                    project.disrupt(action.kind, container)
                    _log.info("%s %s", _DONE[action.kind], container.name)
                sleep.unless_stopped(0 if action.kind == "restart" else hold_s)
            finally:
                _heal(project, disrupted)
        sleep.unless_stopped(0)


def heal_all(project: Project) -> None:
    """For when the chaos command was itself killed."""
    if not (containers := project.containers()):
        raise _absent(project, "containers")
    with _noting_stops():
        if not _heal(project, containers):
            _log.info("Nothing needs healing")


def _choose(project: Project, action: ChaosAction, share: float) -> list[Container]:
    running = [container for container in project.containers(action.target) if container.status == "running"]
    if not running:
        raise _absent(project, f"running {action.target}")
    return [running[place] for place in action.choose(len(running), share)]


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
