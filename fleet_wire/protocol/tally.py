"""Counts of what became of messages. Senders and receivers each count their part of the total."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fleet_core.arrays import Ints
from fleet_wire.protocol.tables import Batch

BatchT = TypeVar("BatchT", bound=Batch)


@dataclass
class Tally:
    """One direction's messages in one round. A row in a hub's message counts as a message."""

    sent: int = 0
    dropped: int = 0
    corrupted: int = 0
    in_flight: int = 0
    delivered: int = 0
    late: int = 0
    duplicate: int = 0
    invalid: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.sent + other.sent,
            self.dropped + other.dropped,
            self.corrupted + other.corrupted,
            self.in_flight + other.in_flight,
            self.delivered + other.delivered,
            self.late + other.late,
            self.duplicate + other.duplicate,
            self.invalid + other.invalid,
        )


def sift(arrivals: BatchT, round_number: int, newest_round: Ints) -> tuple[BatchT, Tally]:
    """Sort arrivals by load and round, and drop duplicates, so that arrival order never matters.

    `newest_round` is the newest round that the receiver already holds of each load.
    """
    repeats = np.count_nonzero(arrivals.load[1:] <= arrivals.load[:-1])
    distinct = arrivals.take(np.lexsort((arrivals.round, arrivals.load))) if repeats else arrivals
    rows = distinct.load if repeats else rows_of(distinct.load, len(newest_round))
    copy = distinct.round == newest_round[rows]
    if repeats:
        copy[1:] |= (distinct.load[1:] == distinct.load[:-1]) & (distinct.round[1:] == distinct.round[:-1])
    if np.count_nonzero(copy):
        distinct = distinct.take(~copy)
    late = int(np.count_nonzero(distinct.round < round_number))
    return distinct, Tally(delivered=len(distinct) - late, late=late, duplicate=len(arrivals) - len(distinct))


def news(sifted: BatchT, newest_round: Ints) -> BatchT:
    """Each load's last message in a sifted batch, if that is newer than what the receiver holds."""
    superseded = sifted.load[:-1] == sifted.load[1:]
    last = sifted.take(np.append(~superseded, True)) if np.count_nonzero(superseded) else sifted
    keep = last.round > newest_round[rows_of(last.load, len(newest_round))]
    return last if np.count_nonzero(keep) == len(keep) else last.take(keep)


def hear(arrivals: BatchT, round_number: int, newest_round: Ints) -> tuple[BatchT, BatchT, Tally]:
    """The arrivals as `sift` leaves them, the `news` among them, and their tally."""
    loads, rounds, count = arrivals.load, arrivals.round, len(arrivals.load)
    # Usually they are all news, and in order, so that there is nothing to sort or drop.
    if not np.count_nonzero(loads[1:] <= loads[:-1]):
        is_news = rounds > newest_round[rows_of(loads, len(newest_round))]
        if np.count_nonzero(is_news) == count:
            late = int(np.count_nonzero(rounds < round_number))
            return arrivals, arrivals, Tally(delivered=count - late, late=late)
    sifted, tally = sift(arrivals, round_number, newest_round)
    return sifted, news(sifted, newest_round), tally


def rows_of(ascending_loads: Ints, fleet_size: int) -> Ints | slice:
    """An index for these loads, none of them twice. For the whole fleet it is a slice, which is faster."""
    return slice(None) if len(ascending_loads) == fleet_size else ascending_loads
