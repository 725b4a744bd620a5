"""Measure a `thermofleet run` or `simulate` from outside, by its network.csv, so that any commit will do."""

import csv
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.checkout import CURRENT, THERMOFLEET, Checkout

PROCESSES = 2
# The run is interrupted well before its end, so that its processes are still there to be measured.
_SPARE_ROUNDS = 2000
_LOOK_EVERY_S = 0.01


@dataclass(frozen=True)
class Workload:
    """What to run. Its first round comes before `rounds`, and counts as a part of the start."""

    loads: int
    rounds: int
    hub_size: int = 1
    in_memory: bool = False
    flags: tuple[str, ...] = ()
    checkout: Checkout = CURRENT

    def command(self) -> list[str]:
        wire = ("run", "--broker=mosquitto", f"--processes={min(PROCESSES, self.loads)}")
        size = (f"--agents={self.loads}", f"--hub-size={self.hub_size}")
        rounds = f"--rounds={self.rounds + _SPARE_ROUNDS}"
        return [*THERMOFLEET, *(("simulate",) if self.in_memory else wire), *self.flags, *size, rounds]

    def __str__(self) -> str:
        place = "in memory" if self.in_memory else "behind hubs" if self.hub_size > 1 else "connected"
        commit = () if self.checkout == CURRENT else (f"at {self.checkout.name}",)
        return " ".join([f"{self.loads:,} {place}", *self.flags, *commit])


@dataclass(frozen=True)
class Measured:
    """The times and the memory of one run."""

    start_s: float
    """From the start of the command to the end of its first round."""
    round_ms: float
    """The median, from a round's opening until the controller has learnt from it."""
    p99_ms: float
    whole_round_ms: float
    """The mean time from one round to the next, which includes scoring and files."""
    cpu_ms_a_round: dict[str, float]
    peak_mb: dict[str, float]
    """Each part's highest resident memory."""
    memory_growth: float
    """All parts' resident memory after the last round, over that after a tenth of the rounds."""
    missed_deadlines: int
    lost_or_late: int

    @property
    def total_mb(self) -> float:
        return sum(self.peak_mb.values())


@dataclass(frozen=True)
class _Moment:
    rounds: int
    time_s: float
    cpu_s: Counter[str]
    resident_mb: float
    peak_mb: Counter[str]


def measure(work: Workload) -> Measured:
    with TemporaryDirectory() as scratch, Path(scratch, "log").open("w+") as log:
        table, began_s = Path(scratch, "out", "network.csv"), time.perf_counter()
        command, environment = [*work.command(), f"--out={table.parent}"], work.checkout.environment()
        with subprocess.Popen(command, env=environment, stdout=log, stderr=log) as process:
            try:
                moments = _watch(process, table, (1, 1 + work.rounds // 10, 1 + work.rounds))
            finally:
                process.send_signal(signal.SIGINT)
        if moments is None:
            log.seek(0)
            raise RuntimeError(f"the run of {work} ended early: {log.read()[-500:].strip()}")
        with table.open() as lines:
            rows = list(csv.DictReader(lines))[1 : 1 + work.rounds]
    first, early, last = moments
    times_ms, ms_a_round = [float(row["round_ms"]) for row in rows], 1000 / (last.rounds - first.rounds)
    return Measured(
        start_s=first.time_s - began_s,
        round_ms=float(np.median(times_ms)),
        p99_ms=float(np.percentile(times_ms, 99)),
        whole_round_ms=(last.time_s - first.time_s) * ms_a_round,
        cpu_ms_a_round={part: (cpu_s - first.cpu_s[part]) * ms_a_round for part, cpu_s in last.cpu_s.items()},
        peak_mb=dict(last.peak_mb),
        memory_growth=last.resident_mb / early.resident_mb,
        missed_deadlines=sum(int(row["missed_deadline"]) for row in rows),
        lost_or_late=sum(
            int(row[f"{way}_sent"]) - int(row[f"{way}_dropped"]) - int(row[f"{way}_delivered"])
            for row in rows
            for way in ("commands", "reports")
        ),
    )


def _watch(process: subprocess.Popen[bytes], table: Path, marks: Sequence[int]) -> list[_Moment] | None:
    """The moments at which the table reached these numbers of rounds. None if the process ended first."""
    moments, read_bytes, rounds = [], 0, -1
    for mark in marks:
        while rounds < mark:
            if process.poll() is not None:
                return None
            time.sleep(_LOOK_EVERY_S)
            if table.exists() and table.stat().st_size > read_bytes:
                with table.open("rb") as file:
                    file.seek(read_bytes)
                    rounds, read_bytes = rounds + file.read().count(b"\n"), file.tell()
        moments.append(_moment(psutil.Process(process.pid), rounds))
    return moments


def _moment(aggregator: psutil.Process, rounds: int) -> _Moment:
    time_s, cpu_s, most_mb, resident_mb = time.perf_counter(), Counter(), Counter(), 0.0
    for process in (aggregator, *aggregator.children(recursive=True)):
        part = (
            "aggregator" if process is aggregator else "agents" if "agents" in process.cmdline() else "broker"
        )
        cpu_s[part] += sum(process.cpu_times()[:2])
        most_mb[part] += peak_mb(process)
        resident_mb += process.memory_info().rss / 1e6
    return _Moment(rounds, time_s, cpu_s, resident_mb, most_mb)


def peak_mb(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss / 1e6
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
