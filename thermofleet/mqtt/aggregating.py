"""The aggregator as a process of its own, from a scenario or from the folder of a run that was cut short."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from aggregator.controller import Controller
from aggregator.controllers import make_controller
from aggregator.session import open_session
from fleet_core.errors import BadInputError
from fleet_wire.mqtt.access import Access
from fleet_wire.mqtt.waiting import run_loop
from thermofleet.inputs.plan import Plan, make_plan
from thermofleet.mqtt.admission import QUEUE_REMEDY, Attendance
from thermofleet.mqtt.checkpoint import Checkpointer, RunState
from thermofleet.mqtt.round_loop import RoundLoop
from thermofleet.mqtt.speed import parse_speed
from thermofleet.results.recorder import Recorder
from thermofleet.results.result import Result
from thermofleet.runs.experiment import Experiment
from thermofleet.runs.folder import CHECKPOINT, ROUNDS, SCENARIO, RunFolder
from thermofleet.runs.watcher import Watcher
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.model import Scenario

_log = logging.getLogger(__name__)

CLAIM_S = 1.0


def controller_for_the_wire(scenario: Scenario, given: Controller | None = None) -> Controller:
    controller = make_controller(scenario.controller) if given is None else given
    if controller.fractional:
        raise BadInputError(
            f"controller {scenario.controller.name} runs compressors for a share of a round, "
            "which no command can say: use `thermofleet simulate`"
        )
    return controller


def finish(recorder: Recorder) -> Result:
    result = recorder.finish()
    lost = {direction: account["lost"] for direction, account in result.summary["messages"].items()}
    if any(lost.values()):
        _log.warning(
            "%s commands and %s reports were really lost. If no part failed or fell behind, "
            "the broker dropped them: %s",
            *(f"{count:,}" for count in lost.values()),
            QUEUE_REMEDY,
        )
    return result


def aggregate(
    plan: Plan,
    out: Path | None,
    access: Access,
    speed: float | None,
    attendance: Attendance,
    watchers: Sequence[Watcher] = (),
) -> Result:
    controller = controller_for_the_wire(plan.scenario)
    RunFolder.check_free(out)

    async def main() -> Recorder:
        async with open_session(access, attendance.wait_s, CLAIM_S) as office:
            recorder = Recorder.begin(plan, out, "mqtt", str(access.address))
            with recorder.finishing_on_failure():
                experiment = Experiment(plan, controller, recorder, watchers)
                state, checkpointer = RunState.new(plan.scenario, speed), Checkpointer(experiment)
                checkpointer.save(experiment, state)
                await RoundLoop(office, experiment, state, attendance, checkpointer).conduct()
            return recorder

    return finish(run_loop(main))


def check_resumable(path: Path, overrides: Mapping[str, object]) -> None:
    """The flags that began the run may be repeated, but a run cannot change halfway."""
    if not os.path.lexists(path / SCENARIO):
        raise BadInputError(f"{path} holds no {SCENARIO}: --resume needs the folder of a run that has begun")
    if load_scenario(path, overrides) != load_scenario(path):
        raise BadInputError("--resume goes on by the run's own scenario: leave out the flags that change it")


def resume(
    path: Path, access: Access, speed: str | None, attendance: Attendance, watchers: Sequence[Watcher] = ()
) -> Result:
    """By the clock that the run had, unless `speed` names another."""
    folder, stored = RunFolder(path), load_scenario(path)
    plan, pace = make_plan(stored), parse_speed(speed or "max")
    controller = controller_for_the_wire(plan.scenario)
    recorder = Recorder(folder, _with_relative_files(stored, path), "mqtt", str(access.address))
    has_checkpoint = (path / CHECKPOINT).exists()
    if not has_checkpoint and folder.count_rows(ROUNDS) >= plan.scenario.run.rounds:
        _log.info("The run is already complete")
        for watcher in watchers:
            watcher.began(path, plan.scenario)
        return Result(folder.read_summary(), folder.read_numbers(ROUNDS), path)
    if not has_checkpoint and folder.count_rows(ROUNDS):
        raise BadInputError(
            f"{path} has no checkpoint, which only `thermofleet aggregator` writes: "
            f"start afresh with `thermofleet run {path}`"
        )

    async def main() -> None:
        async with open_session(access, attendance.wait_s, CLAIM_S) as office:
            experiment = Experiment(plan, controller, recorder)
            state, checkpointer = RunState.new(plan.scenario, None), Checkpointer(experiment)
            if has_checkpoint:
                state = checkpointer.restore(experiment)
            else:
                recorder.clear_tables()
            state.speed = state.speed if speed is None else pace
            _log.info("Resuming at round %d", experiment.next_round)
            with recorder.finishing_on_failure():
                experiment.watch(watchers)
                await RoundLoop(office, experiment, state, attendance, checkpointer).conduct()

    run_loop(main)
    return finish(recorder)


def _with_relative_files(scenario: Scenario, folder: Path) -> Scenario:
    """Loading made the paths absolute. Stored again, they must be relative, or the folder could not move."""
    sections = {name: getattr(scenario, name) for name in ("fleet", "signal", "weather")}
    root = folder.absolute()
    moved = {
        name: section.model_copy(update={"file": Path(section.file).relative_to(root).as_posix()})
        for name, section in sections.items()
        if section.file and Path(section.file).is_relative_to(root)
    }
    return scenario.model_copy(update=moved)
