"""Messages that have come off the wire and wait for their round."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

import numpy as np

from fleet_core.arrays import Ints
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
    """Holds valid messages by round, and counts the invalid ones. A row starts with its load."""

    def __init__(
        self, from_rows: Callable[[Sequence[Sequence[float]]], BatchT], in_order: bool = False
    ) -> None:
        """With `in_order`, one sender's messages of a round come out in the order in which they arrived."""
        self._from_rows, self._in_order = from_rows, in_order
        self._rows: defaultdict[int, list[Sequence[float]]] = defaultdict(list)
        self._batches: defaultdict[int, list[BatchT]] = defaultdict(list)
        self._senders: defaultdict[int, set[float]] = defaultdict(set)
        self._invalid = self._strays = self._until_wake = 0
        self._last_invalid_topic = ""
        self.size = 0
        """The valid messages that wait. Each row of a hub's counts as one."""
        self.wake: Callable[[], None] = lambda: None

    def add_row(self, round_number: int, row: Sequence[float]) -> None:
        self._rows[round_number].append(row)
        self._senders[round_number].add(row[0])
        self.size += 1
        self._until_wake -= 1
        if not self._until_wake:
            self.wake()

    def add_rows(self, round_number: int, rows: Sequence[Sequence[float]]) -> None:
        """The rows of one sender's message."""
        self._rows[round_number] += rows
        self._senders[round_number].add(rows[0][0])
        self.size += len(rows)
        self._count_down(len(rows))

    def add_batch(self, round_number: int, batch: BatchT) -> None:
        self._batches[round_number].append(batch)
        self._senders[round_number].update(batch.load[:1].tolist())
        self.size += len(batch)
        self._count_down(len(batch))

    def discard(self, topic: str) -> None:
        """Count a message that is not valid."""
        self._invalid += 1
        self._last_invalid_topic = topic
        self._count_down(1)

    def holds(self, round_number: int, expected: Expected) -> bool:
        """Whether the expected messages have all arrived. If not, `wake` is called when they may have."""
        arrived = (self._count(round_number), self.count_older(round_number), self._invalid)
        self._until_wake = sum(
            max(wanted - count, 0) for wanted, count in zip(expected, arrived, strict=True)
        )
        return not self._until_wake

    def progress(self, round_number: int, expected: Expected) -> int:
        """How many senders have been heard. Garbage, copies and unexpected old messages do not count."""
        older = sum(len(senders) for number, senders in self._senders.items() if number < round_number)
        return len(self._senders.get(round_number, ())) + min(older, expected.older)

    def count_older(self, round_number: int) -> int:
        return sum(self._count(number) for number in self._senders if number < round_number)

    def loads(self, round_number: int) -> Ints:
        """The load of each of this round's messages."""
        singles = np.array([row[0] for row in self._rows.get(round_number, ())], dtype=np.int64)
        return np.concatenate([singles, *(batch.load for batch in self._batches.get(round_number, ()))])

    def take(self, round_number: int, corrupted: int = 0) -> tuple[BatchT, int]:
        """Remove and return the messages up to this round, with the count of invalid ones.

        `corrupted` is how many of the invalid ones an injected fault garbled.
        """
        due = sorted(number for number in self._senders if number <= round_number)
        rows = self._from_rows([row for number in due for row in self._rows.pop(number, ())])
        batches = [batch for number in due for batch in self._batches.pop(number, ())]
        if not self._in_order:
            # Hubs answer in any order. Sorting their messages here saves sorting all their rows later.
            batches.sort(key=lambda batch: batch.load[:1].tolist())
        arrivals = rows.join([rows, *batches])
        for number in due:
            del self._senders[number]
        invalid, self._invalid = self._invalid, 0
        self.size -= len(arrivals)
        self._note_strays(max(invalid - corrupted, 0))
        return arrivals, invalid

    def clear(self) -> None:
        """Forget the valid messages, which were meant for another run."""
        for held in (self._rows, self._batches, self._senders):
            held.clear()
        self.size = 0

    def _count_down(self, messages: int) -> None:
        self._until_wake -= messages
        if -messages < self._until_wake <= 0:
            self.wake()

    def _count(self, round_number: int) -> int:
        return len(self._rows.get(round_number, ())) + sum(map(len, self._batches.get(round_number, ())))

    def _note_strays(self, count: int) -> None:
        """Log the first stray message and then each power of ten, so that garbage cannot flood the log."""
        before, self._strays = self._strays, self._strays + count
        if count and (not before or len(str(before)) < len(str(self._strays))):
            _log.warning(
                "discarded %s invalid or unexpected messages so far, the last on %r",
                f"{self._strays:,}",
                self._last_invalid_topic[:120],
            )
