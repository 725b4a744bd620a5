"""A user's own loads, and the copies by which a few of them stand for a fleet of any size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fleet_core.arrays import Bools, Floats, Ints, Keys
from fleet_core.loads.kind import EmulatedKind
from fleet_core.loads.lottery import DECIMALS, CopyChanges, Lottery

COPY_MARK = "_copy"
# A spread of 0.1 moves a copy's temperatures by up to 1 °C, as it moves its sizes by up to a tenth.
_SPREAD_C = 10.0
_TEMPERATURES = ("desired_c", "min_c", "max_c", "mains_c", "room_c")
# Values that must keep their proportions take one factor.
_SCALED_WITH = {"cooling_kw": "rated_kw", "capacity_kw": "rated_kw"} | dict.fromkeys(
    ("gain_cos1_kw", "gain_sin1_kw", "gain_cos2_kw", "gain_sin2_kw"), "internal_gain_kw"
)


@dataclass(frozen=True)
class FleetTable:
    """A user's own loads. `columns` holds `info` fields and the scenario's ranges; NaN means "draw it".

    Loads past its last row are copies of its rows, in turn.
    """

    ids: Sequence[str] | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    kinds: Sequence[str] | None = None
    """An empty label leaves a load's kind to the scenario, and an empty text its schedule."""
    schedules: Sequence[str] | None = None

    @property
    def row_count(self) -> int:
        """0 for a table that gives nothing."""
        given = (self.ids, self.kinds, self.schedules, *self.columns.values())
        return next((len(column) for column in given if column is not None), 0)

    def rows_of(self, numbers: Ints) -> Ints:
        """The row that each of these loads is, or is a copy of."""
        return numbers % self.row_count if self.row_count else numbers

    def ids_of(self, numbers: Sequence[int]) -> list[str]:
        if not (rows := self.row_count):
            return [f"load-{number}" for number in numbers]
        ids = [f"load-{at % rows}" if self.ids is None else self.ids[at % rows] for at in numbers]
        # Shortened, so that a copy's id stays within the 64 characters of any id.
        return [
            name if at < rows else f"{name[:50]}{COPY_MARK}{at}"
            for name, at in zip(ids, numbers, strict=True)
        ]

    def lottery(
        self, kind: EmulatedKind, seed: int, numbers: Ints, keys: Keys, spread: float | None
    ) -> Lottery:
        """The values that the table gives these loads, with those of copies varied by `spread`."""
        if not self.row_count:
            return Lottery(seed, keys, {})
        rows, is_copy = self.rows_of(numbers), numbers >= self.row_count
        schedules = None if self.schedules is None else [self.schedules[row] for row in rows.tolist()]
        given = Lottery(seed, keys, {name: column[rows] for name, column in self.columns.items()}, schedules)
        return _varied(given, kind, is_copy, spread or 0.0) if is_copy.any() else given


def _varied(given: Lottery, kind: EmulatedKind, is_copy: Bools, spread: float) -> Lottery:
    def change(name: str) -> Floats:
        return given.drawn(f"copy/{_SCALED_WITH.get(name, name)}", (-spread, spread))

    warmer_c, columns = change("temperature") * _SPREAD_C * is_copy, {}
    for name, column in given.columns.items():
        varied = column + warmer_c if name in _TEMPERATURES else column * (1 + change(name))
        varied = varied.round(DECIMALS).clip(*kind.limits.get(name, (-np.inf, np.inf)))
        columns[name] = np.where(is_copy & (spread > 0), varied, column)
    return replace(given, columns=columns, copies=CopyChanges(is_copy, warmer_c.round(DECIMALS)))
