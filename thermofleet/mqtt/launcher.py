"""`thermofleet run`: a broker and agent processes on this machine, with this process as the aggregator."""

import asyncio
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from aggregator.controller import Controller
from aggregator.service.admission import Attendance
from aggregator.service.controller_thread import Think, run_beside_controller
from aggregator.service.run_state import RunState
from aggregator.service.session import Session, open_session
from broker.programs import KINDS, find_program
from broker.running import running_broker
from fleet_core.errors import BadInputError, RunFailedError
from fleet_wire.mqtt.access import Access, Address
from fleet_wire.mqtt.limits import fewest_processes, require_files, require_ports
from fleet_wire.mqtt.link import Links
from fleet_wire.mqtt.waiting import IdleTimeout
from load_agent.population import connection_count
from load_agent.settings import FleetSettings
from thermofleet.experiment.experiment import Experiment
from thermofleet.experiment.planning import check_fault_loads
from thermofleet.experiment.recorder import Recorder
from thermofleet.experiment.watcher import Watcher
from thermofleet.inputs.plan import Plan
from thermofleet.mqtt.aggregating import (
    CLAIM_S,
    check_live,
    controller_for_the_wire,
    finish,
    live_topics,
    round_loop,
    warn_of_unknown_loads,
)
from thermofleet.mqtt.children import AgentProcesses
from thermofleet.mqtt.nodelay_hint import NodelayHint
from thermofleet.results.folder import RunFolder
from thermofleet.results.result import Result

_log = logging.getLogger(__name__)

MAX_PROCESSES = 256
_CONNECTIONS_A_PROCESS, _LOADS_A_PROCESS = 500, 50_000
_REACH_BROKER_S, _WAIT_S = 3.0, 120.0
_OWN_BROKER_RESTART_S = 120.0


@dataclass(frozen=True)
class Launch:
    """How to run a scenario over MQTT: on which broker, in how many processes, and by which clock."""

    broker: str = "auto"
    processes: int | None = None
    speed: float | None = None
    access_at: Callable[[Address], Access] = Access
    broker_nodes: int = 1


def run_plan(
    plan: Plan,
    out: Path | None,
    launch: Launch,
    watchers: Sequence[Watcher] = (),
    kept: bool = True,
    controller: Controller | None = None,
) -> Result:
    """With `out` None, the files go to a new folder under runs/. `controller` replaces the scenario's."""
    controller, fleet = controller_for_the_wire(plan.scenario, controller), plan.scenario.fleet
    processes, is_own_broker = _count_processes(fleet, launch.processes), launch.broker in KINDS
    connections = connection_count(fleet)
    require_files(max(connections // processes, processes))
    check_live(plan, launch.speed)
    RunFolder.check_free(out)
    if is_own_broker:
        check_fault_loads(plan)
    agents = AgentProcesses()

    async def main(access: Access, broker_name: str, think: Think) -> tuple[Recorder, Session]:
        async with open_session(
            access, _REACH_BROKER_S, 0.0 if is_own_broker else CLAIM_S, live_topics(plan)
        ) as session:
            recorder = Recorder.begin(plan, out, "mqtt", broker_name, kept)
            with recorder.finishing_on_failure():
                hints = [] if is_own_broker else [NodelayHint()]
                experiment = Experiment(plan, controller, recorder, [*watchers, *hints])
                agents.start(recorder.folder.path, access, processes)
                session.links.start_task(agents.watch(experiment))
                if is_own_broker:
                    session.links.start_task(watch_own_broker(session.links))
                state = RunState(experiment, launch.speed)
                await round_loop(session, experiment, state, Attendance(_WAIT_S), think).play()
            if not is_own_broker:
                warn_of_unknown_loads(experiment)
            return recorder, session

    with _broker(launch, connections + processes) as (address, name):
        try:
            require_ports(connections + processes, address)
            recorder, session = run_beside_controller(partial(main, launch.access_at(address), name))
        finally:
            agents.stop()
    return finish(recorder, session)


async def watch_own_broker(links: Links) -> None:
    """Fail the run if the broker that it started stays away, because nobody else will start that one."""
    timeout = IdleTimeout(_OWN_BROKER_RESTART_S)
    while links.reachable.is_set() or not timeout.has_expired(links.members[0].ups):  # noqa: ASYNC110
        await asyncio.sleep(0.2)
    raise RunFailedError(
        "the broker that this run started has stopped, and did not come back. The rounds so far are kept. "
        "If memory ran out, share connections with --hub-size 100, or else try another --broker"
    )


@contextmanager
def _broker(launch: Launch, connections: int) -> Iterator[tuple[Address, str]]:
    """Its address, and its name for the summary."""
    choice, nodes = launch.broker, launch.broker_nodes
    if choice in KINDS:
        program = find_program(choice, nodes)
        require_files(-(-connections // nodes), "spread them over more --broker-nodes, ")
        with running_broker(program, nodes=nodes) as broker:
            _log.info("Broker: %s on %s", program.description, broker.address)
            broker.log_nodes()
            yield broker.address, program.kind
    elif nodes != 1:
        raise BadInputError("--broker-nodes starts a cluster: for yours, give --broker URL,URL,URL instead")
    elif ":" in choice or "@" in choice:
        address = Address.parse(choice)
        _log.info("Broker: yours, on %s", address)
        yield address, str(address)
    else:
        raise BadInputError(f"unknown broker {choice!r}: choose {', '.join(KINDS)}, or mqtt://host:port")


def _count_processes(fleet: FleetSettings, asked: int | None) -> int:
    connections = connection_count(fleet)
    if asked is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        useful = max(connections // _CONNECTIONS_A_PROCESS, fleet.agents // _LOADS_A_PROCESS, 1)
        return min(max(min(useful, cores), fewest_processes(connections)), connections, MAX_PROCESSES)
    most = min(connections, MAX_PROCESSES)
    if isinstance(asked, bool) or not isinstance(asked, int) or not 1 <= asked <= most:
        raise BadInputError(
            f"--processes is {asked}, but should be from 1 to {most}: "
            f"each needs one of the fleet's {connections:,} connections, and {MAX_PROCESSES} is the limit"
        )
    return asked
