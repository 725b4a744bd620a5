"""A run's calendar: what the site's clock and date show at any time into the run."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from fleet_core.arrays import Floats

_EPOCH = datetime(1970, 1, 1)
DAY_S = 86400.0


@dataclass(frozen=True)
class RunCalendar:
    """Converts between seconds into the run and wall time, which counts by the site's clock from 1970."""

    first_day: date
    time_of_day_s: float
    clock_changes_s: tuple[tuple[float, float], ...] = ()
    """Pairs of a time into the run, and how far the clocks then go forward."""

    @property
    def start_wall_s(self) -> float:
        return midnight_wall_s(self.first_day) + self.time_of_day_s

    def wall_s(self, elapsed_s: Floats) -> Floats:
        wall_s: Floats = self.start_wall_s + elapsed_s
        for at_s, by_s in self.clock_changes_s:
            wall_s = wall_s + by_s * (at_s <= elapsed_s + 1e-6)
        return wall_s

    def elapsed_s(self, wall_s: float) -> list[float]:
        """When the clock shows this time: never in an hour that it skips, twice in one that it repeats."""
        shifts_s = np.cumsum([0.0, *(by_s for _, by_s in sorted(self.clock_changes_s))])
        candidates_s = np.unique(wall_s - self.start_wall_s - shifts_s)
        found_s: list[float] = candidates_s[np.abs(self.wall_s(candidates_s) - wall_s) < 1e-3].tolist()
        return found_s

    def moment(self, elapsed_s: float) -> datetime:
        return moment_of(self.wall_s(np.array([elapsed_s])).item())

    def timestamp(self, elapsed_s: float, with_fraction: bool = False) -> str:
        """In ISO 8601, without a zone."""
        return self.moment(elapsed_s).isoformat(timespec="milliseconds" if with_fraction else "seconds")


def midnight_wall_s(day: date) -> float:
    return (day - _EPOCH.date()).days * DAY_S


def moment_of(wall_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=round(wall_s, 3))


def day_text(moment: datetime) -> str:
    """Such as "Tue 22 Jul"."""
    return f"{moment:%a} {moment.day} {moment:%b}"


def moment_text(moment: datetime) -> str:
    """Such as "Tue 22 Jul 2025, 16:00"."""
    return f"{day_text(moment)} {moment:%Y, %H:%M}" + (f":{moment:%S}" if moment.second else "")
