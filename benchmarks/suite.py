"""What is measured. Each ratio is between repeats that alternate, so that a drifting machine moves both."""

import multiprocessing
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from benchmarks import cluster
from benchmarks.checkout import CURRENT, Checkout
from benchmarks.commands import Finished, finish
from benchmarks.decision import decision_ms
from benchmarks.fleet import PROCESSES, Measured, Workload, measure
from benchmarks.floor import floor_rounds_ms
from benchmarks.helics_rounds import helics_rounds_ms
from benchmarks.houses import gridlabd_hour_s, models_hour_s, simulate_hour_s
from benchmarks.lone_agent import lone_agent_online_s
from benchmarks.stepping import delayed_growth, gym_step_s, reset_in_steps
from thermofleet.scenario.files import load_scenario

T = TypeVar("T")

HUB_SIZE = 1000
PARTS = (
    *("floor", "hubs", "field-hubs", "field", "summer", "gym", "capacity", "month", "season"),
    *("simulate", "lone", "houses", "run", "connections", "helics", "decision"),
    *("long", "drops", "stepping", "paced", "field-paced", "crowd", "failover"),
)
MONTH = Path(__file__).with_name("month.toml")
_MONTH_DAYS = 31
_BINARY = ("--set=fleet.hub_encoding=binary",)
_ROUND_TIMES = {"round": "round_ms", "whole round": "whole_round_ms"}


@dataclass(frozen=True)
class Figure:
    """One result, with its value in each repeat."""

    work: str
    values: list[float]
    unit: str = "×"


