"""Measure one real run over MQTT from inside its aggregator."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from aggregator.state_estimate import StateEstimate
from thermofleet.inputs.plan import make_plan
from thermofleet.mqtt.launcher import Launch, run_plan
from thermofleet.runs.records import RoundRecord
from thermofleet.runs.watcher import Watcher
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.model import Scenario

_WARM_UP_ROUNDS = 2
_MEMORY_SAMPLES = 10


@dataclass(frozen=True)
class Measured:
    loads: int
    hub_size: int
    rounds: int
    processes: int
    connect_s: float
    """From starting the agent processes to the opening of the first round."""
    rounds_s: float
    median_ms: float
    p99_ms: float
    cpu_ms_a_round: dict[str, float]
    peak_mb: dict[str, float]
    """Each part's highest resident memory."""
    memory_course_mb: list[float]
    """All parts' resident memory, after each tenth of the rounds."""
    missed_deadlines: int
    lost_or_late: int
    note: str

    @property
    def total_mb(self) -> float:
        return sum(self.peak_mb.values())


def _parts() -> list[tuple[str, psutil.Process]]:
    own = psutil.Process()
    children = [(child, child.cmdline()) for child in own.children(recursive=True)]
    return [
        ("aggregator", own),
        *(("agents" if "agents" in words else "broker", one) for one, words in children),
    ]


def _peak_mb(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss / 1e6
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


class _Probe(Watcher):
    def __init__(self) -> None:
        self.cpu_s: Counter[str] = Counter()
        self.peak_mb: Counter[str] = Counter()
        self.memory_course_mb: list[float] = []

    def began(self, folder: Path, scenario: Scenario) -> None:
        self.began_at, self._rounds = time.perf_counter(), scenario.run.rounds

    def amend(self, scenario: Scenario, next_round: int) -> Scenario:
        if next_round == 1:
            self.opened_at, self.parts = time.perf_counter(), _parts()
        return scenario

    def recorded(self, record: RoundRecord, estimate: StateEstimate) -> None:
        number = record.row.round
        if number in (_WARM_UP_ROUNDS, self._rounds):
            self.closed_at = time.perf_counter()
            for part, process in self.parts:
                self.cpu_s[part] += sum(process.cpu_times()[:2]) * (1 if number == self._rounds else -1)
                self.peak_mb[part] += _peak_mb(process) * (number == self._rounds)
        if number % max(self._rounds // _MEMORY_SAMPLES, 1) == 0:
            self.memory_course_mb.append(sum(process.memory_info().rss for _, process in self.parts) / 1e6)


def measure(overrides: Mapping[str, object], processes: int | None, speed: float | None = None) -> Measured:
    """Call it in a fresh process, so that the aggregator's memory is this run's alone."""
    plan, probe = make_plan(load_scenario("paper", overrides)), _Probe()
    with TemporaryDirectory() as scratch:
        summary = run_plan(plan, Path(scratch), Launch("mosquitto", processes, speed), [probe], False).summary
    timed_rounds = summary["rounds"] - _WARM_UP_ROUNDS
    return Measured(
        loads=summary["agents"],
        hub_size=plan.scenario.fleet.hub_size,
        rounds=summary["rounds"],
        processes=sum(part == "agents" for part, _ in probe.parts),
        connect_s=probe.opened_at - probe.began_at,
        rounds_s=probe.closed_at - probe.opened_at,
        median_ms=summary["round_ms"]["median"],
        p99_ms=summary["round_ms"]["p99"],
        cpu_ms_a_round={part: cpu_s * 1000 / timed_rounds for part, cpu_s in probe.cpu_s.items()},
        peak_mb=dict(probe.peak_mb),
        memory_course_mb=probe.memory_course_mb,
        missed_deadlines=summary["missed_deadlines"],
        lost_or_late=sum(account["lost"] + account["late"] for account in summary["messages"].values()),
        note="paced" if speed else "with drops" if "drop" in overrides else "",
    )
