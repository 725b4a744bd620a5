"""`thermofleet run`: a broker and agent processes on this machine, with this process as the aggregator."""

import asyncio
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from aggregator.controller import Controller
from aggregator.session import open_session
from broker.programs import KINDS, find_program
from broker.running import running_broker
from fleet_core.errors import BadInputError
from fleet_wire.mqtt.access import Access, Address
from fleet_wire.mqtt.limits import require_files, require_ports
from fleet_wire.mqtt.waiting import run_loop
from load_agent.population import connection_count
from load_agent.settings import FleetSettings
from thermofleet.inputs.plan import Plan
from thermofleet.mqtt.admission import Attendance
from thermofleet.mqtt.aggregating import CLAIM_S, controller_for_the_wire, finish
from thermofleet.mqtt.checkpoint import RunState
from thermofleet.mqtt.children import AgentProcesses
from thermofleet.mqtt.round_loop import RoundLoop
from thermofleet.results.recorder import Recorder
from thermofleet.results.result import Result
from thermofleet.runs.experiment import Experiment
from thermofleet.runs.folder import RunFolder
from thermofleet.runs.watcher import Watcher

_log = logging.getLogger(__name__)

MAX_PROCESSES = 256
_CONNECTIONS_A_PROCESS, _LOADS_A_PROCESS = 500, 50_000
_REACH_BROKER_S, _WAIT_S = 3.0, 120.0


@dataclass(frozen=True)
class Launch:
    broker: str = "auto"
    processes: int | None = None
    speed: float | None = None
    access_at: Callable[[Address], Access] = Access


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
    require_ports(connections + processes)
    require_files(connections + processes if is_own_broker else max(connections // processes, processes))
    RunFolder.check_free(out)
    agents = AgentProcesses()

    async def main(access: Access, broker_name: str) -> Recorder:
        async with open_session(access, _REACH_BROKER_S, 0.0 if is_own_broker else CLAIM_S) as office:
            recorder = Recorder.begin(plan, out, "mqtt", broker_name, kept)
            with recorder.finishing_on_failure():
                experiment = Experiment(plan, controller, recorder, watchers)
                agents.start(recorder.folder.path, access, processes)
                watching = asyncio.create_task(agents.watch(office.links, experiment))
                state = RunState.new(plan.scenario, launch.speed)
                try:
                    await RoundLoop(office, experiment, state, Attendance(_WAIT_S)).conduct()
                finally:
                    watching.cancel()
            return recorder

    with _broker(launch.broker) as (address, name):
        try:
            access = launch.access_at(address)
            recorder = run_loop(lambda: main(access, name))
        finally:
            agents.stop()
    return finish(recorder)


@contextmanager
def _broker(choice: str) -> Iterator[tuple[Address, str]]:
    """Its address, and its name for the summary."""
    if choice in KINDS:
        program = find_program(choice)
        with running_broker(program) as broker:
            _log.info("Broker: %s on %s", program.description, broker.address)
            yield broker.address, program.kind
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
        return min(useful, cores, connections, MAX_PROCESSES)
    most = min(connections, MAX_PROCESSES)
    if isinstance(asked, bool) or not isinstance(asked, int) or not 1 <= asked <= most:
        raise BadInputError(
            f"--processes is {asked}, but should be from 1 to {most}: "
            f"each needs one of the fleet's {connections:,} connections, and {MAX_PROCESSES} is the limit"
        )
    return asked
