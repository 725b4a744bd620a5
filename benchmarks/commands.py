"""Time a whole `thermofleet` command, from its start until its files are written, at any commit."""

import json
import os
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from benchmarks.checkout import THERMOFLEET, Checkout
from benchmarks.fleet import peak_mb

_LOOK_EVERY_S = 0.02


@dataclass(frozen=True)
class Finished:
    """What a command cost, and what it found."""

    wall_s: float
    cpu_s: float
    """With that of its workers."""
    peak_mb: float
    """Without that of its workers."""
    found: dict[str, Any]


def finish(checkout: Checkout, arguments: Sequence[str], result_file: str) -> Finished:
    """`result_file` is the JSON file in the command's folder that holds what it found."""
    with TemporaryDirectory() as scratch, Path(scratch, "log").open("w+") as log:
        out, most_mb = Path(scratch, "out"), 0.0
        command = [*THERMOFLEET, *arguments, f"--out={out}"]
        began_s, before = time.perf_counter(), os.times()
        with subprocess.Popen(command, env=checkout.environment(), stdout=log, stderr=log) as process:
            watched = psutil.Process(process.pid)
            while process.poll() is None:
                # A process that has just ended has no memory to read.
                with suppress(psutil.Error, OSError, IndexError):
                    most_mb = max(most_mb, peak_mb(watched))
                time.sleep(_LOOK_EVERY_S)
        wall_s, after = time.perf_counter() - began_s, os.times()
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{' '.join(arguments)} failed: {log.read()[-500:].strip()}")
        cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
        return Finished(wall_s, cpu_s, most_mb, json.loads((out / result_file).read_text()))
