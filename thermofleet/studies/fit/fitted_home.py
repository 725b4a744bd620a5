"""What the fit of one home hands back. The process that gathers these needs no scipy."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fleet_core.arrays import Floats

House = dict[str, float]
"""By the fleet file's columns."""


class Course(NamedTuple):
    """Held-out days for the page. Each pair of columns is the logged value and the emulated one."""

    days: Floats
    """Each row's time, counted in held-out days."""
    indoor_c: Floats
    daily_run_h: Floats


@dataclass
class FittedHome:
    """Filled as far as the fit got. Nothing in it but `private_detail` quotes the log or its file's name."""

    left_out: str | None = None
    """The reason, if it is not in the fleet."""
    private_detail: str | None = None
    notes: list[str] = field(default_factory=list)
    kind: str | None = None
    facts: dict[str, float | str] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)
    house: House = field(default_factory=dict)
    schedule: list[tuple[float, float]] = field(default_factory=list)
    course: Course | None = None
