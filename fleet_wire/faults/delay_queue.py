"""Messages that a delay holds back, kept so that a round's cost does not grow with their number."""

from typing import Generic

import numpy as np

from fleet_core.arrays import Bools, Ints
from fleet_wire.protocol.tally import BatchT


class DelayQueue(Generic[BatchT]):
    """Holds messages until the round in which they are due.

    They lie in a few runs, oldest first, each sorted by due round, so those due are a slice off the
    front of each. Runs of like length are merged, which copies a message O(log n) times in all.
    """

    def __init__(self, empty: BatchT) -> None:
        self._empty = (empty, np.zeros(0, dtype=np.int64), np.zeros(0, dtype=bool))
        self._runs: list[tuple[BatchT, Ints, Bools]] = []

    def __len__(self) -> int:
        return sum(len(due_round) for _, due_round, _ in self._runs) if self._runs else 0

    def add(self, messages: BatchT, due_round: Ints, doubled: Bools) -> None:
        """`doubled` marks those that will land twice."""
        merging, count = [(messages, due_round, doubled)], len(due_round)
        if not count:
            return
        while self._runs and len(self._runs[-1][1]) <= count:
            merging.insert(0, self._runs.pop())
            count += len(merging[0][1])
        messages, due_round, doubled = self._joined(merging)
        order = np.argsort(due_round, kind="stable")
        self._runs.append((messages.take(order), due_round[order], doubled[order]))

    def pop_due(self, round_number: int) -> tuple[BatchT, Ints, Bools]:
        due, left = [], []
        for run in self._runs:
            messages, due_round, doubled = run
            cut = int(due_round.searchsorted(round_number, "right"))
            if cut:
                due.append((messages.take(slice(cut)), due_round[:cut], doubled[:cut]))
                run = (messages.take(slice(cut, None)), due_round[cut:], doubled[cut:])
            if len(run[1]):
                left.append(run)
        self._runs = left
        return self._joined(due)

    def contents(self) -> tuple[BatchT, Ints, Bools]:
        return self._joined(self._runs)

    def _joined(self, runs: list[tuple[BatchT, Ints, Bools]]) -> tuple[BatchT, Ints, Bools]:
        batches, due_rounds, doubled = zip(self._empty, *runs, strict=True)
        return batches[0].join(batches), np.concatenate(due_rounds), np.concatenate(doubled)
