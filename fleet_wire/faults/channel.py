"""One direction of a faulty network, at the sender's end. No I/O: it says what goes on the wire.

A message leaves at the start of its round and reaches its receiver in the round in which its delay
ends. A cut (partition, reboot, outage) drops what is sent during it and what would land during it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from fleet_core.arrays import Bools, Floats, padded
from fleet_core.stateful import as_plain, from_plain
from fleet_wire.faults.delay_queue import DelayQueue
from fleet_wire.faults.model import ActiveFault, Direction, Fault, active_faults
from fleet_wire.protocol.tables import Roster
from fleet_wire.protocol.tally import BatchT, Tally

_NOT_STARTED = -1.0
# Without these faults a message either arrives at once and whole, or never.
_BEYOND_LOSS = ("corrupt", "delay", "duplicate")


@dataclass(frozen=True)
class Transmission(Generic[BatchT]):
    """What to publish in this round: `intact` as it is, and `corrupted` after `garble`."""

    intact: BatchT
    corrupted: BatchT
    tally: Tally


@dataclass
class _Fates:
    """What would befall a message to or from each load in this round."""

    cut: Bools
    lost: Bools
    corrupt: Bools
    doubled: Bools
    delay_s: Floats


def garble(payload: bytes) -> bytes:
    """Cut a JSON payload short and end it with a byte that is not UTF-8, so that it cannot parse."""
    return payload[: len(payload) // 2] + b"\xff"


class Channel(Generic[BatchT]):
    """Applies the injected faults to the messages that one sender sends in one direction."""

    def __init__(self, direction: Direction, empty: BatchT, seed: int, round_s: float) -> None:
        self._direction = direction
        self._seed = seed
        self._round_s = round_s
        self._empty = empty
        self._held = DelayQueue(empty)
        self._in_burst: dict[str, Floats] = {}

    def send(
        self, round_number: int, batch: BatchT, roster: Roster, faults: Sequence[Fault]
    ) -> Transmission[BatchT]:
        """Call once a round, with or without messages: delayed ones come out when they are due."""
        every = active_faults(faults, roster, self._seed, round_number, self._round_s) if faults else ()
        active = [one for one in every if one.fault.direction in (self._direction, "both")]
        if not active and not len(self._held):
            return Transmission(batch, self._empty, Tally(sent=len(batch)))

        fates = self._fates(active, len(roster))
        dropped = (fates.cut | fates.lost)[batch.load]
        if not len(self._held) and all(one.fault.kind not in _BEYOND_LOSS for one in active):
            lost = int(np.count_nonzero(dropped))
            intact = batch.take((~dropped).nonzero()[0]) if lost else batch
            return Transmission(intact, self._empty, Tally(sent=len(batch), dropped=lost))
        corrupt = fates.corrupt[batch.load] & ~dropped
        onward = batch.take(~dropped & ~corrupt)
        rounds_late = np.floor(fates.delay_s[onward.load] / self._round_s + 1e-9).astype(np.int64)

        doubled, held_back = fates.doubled[onward.load], rounds_late > 0
        if held_back.any() or len(self._held):
            due, _, due_doubled = self._held.pop_due(round_number)
            self._held.add(onward.take(held_back), round_number + rounds_late[held_back], doubled[held_back])
            onward = batch.join([due, onward.take(~held_back)])
            doubled = np.concatenate([due_doubled, doubled[~held_back]])

        blocked = fates.cut[onward.load]
        landing = np.flatnonzero(~blocked)
        tally = Tally(
            sent=len(batch),
            dropped=int(dropped.sum() + blocked.sum()),
            corrupted=int(corrupt.sum()),
            in_flight=len(self._held),
        )
        intact = onward.take(np.repeat(landing, 1 + doubled[landing]))
        return Transmission(intact, batch.take(corrupt), tally)

    def state(self) -> dict[str, Any]:
        """What a checkpoint must hold, as plain values."""
        held, due_round, doubled = self._held.contents()
        return {
            "held": as_plain(held),
            "due_round": due_round,
            "held_doubled": doubled,
            "in_burst": self._in_burst,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._held.add(from_plain(state["held"], self._empty), state["due_round"], state["held_doubled"])
        self._in_burst = dict(state["in_burst"])

    def _fates(self, active_now: Sequence[ActiveFault], loads: int) -> _Fates:
        cut, lost, corrupt, doubled = np.zeros((4, loads), dtype=bool)
        fates = _Fates(cut, lost, corrupt, doubled, np.zeros(loads))
        by_chance = {"drop": fates.lost, "corrupt": fates.corrupt, "duplicate": fates.doubled}
        for active in active_now:
            fault = active.fault
            if fault.kind in by_chance:
                by_chance[fault.kind] |= active.touched & (active.draw(self._direction) < (fault.rate or 0))
            elif fault.kind == "burst":
                fates.lost |= active.touched & self._advance_bursts(active)
            elif fault.kind == "delay":
                jitter_s = (2.0 * active.draw(self._direction) - 1.0) * (fault.jitter_s or 0)
                fates.delay_s += active.touched * ((fault.delay_s or 0) + jitter_s)
            else:
                fates.cut |= active.touched
        return fates

    def _advance_bursts(self, active: ActiveFault) -> Bools:
        """Step each load's Gilbert-Elliott chain. Its bad state loses every message, and its good none."""
        rate, leave = active.fault.rate or 0.0, 1.0 / (active.fault.burst_rounds or 1.0)
        enter = leave * rate / (1.0 - rate)
        was = padded(self._in_burst.get(str(active.position), np.zeros(0)), len(active.touched), _NOT_STARTED)
        chance = np.where(was == _NOT_STARTED, rate, np.where(was > 0, 1.0 - leave, enter))
        in_burst: Bools = active.draw(self._direction) < chance
        self._in_burst[str(active.position)] = in_burst.astype(np.float64)
        return in_burst
