"""What is measured, and the target for each figure. Ratios are between measurements of one run."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from statistics import median
from typing import TypeVar

from benchmarks.decision import decision_ms
from benchmarks.fleet import Measured, measure
from benchmarks.floor import floor_rounds_ms
from benchmarks.helics_rounds import helics_rounds_ms
from benchmarks.houses import gridlabd_hour_s, models_hour_s, simulate_hour_s
from benchmarks.lone_agent import lone_agent_online_s
from benchmarks.stepping import delayed_growth, reset_in_steps

T = TypeVar("T")

PROCESSES = 2
HUB_SIZE = 1000


@dataclass(frozen=True)
class Check:
    work: str
    measured: float
    unit: str
    limit: float
    is_upper_limit: bool = True

    @property
    def met(self) -> bool:
        return self.measured <= self.limit if self.is_upper_limit else self.measured >= self.limit


def _apart(work: Callable[..., T], *arguments: object) -> T:
    """In a fresh process, so that no measurement inherits another's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


@dataclass
class Suite:
    runs: list[Measured] = field(default_factory=list)
    baselines_ms: dict[str, float] = field(default_factory=dict)

    def connections(self) -> Iterator[Check]:
        by_size = {}
        for agents, rounds in ((1000, 100), (5000, 30), (10_000, 30)):
            run = by_size[agents] = self._run(agents, 1, rounds)
            floor_ms = self._baseline(f"floor, {agents:,}", floor_rounds_ms, agents, rounds)
            yield Check(f"a round of {agents:,} connections", run.median_ms / floor_ms, "× the floor", 2.5)
        small, large = by_size[1000], by_size[10_000]
        yield Check("connecting 10,000", large.connect_s, "s", 20)
        marginal_kb = (large.total_mb - small.total_mb) * 1000 / (large.loads - small.loads)
        yield Check("memory of a connected agent, all parts", marginal_kb, "kB", 30)
        yield from _tenfold("connections", small.median_ms, large.median_ms, small, large)

    def helics(self) -> Iterator[Check]:
        run = next((one for one in self.runs if one.loads == 1000), None) or self._run(1000, 1, 100)
        helics_ms = self._baseline("HELICS, 1,000", helics_rounds_ms, 1000, 30)
        yield Check("a round of 1,000, against HELICS", helics_ms / run.median_ms, "× as fast", 2, False)

    def hubs(self) -> Iterator[Check]:
        self._run(10_000, HUB_SIZE, 100)
        small, large = self._run(100_000, HUB_SIZE, 50), self._run(1_000_000, HUB_SIZE, 20)
        yield Check("a round of 100,000 behind hubs", small.median_ms / 1000, "s", 0.3)
        yield Check("a round of 1,000,000 behind hubs", large.median_ms / 1000, "s", 2.5)
        yield Check("memory of 1,000,000 behind hubs", large.total_mb / 1000, "GB", 4)
        yield from _tenfold("loads behind hubs", small.median_ms, large.median_ms, small, large)

    def decision(self) -> Iterator[Check]:
        times_ms = _apart(decision_ms, 1000)
        self.baselines_ms |= {f"decision, {way.replace('_', ' ')}": ms for way, ms in times_ms.items()}
        speed_up = times_ms["built_each_round"] / times_ms["closed_form"]
        yield Check("a bOGD decision at 1,000, against CVXPY", speed_up, "× as fast", 100, False)

    def lone(self) -> Iterator[Check]:
        yield Check("a process with one agent: memory", self._run(1, 1, 100, 1).peak_mb["agents"], "MB", 60)
        yield Check("a process with one agent: online after", _apart(lone_agent_online_s), "s", 1)

    def long(self) -> Iterator[Check]:
        short, long = self._run(100, 1, 1000), self._run(100, 1, 10_000)
        yield from _tenfold("rounds", short.rounds_s, long.rounds_s, short, long)
        growth = long.memory_course_mb[-1] / long.memory_course_mb[0]
        yield Check("memory at round 10,000", growth, "× that at round 1,000", 1.05)

    def drops(self) -> Iterator[Check]:
        clean, lossy = self._run(1000, 1, 100), self._run(1000, 1, 100, drop=0.3)
        yield Check("lockstep with 30% drops", lossy.rounds_s / clean.rounds_s, "× a clean run", 1.2)

    def paced(self) -> Iterator[Check]:
        run = self._run(10_000, 1, 150, speed=1.0, **{"run.round_s": 2})
        yield Check("10,000 in real time for 5 min: missed deadlines", run.missed_deadlines, "", 0)
        yield Check("10,000 in real time for 5 min: lost or late messages", run.lost_or_late, "", 0)

    def stepping(self) -> Iterator[Check]:
        for scenario in ("paper", "regulation"):
            yield Check(f"a Gymnasium reset of {scenario}", _apart(reset_in_steps, scenario), "steps", 50)
        yield Check("five times the rounds under a long delay", _apart(delayed_growth), "×", 6)

    def houses(self) -> Iterator[Check]:
        gridlabd_s = gridlabd_hour_s(1000)
        self.baselines_ms["an hour of 1,000 houses, GridLAB-D"] = gridlabd_s * 1000
        for what, hour_s in (("the models", models_hour_s), ("all of simulate", simulate_hour_s)):
            small_s, large_s = (_apart(hour_s, houses) for houses in (1000, 10_000))
            self.baselines_ms[f"an hour of 1,000 houses, {what}"] = small_s * 1000
            yield Check(
                f"1,000 houses against GridLAB-D: {what}", gridlabd_s / small_s, "× as fast", 5, False
            )
            yield Check(f"ten times the houses: {what}", large_s / small_s, "×", 12)

    def _run(
        self,
        loads: int,
        hub_size: int,
        rounds: int,
        processes: int = PROCESSES,
        speed: float | None = None,
        **more: object,
    ) -> Measured:
        keys = {"fleet.agents": loads, "fleet.hub_size": hub_size, "run.rounds": rounds, **more}
        self.runs.append(_apart(measure, keys, processes, speed))
        return self.runs[-1]

    def _baseline(self, name: str, work: Callable[[int, int, int], list[float]], *size: int) -> float:
        self.baselines_ms[name] = median(_apart(work, *size, PROCESSES))
        return self.baselines_ms[name]


PARTS = ("connections", "helics", "hubs", "decision", "lone", "long", "drops", "paced", "stepping", "houses")


def _tenfold(
    what: str, small_time: float, large_time: float, small: Measured, large: Measured
) -> Iterator[Check]:
    yield Check(f"ten times the {what}: time", large_time / small_time, "×", 12)
    yield Check(f"ten times the {what}: memory", large.total_mb / small.total_mb, "×", 12)