class Suite:
    """Has a method for each of the `PARTS`, and keeps the runs and times from which their figures came."""

    def __init__(
        self, repeats: int, check_out_earlier: Callable[[], Checkout], month: Path = MONTH, scale: float = 1
    ) -> None:
        """`scale` shrinks the large fleets and the long runs, to try a part quickly."""
        self._repeats, self._check_out_earlier = repeats, check_out_earlier
        self._month, self._scale = month, scale
        self.runs: defaultdict[str, list[Measured]] = defaultdict(list)
        self.times_ms: defaultdict[str, list[float]] = defaultdict(list)

    def floor(self) -> Iterator[Figure]:
        agents = self._scaled(5000)
        runs, floor_ms = self._alternate(Workload(agents, 20), self._floor(agents, 20))
        yield _ratio(f"a round of {agents:,} connections, over the floor", _each(runs, "round_ms"), floor_ms)

    def connections(self) -> Iterator[Figure]:
        small, small_floor_ms, large, large_floor_ms = self._alternate(
            Workload(1000, 50), self._floor(1000, 50), Workload(10_000, 15), self._floor(10_000, 15)
        )
        yield _ratio("a round of 1,000 connections, over the floor", _each(small, "round_ms"), small_floor_ms)
        yield _ratio(
            "a round of 10,000 connections, over the floor", _each(large, "round_ms"), large_floor_ms
        )
        yield from _compared("ten times the connections", large, small, time="round_ms", memory="total_mb")
        added_kb = [(more.total_mb - less.total_mb) / 9 for less, more in zip(small, large, strict=True)]
        yield Figure("memory of one more connected agent, in all parts", added_kb, "kB")

    def hubs(self) -> Iterator[Figure]:
        for loads in map(self._scaled, (500_000, 1_000_000)):
            work = Workload(loads, 20, HUB_SIZE)
            memory, *wire = self._alternate(replace(work, in_memory=True), work, replace(work, flags=_BINARY))
            for encoding, runs in zip(("JSON", "binary"), wire, strict=True):
                what, round_ms = f"{loads:,} behind hubs, {encoding}", _each(runs, "round_ms")
                yield _ratio(f"{what}: a round, over that in memory", round_ms, _each(memory, "round_ms"))
                yield _ratio(f"{what}: p99, over the median", _each(runs, "p99_ms"), round_ms)

    def field_hubs(self) -> Iterator[Figure]:
        work = Workload(self._scaled(1_000_000), 20, HUB_SIZE, flags=("field",))
        wire, memory = self._alternate(work, replace(work, in_memory=True))
        what = f"{work.loads:,} behind hubs with field telemetry, JSON, over the same in memory"
        yield from _compared(what, wire, memory, **_ROUND_TIMES)

    def field(self) -> Iterator[Figure]:
        agents = self._scaled(10_000)
        field, summer = self._alternate(
            Workload(agents, 150, flags=("field",)), Workload(agents, 20, flags=("summer",))
        )
        yield from _compared(f"{agents:,} connections, field over summer", field, summer, **_ROUND_TIMES)

    def summer(self) -> Iterator[Figure]:
        yield from self._over_earlier(Workload(1000, 1500, in_memory=True, flags=("summer",)))

    def gym(self) -> Iterator[Figure]:
        checkouts = (CURRENT, self._earlier)
        steps = [self._timed(f"a Gymnasium step, {one.name}", gym_step_s, one) for one in checkouts]
        what = f"a Gymnasium step of summer with 100 loads, over {self._earlier.name}"
        yield _ratio(what, *self._alternate(*steps))

    def capacity(self) -> Iterator[Figure]:
        arguments = ["capacity", "summer"]
        if self._scale < 1:
            arguments += [f"--agents={self._scaled(1000)}", "--rounds=310", "--seeds=2"]
        now, then = self._alternate(
            *(self._command(one, arguments, "capacity.json") for one in (CURRENT, self._earlier))
        )
        what = f"capacity summer, over {self._earlier.name}"
        yield from _compared(what, now, then, time="wall_s", CPU="cpu_s")
        yield _ratio(
            f"{what}: the bid", *([run.found["capacity_kw"] for run in runs] for runs in (now, then))
        )

    def month(self) -> Iterator[Figure]:
        now, then = self._alternate(self._days(_MONTH_DAYS), self._days(_MONTH_DAYS, self._earlier))
        what = f"a month of houses on the steps of programme, over {self._earlier.name}"
        yield from _compared(what, now, then, time="wall_s", CPU="cpu_s", memory="peak_mb")
        ours, theirs = now[0].found, then[0].found
        yield _ratio(f"{what}: energy", [ours["energy_kwh"]], [theirs["energy_kwh"]])
        delivered = ([event["delivered_kw"] for event in one["events"]] for one in (ours, theirs))
        yield _ratio(f"{what}: delivery, by event", *delivered)

    def season(self) -> Iterator[Figure]:
        long, short = self._alternate(self._days(10 * _MONTH_DAYS), self._days(_MONTH_DAYS))
        yield from _compared("ten months of houses, over one", long, short, time="wall_s", memory="peak_mb")

    def simulate(self) -> Iterator[Figure]:
        regulation = ("regulation", "--controller=bogd-plus")
        yield from self._over_earlier(Workload(1000, 1500, in_memory=True, flags=regulation))
        yield from self._over_earlier(Workload(1000, 1500, in_memory=True))
        yield from self._over_earlier(Workload(1_000_000, 10, HUB_SIZE, in_memory=True))

    def run(self) -> Iterator[Figure]:
        yield from self._over_earlier(Workload(1000, 30))
        yield from self._over_earlier(Workload(100_000, 20, HUB_SIZE))

    def lone(self) -> Iterator[Figure]:
        checkouts, what = (CURRENT, self._earlier), f"a process with one agent, over {self._earlier.name}"
        starts = [self._timed(f"one agent online, {one.name}", lone_agent_online_s, one) for one in checkouts]
        yield _ratio(f"{what}: start to online", *self._alternate(*starts, repeats=3 * self._repeats))
        runs = self._alternate(*(Workload(1, 50, checkout=one) for one in checkouts), repeats=1)
        yield _ratio(f"{what}: memory", *([run.peak_mb["agents"]] for (run,) in runs))

    def houses(self) -> Iterator[Figure]:
        ours = {"the models": models_hour_s, "all of simulate": simulate_hour_s}
        gridlabd_ms, *times_ms = self._alternate(
            self._timed("an hour of 1,000 houses, GridLAB-D", gridlabd_hour_s, 1000),
            *(
                self._timed(f"an hour of {houses:,} houses, {what}", _apart, hour_s, houses)
                for what, hour_s in ours.items()
                for houses in (1000, 10_000)
            ),
        )
        for what, small_ms, large_ms in zip(ours, times_ms[::2], times_ms[1::2], strict=True):
            yield _ratio(f"GridLAB-D on 1,000 houses, over {what}", gridlabd_ms, small_ms)
            yield _ratio(f"ten times the houses: {what}", large_ms, small_ms)

    def helics(self) -> Iterator[Figure]:
        helics = self._timed("HELICS, 1,000", _median_round_s, helics_rounds_ms, 1000, 20)
        runs, helics_ms = self._alternate(Workload(1000, 50), helics)
        yield _ratio("a round of 1,000 in HELICS, over ours", helics_ms, _each(runs, "round_ms"))

    def decision(self) -> Iterator[Figure]:
        (times_ms,) = self._alternate(partial(_apart, decision_ms, 1000))
        for way in ("built_each_round", "compiled_once"):
            ratios = [one[way] / one["closed_form"] for one in times_ms]
            yield Figure(f"a bOGD decision at 1,000 in CVXPY, {way.replace('_', ' ')}, over ours", ratios)

    def long(self) -> Iterator[Figure]:
        short, long = self._alternate(Workload(100, 1000), Workload(100, 10_000), repeats=1)
        yield _ratio(
            "a round of a ten times longer run", *(_each(one, "whole_round_ms") for one in (long, short))
        )
        yield Figure("memory at round 10,000, over that at round 1,000", _each(long, "memory_growth"))

    def drops(self) -> Iterator[Figure]:
        lossy, clean = self._alternate(Workload(1000, 50, flags=("--drop=0.3",)), Workload(1000, 50))
        yield from _compared(
            "1,000 agents with 30% drops, over a clean run", lossy, clean, time="whole_round_ms"
        )

    def stepping(self) -> Iterator[Figure]:
        for scenario in ("paper", "regulation", "summer", "winter", "water-heaters", "neighbourhood"):
            (steps,) = self._alternate(partial(_apart, reset_in_steps, scenario))
            yield Figure(f"a Gymnasium reset of {scenario}, over a step", steps)
        yield Figure(
            "five times the rounds under a long delay", *self._alternate(partial(_apart, delayed_growth))
        )

    def paced(self) -> Iterator[Figure]:
        yield from self._in_real_time(Workload(self._scaled(10_000), 150, flags=("--set=run.round_s=2",)))

    def field_paced(self) -> Iterator[Figure]:
        # So that no process needs more than 20,000 open files.
        spread = ("--broker=embedded", "--broker-nodes=3", "--processes=3")
        yield from self._in_real_time(Workload(self._scaled(50_000), 60, flags=("field", *spread)))

    def crowd(self) -> Iterator[Figure]:
        yield from _fields("50,000 connections on three nodes", _apart(cluster.crowd, 50_000))

    def failover(self) -> Iterator[Figure]:
        for victim in cluster.VICTIMS:
            yield from _fields(f"3,000 agents, killing {victim}", _apart(cluster.failover, 3000, victim))

    @cached_property
    def _earlier(self) -> Checkout:
        return self._check_out_earlier()

    def _scaled(self, size: int) -> int:
        return max(round(size * self._scale), 2)

    def _in_real_time(self, work: Workload) -> Iterator[Figure]:
        (runs,) = self._alternate(replace(work, flags=(*work.flags, "--speed=1")), repeats=1)
        what = f"{work}, in real time for {work.rounds} rounds of 2 s"
        yield Figure(f"{what}: missed deadlines", _each(runs, "missed_deadlines"), "")
        yield Figure(f"{what}: lost or late messages", _each(runs, "lost_or_late"), "")
        yield Figure(f"{what}: from one round to the next", _each(runs, "whole_round_ms"), "ms")

    def _days(self, days: int, checkout: Checkout = CURRENT) -> Callable[[], Finished]:
        """The month's scenario with 1,000 houses. An earlier commit runs it on its own steps of 4 s."""
        arguments = ["simulate", str(self._month), "--agents=1000"]
        arguments.append(f"--set=run.duration_s={self._scaled(24 * days)}h")
        if checkout == CURRENT:
            arguments.append(f"--set=fleet.step_s={load_scenario('programme').fleet.step_s}")
        return self._command(checkout, arguments, "summary.json")

    def _command(self, checkout: Checkout, arguments: list[str], result_file: str) -> Callable[[], Finished]:
        def run() -> Finished:
            finished, name = (
                finish(checkout, arguments, result_file),
                f"{' '.join(arguments)}, {checkout.name}",
            )
            print(f"  {name}: {finished.wall_s:.1f} s, {finished.peak_mb:.0f} MB", file=sys.stderr)
            self.times_ms[name].append(finished.wall_s * 1000)
            return finished

        return run

    def _over_earlier(self, work: Workload) -> Iterator[Figure]:
        now, then = self._alternate(work, replace(work, checkout=self._earlier))
        aspects = _ROUND_TIMES | {"start": "start_s", "memory": "total_mb"}
        yield from _compared(f"{work}, over {self._earlier.name}", now, then, **aspects)

    def _alternate(self, *ways: Workload | Callable[[], Any], repeats: int | None = None) -> list[list[Any]]:
        """The results of each way. Every other repeat takes the ways backwards."""
        results: list[list[Any]] = [[] for _ in ways]
        for repeat in range(repeats or self._repeats):
            for way, own in list(zip(ways, results, strict=True))[:: -1 if repeat % 2 else 1]:
                own.append(self._run(way) if isinstance(way, Workload) else way())
        return results

    def _run(self, work: Workload) -> Measured:
        run = measure(work)
        print(f"  {work}: {run.round_ms:,.2f} ms", file=sys.stderr)
        self.runs[str(work)].append(run)
        return run

    def _timed(self, name: str, seconds: Callable[..., float], *arguments: object) -> Callable[[], float]:
        def milliseconds() -> float:
            time_ms = seconds(*arguments) * 1000
            self.times_ms[name].append(time_ms)
            return time_ms

        return milliseconds

    def _floor(self, agents: int, rounds: int) -> Callable[[], float]:
        return self._timed(f"floor, {agents:,}", _median_round_s, floor_rounds_ms, agents, rounds)


def _apart(work: Callable[..., T], *arguments: object) -> T:
    """In a fresh process, so that no measurement inherits another's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def _median_round_s(rounds_ms: Callable[[int, int, int], list[float]], agents: int, rounds: int) -> float:
    return median(_apart(rounds_ms, agents, 1 + rounds, PROCESSES)[1:]) / 1000


def _each(runs: Sequence[Measured | Finished], field: str) -> list[float]:
    return list(map(attrgetter(field), runs))


def _ratio(work: str, above: Sequence[float], below: Sequence[float]) -> Figure:
    return Figure(work, [one / other for one, other in zip(above, below, strict=True)])


def _compared(
    work: str, above: Sequence[Measured | Finished], below: Sequence[Measured | Finished], **fields: str
) -> Iterator[Figure]:
    for aspect, field in fields.items():
        yield _ratio(f"{work}: {aspect}", _each(above, field), _each(below, field))


def _fields(work: str, outcome: object) -> Iterator[Figure]:
    for name, value in vars(outcome).items():
        yield Figure(f"{work}: {name}", [float(value)], "")
