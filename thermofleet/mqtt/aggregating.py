"""The aggregator as a process of its own, from a scenario or from the folder of a run that was cut short."""

import logging
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from aggregator.controller import Controller
from aggregator.controllers import make_controller
from aggregator.service.admission import Admission, Attendance
from aggregator.service.checkpoint import Checkpoint
from aggregator.service.controller_thread import Think, run_beside_controller
from aggregator.service.hosts import Hosts
from aggregator.service.messaging import Service
from aggregator.service.round_loop import RoundLoop
from aggregator.service.run_state import RunState
from aggregator.service.session import Session, open_session
from fleet_core.errors import BadInputError
from fleet_wire.faults.names import check_load_names
from fleet_wire.mqtt.access import Access
from load_agent.population import connection_count, slice_of
from thermofleet.experiment.experiment import Experiment
from thermofleet.experiment.feed.setpoints import live_input
from thermofleet.experiment.recorder import Recorder
from thermofleet.experiment.watcher import Watcher
from thermofleet.inputs.plan import Plan, make_plan
from thermofleet.inputs.signal.recording import REQUESTS
from thermofleet.mqtt.nodelay_hint import NodelayHint
from thermofleet.mqtt.rig_server import RigServer
from thermofleet.mqtt.speed import parse_speed
from thermofleet.results.folder import CHECKPOINT, EXTERNAL, ROUNDS, SCENARIO, TABLES, RunFolder
from thermofleet.results.result import Result
from thermofleet.scenario.files import FILE_KEYS, load_scenario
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


def check_live(plan: Plan, speed: float | None) -> None:
    if (live := live_input(plan)) is not None:
        live.check(speed)


def live_topics(plan: Plan) -> Sequence[str]:
    return () if (live := live_input(plan)) is None else live.topics


def round_loop(
    session: Session,
    experiment: Experiment,
    state: RunState,
    attendance: Attendance,
    think: Think,
    checkpoint: Checkpoint | None = None,
) -> RoundLoop:
    """Join the aggregator to the rig of the experiment's fleet."""
    fleet = experiment.scenario.fleet
    service = Service(session, state, fleet.kind_labels())
    hosts = Hosts(partial(slice_of, fleet), connection_count(fleet), attendance.hosts, session.losses)
    admission = Admission(session, service, experiment, hosts, attendance, fleet.agents)
    rig = RigServer(session, service, experiment, admission, state)
    if experiment.live_input is not None:
        experiment.live_input.start(session, state.speed)
    return RoundLoop(session, state, service, admission, rig, think, checkpoint)


def warn_of_unknown_loads(experiment: Experiment) -> None:
    """At the end, because until then a device that a fault names may still join."""
    check_load_names(experiment.scenario.faults, experiment.engine.estimate.roster, refuse=False)


def finish(recorder: Recorder, session: Session) -> Result:
    result = recorder.finish()
    session.losses.explain(*(result.summary["messages"][way]["lost"] for way in ("commands", "reports")))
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
    check_live(plan, speed)
    RunFolder.check_free(out)

    async def main(think: Think) -> tuple[Recorder, Session]:
        async with open_session(access, attendance.wait_s, CLAIM_S, live_topics(plan)) as session:
            recorder = Recorder.begin(plan, out, "mqtt", str(access.address))
            with recorder.finishing_on_failure():
                experiment = Experiment(plan, controller, recorder, [*watchers, NodelayHint()])
                state = RunState(experiment, speed)
                checkpoint = _checkpoint(state, recorder.folder.path)
                checkpoint.save()
                await round_loop(session, experiment, state, attendance, think, checkpoint).play()
            warn_of_unknown_loads(experiment)
            return recorder, session

    return finish(*run_beside_controller(main))


def check_resumable(path: Path, overrides: Mapping[str, object]) -> None:
    """The flags that began the run may be repeated, but a run cannot change halfway."""
    if not os.path.lexists(path / SCENARIO):
        raise BadInputError(f"{path} holds no {SCENARIO}: --resume needs the folder of a run that has begun")
    if _as_begun(load_scenario(path, overrides), path) != _as_begun(load_scenario(path), path):
        raise BadInputError("--resume goes on by the run's own scenario: leave out the flags that change it")


def resume(
    path: Path, access: Access, speed: str | None, attendance: Attendance, watchers: Sequence[Watcher] = ()
) -> Result:
    """By the clock that the run had, unless `speed` names another."""
    folder, stored = RunFolder(path), load_scenario(path)
    plan, pace = make_plan(_as_begun(stored, path)), parse_speed(speed or "max")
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

    async def main(think: Think) -> Session:
        async with open_session(access, attendance.wait_s, CLAIM_S, live_topics(plan)) as session:
            experiment = Experiment(plan, controller, recorder)
            state = RunState(experiment, None)
            checkpoint = _checkpoint(state, path)
            if has_checkpoint:
                checkpoint.restore()
                session.losses.note("the aggregator was restarted")
            else:
                recorder.clear_tables()
            state.speed = state.speed if speed is None else pace
            check_live(plan, state.speed)
            _log.info("Resuming at round %d", experiment.next_round)
            with recorder.finishing_on_failure():
                experiment.watch(watchers)
                await round_loop(session, experiment, state, attendance, think, checkpoint).play()
            warn_of_unknown_loads(experiment)
            return session

    return finish(recorder, run_beside_controller(main))


def _checkpoint(state: RunState, folder: Path) -> Checkpoint:
    return Checkpoint(
        state,
        folder / CHECKPOINT,
        [folder / table for table in TABLES],
        [folder / EXTERNAL, folder / REQUESTS],
    )


def _as_begun(stored: Scenario, folder: Path) -> Scenario:
    """A resumed run goes on listening, and adds to its recording."""
    if stored.signal.recording != str((folder / REQUESTS).absolute()):
        return stored
    return stored.model_copy(update={"signal": stored.signal.model_copy(update={"recording": None})})


def _with_relative_files(scenario: Scenario, folder: Path) -> Scenario:
    """Loading made the paths absolute. Stored again, they must be relative, or the folder could not move."""
    root = folder.absolute()
    for name, key in FILE_KEYS:
        section = getattr(scenario, name)
        if (file := getattr(section, key)) and Path(file).is_relative_to(root):
            moved = section.model_copy(update={key: Path(file).relative_to(root).as_posix()})
            scenario = scenario.model_copy(update={name: moved})
    return scenario
