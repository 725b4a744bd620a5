"""The loads in the dashboard's grid: their states now, and their past in a fixed amount of memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aggregator.estimation.state_estimate import StateEstimate
from fleet_core.arrays import Bools, Ints
from fleet_core.loads.kinds import KIND_LABELS, described, in_order
from fleet_core.loads.states import State
from thermofleet.report.history import Deadband, LoadHistory
from thermofleet.report.kinds import plural
from thermofleet.results.records import RoundRecord

MOST_CELLS = 1024
SILENT_CODE = len(State)
_STRETCHES = 512
_SAMPLE = np.dtype([("round", "i4"), ("temp_c", "f4"), ("state", "u1"), ("on", "?"), ("desired_c", "f4")])
_UNHEARD = np.array((0, np.nan, 0, False, np.nan), _SAMPLE)
# The first plane keeps each stretch's coldest sample, and the second its hottest.
_SIGNS = np.array([-1, 1], dtype=np.float32)


class LoadGrid:
    """Follows up to `MOST_CELLS` loads, spread evenly over the fleet.

    The past is cut into a fixed number of stretches, and each keeps a load's coldest and hottest sample.
    When all are used, neighbours merge in pairs. If the newer half already covers `most_rounds`, the older
    half is dropped instead.
    """

    def __init__(self, most_rounds: int | None = None, kind_labels: Sequence[str] = KIND_LABELS) -> None:
        self._kind_labels = kind_labels
        self._most_rounds = most_rounds
        self._positions: Ints = np.zeros(0, dtype=np.int64)
        self._fleet_size = 0
        self._deadbands: dict[str, Deadband] = {}
        self._peaks = np.full((2, _STRETCHES, MOST_CELLS), _UNHEARD)
        self._first_round, self._stretch_rounds, self._used = 0, 1, 0
        self._latest = np.zeros(0, _SAMPLE)
        self._is_silent: Bools = np.zeros(0, dtype=bool)

    def add(self, record: RoundRecord, estimate: StateEstimate) -> None:
        if len(record.state) > self._fleet_size:
            self._admit(len(record.state), estimate)
        at, number = self._positions, record.row.round
        sample = np.zeros(len(at), _SAMPLE)
        sample["round"], sample["state"], sample["on"] = number, record.state[at], record.on[at] > 0
        sample["temp_c"] = np.where(estimate.newest.round[at] >= number, estimate.newest.temp_c[at], np.nan)
        sample["desired_c"] = estimate.parameters.desired_c[at]
        self._is_silent = estimate.overdue(number)[at]
        self._latest, self._first_round = sample, self._first_round or number
        while (stretch := (number - self._first_round) // self._stretch_rounds) >= _STRETCHES:
            if self._most_rounds and self._stretch_rounds * _STRETCHES // 2 >= self._most_rounds:
                self._forget_older_half()
            else:
                self._double_stretches()
        self._used = stretch + 1
        for sign, held in zip(_SIGNS, self._peaks[:, stretch, : len(at)], strict=True):
            np.copyto(held, sample, where=_beats(sample, held, sign))

    def cells(self) -> dict[str, Any]:
        """A state's code, or `SILENT_CODE`, for each load whose id is given."""
        codes = np.where(self._is_silent, SILENT_CODE, self._latest["state"])
        on = self._latest["on"].astype(int)
        # In a mixed fleet, loads that do not heat or cool a room are drawn as circles.
        kinds = in_order(band.kind for band in self._deadbands.values())
        circles = [kind for kind in kinds if kind.holder != "room"]
        if len(circles) == len(kinds):
            circles = circles[1:]
        return {
            "ids": list(self._deadbands),
            "codes": codes.tolist(),
            "on": on.tolist(),
            "kinds": [self._kind_labels.index(band.kind.label) for band in self._deadbands.values()],
            "kind_names": [described(label).name for label in self._kind_labels],
            "circle_kinds": [self._kind_labels.index(kind.label) for kind in circles],
            "circle_names": " and ".join(plural(kind).lower() for kind in circles),
            "of": self._fleet_size,
        }

    def history(self, load_id: str, after_round: int = 0) -> LoadHistory | None:
        """Temperatures are those that the load reported."""
        if load_id not in self._deadbands:
            return None
        samples = self._peaks[:, : self._used, list(self._deadbands).index(load_id)].flatten()
        samples = samples[samples["round"] > after_round]
        samples = samples[np.unique(samples["round"], return_index=True)[1]]
        temp_c = samples["temp_c"].astype(np.float64).round(4)
        return LoadHistory(
            self._deadbands[load_id],
            samples["round"],
            temp_c,
            samples["on"],
            samples["state"],
            samples["desired_c"],
        )

    def _admit(self, fleet_size: int, estimate: StateEstimate) -> None:
        joined = fleet_size - self._fleet_size
        count = min(joined, MOST_CELLS - len(self._positions))
        more = self._fleet_size + np.arange(count) * joined // max(count, 1)
        loads = estimate.parameters.take(more)
        temperatures_c = (loads.min_c, loads.desired_c, loads.max_c, loads.tolerance_c)
        kinds = map(described, [self._kind_labels[code] for code in loads.kind], loads.heats().tolist())
        bands = map(Deadband, *(column.tolist() for column in temperatures_c), kinds)
        self._deadbands |= zip(estimate.roster.ids[more], bands, strict=True)
        self._positions, self._fleet_size = np.concatenate([self._positions, more]), fleet_size

    def _double_stretches(self) -> None:
        for sign, plane in zip(_SIGNS, self._peaks, strict=True):
            earlier, later = plane[0::2], plane[1::2]
            plane[: _STRETCHES // 2] = np.where(_beats(later, earlier, sign), later, earlier)
            plane[_STRETCHES // 2 :] = _UNHEARD
        self._stretch_rounds *= 2

    def _forget_older_half(self) -> None:
        half = _STRETCHES // 2
        self._peaks[:, :half], self._peaks[:, half:] = self._peaks[:, half:], _UNHEARD
        self._first_round += half * self._stretch_rounds


def _beats(sample: Any, held: Any, sign: float) -> Any:
    return np.isnan(held["temp_c"]) | (sign * sample["temp_c"] > sign * held["temp_c"])
