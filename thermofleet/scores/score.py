"""What describes one score, so that every view of a run can show it."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import Flag, auto
from typing import Any, Literal


class Shown(Flag):
    """Where a score appears, besides summary.json and the tables of a report, which list them all."""

    TABLES_ONLY = 0
    TERMINAL = auto()
    TILE = auto()
    """At the top of the report and of the dashboard."""
    METRIC = auto()
    COMPARE = auto()
    EVERYWHERE = TERMINAL | TILE | METRIC | COMPARE


@dataclass(frozen=True)
class Score:
    """One score of a run, or of each peak event."""

    path: str
    """Its field in summary.json, or in one of its events. Dots lead into nested fields."""
    label: str
    unit: str
    """A score in "%" is stored as a share of 1."""
    form: str
    """A format specification for the number, such as ",.1f"."""
    better: Literal["lower", "higher"] | None
    shown: Shown = Shown.EVERYWHERE
    _: KW_ONLY
    compute: Callable[..., float | None] | None = None
    """Takes (rounds, scenario), or (rounds, event, scenario) for an event. `rounds` has the columns of
    rounds.csv, and may have no rows. Scores that are computed together in another module leave this out."""
    note: str = ""
    """A few words that follow the value, in the terminal and on a tile."""
    meaning: str = ""
    """A sentence for its Prometheus metric. The default is the label."""
    is_cost: bool = False
    """Whether it is paid by the loads or their owners. `compare` gives such scores their own table."""
    is_counter: bool = False
    """Whether it never falls during a run, even in the dashboard of an endless one."""

    @property
    def name(self) -> str:
        """Its column in a study's CSV files, and its metric's name after the prefix."""
        return self.path.replace(".", "_")

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit not in ("", "×") else self.label

    @property
    def scale(self) -> float:
        return 100.0 if self.unit == "%" else 1.0

    @property
    def direction(self) -> str:
        return f"{self.better.capitalize()} is better." if self.better else ""

    def value(self, fields: Mapping[str, Any]) -> Any:
        """None where the run did not measure it."""
        return value_at(fields, self.path)

    def text(self, fields: Mapping[str, Any]) -> str:
        """The value with its unit."""
        if (value := self.value(fields)) is None:
            return "n/a"
        gap = "" if self.unit in ("", "%", "×") else " "
        return f"{value * self.scale:{self.form}}{gap}{self.unit}"


def value_at(fields: Mapping[str, Any], path: str) -> Any:
    value: Any = fields
    for key in path.split("."):
        value = value.get(key) if isinstance(value, Mapping) else None
    return value
