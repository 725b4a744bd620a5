"""Messages that have come off the wire and wait for their round."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

import numpy as np

from fleet_wire.faults.channel import Transmission
from fleet_wire.protocol.tally import BatchT

_log = logging.getLogger(__name__)


class Expected(NamedTuple):
    """How many messages a sender put on the wire in a round, so that its receiver need not time out."""

    current: int = 0
    older: int = 0
    corrupted: int = 0

    @classmethod
    def of(cls, sent: Transmission[BatchT], round_number: int) -> "Expected":
        current = int(np.count_nonzero(sent.intact.round == round_number))
        return cls(current, len(sent.intact) - current, len(sent.corrupted))


class Inbox(Generic[BatchT]):
    def __init__(
        self, from_rows: Callable[[Sequence[Sequence[float]]], BatchT], wake: Callable[[], None]
    ) -> None:
        self._from_rows, self._wake = from_rows, wake
        self._rows: defaultdict[int, list[Sequence[float]]] = defaultdict(list)
        self._batches: defaultdict[int, list[BatchT]] = defaultdict(list)
        self._invalid = self._strays = self._wake_at = 0
        self._last_invalid_topic = ""
        self.size = 0

    def add_row(self, round_number: int, row: Sequence[float]) -> None:
        self._rows[round_number].append(row)
        self.size += 1
        if self.size == self._wake_at:
            self._wake()

    def add_batch(self, round_number: int, batch: BatchT) -> None:
        self._batches[round_number].append(batch)
        self.size += len(batch)
        if self.size >= self._wake_at:
            self._wake()

    def discard(self, topic: str) -> None:
        """Count a message that is not valid."""
        self._invalid += 1
        self._last_invalid_topic = topic
        self.size += 1
        if self.size == self._wake_at:
            self._wake()

    def holds(self, round_number: int, expected: Expected) -> bool:
        """If not, the owner is woken once enough more has come."""
        counts = {number: self._count(number) for number in self._rounds_through(round_number)}
        current = counts.pop(round_number, 0)
        arrived = (current, sum(counts.values()), self._invalid)
        missing = sum(max(wanted - count, 0) for wanted, count in zip(expected, arrived, strict=True))
        self._wake_at = self.size + missing
        return not missing

    def take(self, round_number: int, corrupted: int = 0) -> tuple[BatchT, int]:
        """What has come up to this round, and the count of invalid ones, `corrupted` of them on purpose."""
        due = self._rounds_through(round_number)
        rows = self._from_rows([row for number in due for row in self._rows.pop(number, ())])
        arrivals = rows.join([rows, *(batch for number in due for batch in self._batches.pop(number, ()))])
        invalid, self._invalid = self._invalid, 0
        self.size -= len(arrivals) + invalid
        self._note_strays(max(invalid - corrupted, 0))
        return arrivals, invalid

    def clear(self) -> None:
        """Forget the valid messages, which were meant for another run."""
        self._rows.clear()
        self._batches.clear()
        self.size = self._invalid

    def _rounds_through(self, round_number: int) -> list[int]:
        return sorted(number for number in {*self._rows, *self._batches} if number <= round_number)

    def _count(self, round_number: int) -> int:
        return len(self._rows.get(round_number, ())) + sum(map(len, self._batches.get(round_number, ())))

    def _note_strays(self, count: int) -> None:
        """A line for the first, and one more for each power of ten, so that garbage cannot flood the log."""
        before, self._strays = self._strays, self._strays + count
        if count and (not before or len(str(before)) < len(str(self._strays))):
            _log.warning(
                "discarded %s invalid or unexpected messages so far, the last on %r",
                f"{self._strays:,}",
                self._last_invalid_topic[:120],
            )
