"""Clean copies of the values that a run read, which its readers take back bit for bit."""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from fleet_core.loads.schedule import SCHEDULE
from load_agent.fleet_table import FleetTable
from thermofleet.inputs.signal.reader import SignalSeries
from thermofleet.inputs.weather.reader import WeatherSeries

INPUTS = "inputs"


def keep(folder: Path, name: str, lines: Iterable[str]) -> str:
    """Write a new file under `folder`, and return its relative path. The user's own may lie there."""
    (folder / INPUTS).mkdir(exist_ok=True)
    stem, _, suffix = name.partition(".")
    for number in itertools.count(2):
        with suppress(FileExistsError), (folder / INPUTS / name).open("x", encoding="utf-8") as file:
            file.writelines(f"{line.encode(errors='replace').decode()}\n" for line in lines)
            break
        name = f"{stem}-{number}.{suffix}"
    return f"{INPUTS}/{name}"


def signal_lines(series: SignalSeries) -> Iterator[str]:
    yield f"time_s,{series.meaning}"
    for place, value in enumerate(series.values.tolist()):
        yield f"{round(place * series.step_s, 6)!r},{value!r}"


def weather_lines(series: WeatherSeries) -> Iterator[str]:
    yield ",".join(["time_s", *series.columns])
    for row in np.column_stack([series.times_s, *series.columns.values()]).tolist():
        yield ",".join(map(repr, row))


def fleet_lines(loads: FleetTable, count: int) -> Iterator[str]:
    """Drawn values stay empty, so that another seed draws them anew. Copies of rows are left out too."""
    ids = loads.ids_of(range(loads.row_count or count))
    texts = {"id": ids} | ({} if loads.kinds is None else {"kind": loads.kinds})
    schedules = {} if loads.schedules is None else {SCHEDULE: loads.schedules}
    numbers = (
        ["" if math.isnan(one) else repr(one) for one in column.tolist()] for column in loads.columns.values()
    )
    yield ",".join([*texts, *loads.columns, *schedules])
    yield from map(",".join, zip(*texts.values(), *numbers, *schedules.values(), strict=True))
