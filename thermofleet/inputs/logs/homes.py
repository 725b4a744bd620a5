"""Which files belong to which home.

- A folder is one home, unless its files overlap in time or name different thermostats.
- Each folder within it is looked at in the same way, but those of years and months count as their parent.
- Files that are named one by one are a home each, unless their names differ only in dates.
- A file of power without indoor temperatures is the meter of the home beside it.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fleet_core.errors import BadInputError
from thermofleet.inputs.logs.readings import Readings

MAX_FILES = 100_000
_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".zip", ".gz")
_NEST_FILE = re.compile(r".*hvac.?runtime.*\.jsonl", re.IGNORECASE)
_NO_LOG = re.compile(r"[.~_]|(readme|licen[cs]e)\b", re.IGNORECASE)
_DATE = r"(?<!\d)(19|20)\d\d([-_.]?[01]\d([-_.]?[0-3]\d)?)(?!\d)"
_PERIOD = re.compile(rf"(19|20)\d\d|{_DATE}")


@dataclass(frozen=True)
class LogFile:
    """A file, and the folder that it shares with the other files of its home."""

    path: Path
    folder: Path
    named_by_user: bool


@dataclass(frozen=True)
class FilePart:
    """What a file holds of one device, in outline."""

    file: LogFile
    device: str | None
    span_s: tuple[float, float] | None
    """Of its indoor temperatures. None for a meter."""

    @classmethod
    def of(cls, file: LogFile, readings: Readings) -> "FilePart":
        if (indoors := readings.quantities.get("indoor_c")) is None:
            return cls(file, readings.device, None)
        return cls(file, readings.device, (float(np.min(indoors.clock_s)), float(np.max(indoors.clock_s))))


@dataclass
class HomeFiles:
    """The parts of files that make up one home's log."""

    parts: list[FilePart] = field(default_factory=list)

    @property
    def devices(self) -> set[str]:
        return {part.device for part in self.parts if part.device}

    @property
    def source(self) -> str:
        """For the user's own eyes."""
        files = list(dict.fromkeys(part.file for part in self.parts))
        return f"{files[0].path}" + f" and {len(files) - 1} more" * (len(files) > 1)

    def overlaps(self, other: "HomeFiles") -> bool:
        """For most of either's time: downloads of one thermostat often share a few days."""
        own, others = ([part.span_s for part in home.parts if part.span_s] for home in (self, other))
        shared_s = sum(max(min(a[1], b[1]) - max(a[0], b[0]), 0) for a in own for b in others)
        return shared_s > min(sum(end - start for start, end in spans) for spans in (own, others)) / 2


def find_files(logs: Sequence[Path], but: Path | None = None) -> list[LogFile]:
    """In the order given, and by name within a folder. `but` is a file that is no log."""
    files: dict[Path, LogFile] = {}
    for log in logs:
        if not os.path.exists(log):  # noqa: PTH110 (Path.exists raises for a name that is too long.)
            raise BadInputError(f"there is no file or folder {log}: check the path")
        found = list(_files_under(log)) if log.is_dir() else [LogFile(log, _home_folder(log.parent), True)]
        if not found:
            raise BadInputError(f"{log} holds no logs: name a folder of CSV, xlsx or HvacRuntime.jsonl files")
        for file in found:
            files.setdefault(file.path.resolve(), file)
    return [file for path, file in files.items() if but is None or path != but.resolve() or len(files) == 1]


def _files_under(top: Path) -> Iterator[LogFile]:
    seen, visited = 0, set[Path]()
    for folder, folders, names in os.walk(top, followlinks=True):
        # A link may lead back to a folder above it.
        visited.add(Path(folder).resolve())
        folders[:] = [name for name in folders if Path(folder, name).resolve() not in visited]
        folders[:] = sorted((name for name in folders if not _NO_LOG.match(name)), key=_in_natural_order)
        if (seen := seen + len(names)) > MAX_FILES:
            raise BadInputError(f"{top} holds over {MAX_FILES:,} files: name the folder of the logs alone")
        # The results of an earlier fit are no logs, and nor is the rest of a Takeout.
        if "fit.json" in names:
            names = [name for name in names if name != "fleet.csv"]
        logs = [name for name in names if _NEST_FILE.fullmatch(name)]
        logs = logs or [
            name for name in names if name.lower().endswith(_SUFFIXES) and not _NO_LOG.match(name)
        ]
        for name in sorted(logs, key=_in_natural_order):
            yield LogFile(Path(folder, name), _home_folder(Path(folder)), False)


def _in_natural_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def _home_folder(folder: Path) -> Path:
    if re.fullmatch(r"[01]?\d", folder.name) and _PERIOD.fullmatch(folder.parent.name):
        folder = folder.parent
    return folder.parent if _PERIOD.fullmatch(folder.name) else folder


def group_homes(parts: Sequence[FilePart]) -> tuple[list[HomeFiles], list[FilePart]]:
    """The homes, and the meters of which it is not clear whose they are."""
    in_folder = defaultdict(list)
    for part in parts:
        in_folder[part.file.folder].append(part)
    homes, strays = [], []
    for own in in_folder.values():
        found = _homes_of_a_folder([part for part in own if part.span_s])
        for meter in (part for part in own if not part.span_s):
            owners = [home for home in found if meter.device in home.devices]
            owners = owners or [home for home in found if not (meter.device and home.devices)]
            if len(owners) == 1:
                owners[0].parts.append(meter)
            else:
                strays.append(meter)
        homes += found
    return homes, strays


def _homes_of_a_folder(parts: list[FilePart]) -> list[HomeFiles]:
    series = defaultdict[tuple[str, str | None], HomeFiles](HomeFiles)
    for part in parts:
        series[re.sub(_DATE, "", part.file.path.stem), part.device].parts.append(part)
    whole, each = HomeFiles(parts), list(series.values())
    if (
        parts
        and len(whole.devices) < 2
        and not any(part.file.named_by_user for part in parts)
        and not any(one.overlaps(other) for place, one in enumerate(each) for other in each[:place])
    ):
        return [whole]
    homes: list[HomeFiles] = []
    for one in each:
        if same := next(
            (home for home in homes if home.devices & one.devices and not home.overlaps(one)), None
        ):
            same.parts += one.parts
        else:
            homes.append(one)
    return homes
