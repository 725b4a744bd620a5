"""The devices that have announced themselves: those admitted to the fleet, and those waiting to be."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Columns, Floats, Ints, compacted
from fleet_core.draws import keys_of
from fleet_core.loads.kinds import KIND_LABELS
from fleet_core.loads.parameters import Parameters
from fleet_core.settings import MAX_LOADS
from fleet_core.stateful import Stateful
from fleet_wire.protocol.messages import HubInfo, Info
from fleet_wire.protocol.packing import info_values
from fleet_wire.protocol.tables import Roster
from fleet_wire.protocol.topics import HUBS

_log = logging.getLogger(__name__)

_FIELDS = tuple(vars(Parameters.from_rows([])))
_MOST_CLASHES_LOGGED = 5
NO_RIG = -1


class Announcement(NamedTuple):
    """A device's `info` message."""

    device: str
    ids: Sequence[str]
    values: Floats
    """A row for each field of `Parameters`, and a column for each load."""
    number: int
    """That of its first load in the emulated fleet, or NO_RIG."""

    @classmethod
    def of(
        cls, device: str, info: Info | HubInfo, kind_labels: Sequence[str] = KIND_LABELS
    ) -> "Announcement | None":
        """None if it names a kind that this run does not know."""
        if (values := info_values(info, kind_labels)) is None:
            return None
        ids = info.ids if isinstance(info, HubInfo) else [device.partition("/")[2]]
        return cls(device, ids, values, NO_RIG if info.rig_number is None else info.rig_number)


@dataclass
class Admitted(Columns):
    """The admitted devices, a row each, in the order of their loads in the roster."""

    device: NDArray[np.object_]
    size: Ints
    number: Ints

    @classmethod
    def of(cls, announcements: Sequence[Announcement]) -> "Admitted":
        return cls(
            np.array([one.device for one in announcements], dtype=object),
            np.array([len(one.ids) for one in announcements], dtype=np.int64),
            np.array([one.number for one in announcements], dtype=np.int64),
        )

    def load_numbers(self) -> Ints:
        """Each load's number in the emulated fleet, or NO_RIG."""
        first_numbers = np.repeat(self.number, self.size)
        places = np.arange(len(first_numbers)) - np.repeat(np.cumsum(self.size) - self.size, self.size)
        return np.where(first_numbers == NO_RIG, NO_RIG, first_numbers + places)


class Place(NamedTuple):
    """Where an admitted device's loads lie in the roster, and the number of its first."""

    first: int
    size: int
    number: int


class Registry(Stateful):
    """Decides which announcements count, and gives each admitted load its position."""

    SAVED = ("admitted",)

    def __init__(self) -> None:
        self.admitted = Admitted.of([])
        self.numbers = self.admitted.load_numbers()
        """Of the loads in the roster."""
        self.external_loads = self.numbers
        """The positions of those that no host emulates."""
        self.places: dict[str, Place] = {}
        self.known_loads = 0
        """Admitted or waiting."""
        self.revisions: dict[int, Floats] = {}
        """New parameters of admitted loads, by the position of their device's first."""
        self._waiting: dict[str, Announcement] = {}
        self._waiting_by_number: dict[int, Announcement] = {}
        self._waiting_external: dict[str, Announcement] = {}
        self._size_by_number: dict[int, int] = {}
        self._clashes: set[str] = set()

    def restore(self, state: Mapping[str, Any]) -> None:
        self._enter(Admitted(**state["admitted"]))

    def hear(self, new: Announcement) -> bool:
        """False if the announcement cannot be taken."""
        if (place := self.places.get(new.device)) is not None:
            if (place.size, place.number) != (len(new.ids), new.number):
                return self._clash(new.device)
            self.revisions[place.first] = new.values
            return True
        old = self._waiting.get(new.device)
        if old is not None and (old.number == NO_RIG) != (new.number == NO_RIG):
            self._clash(new.device)
            if new.number == NO_RIG:
                return False
        holder = self._waiting_by_number.get(new.number)
        if new.number in self._size_by_number or (holder is not None and holder.device != new.device):
            return False
        self.withdraw(new.device)
        if self.known_loads + len(new.ids) > MAX_LOADS:
            return False
        self._waiting[new.device] = new
        self.known_loads += len(new.ids)
        if new.number == NO_RIG:
            self._waiting_external[new.device] = new
        else:
            self._waiting_by_number[new.number] = new
        return True

    def withdraw(self, device: str) -> None:
        """Forget a device that has not been admitted yet."""
        if (old := self._waiting.pop(device, None)) is not None:
            self.known_loads -= len(old.ids)
            self._waiting_by_number.pop(old.number, None)
            self._waiting_external.pop(device, None)

    def withdraw_emulated(self) -> None:
        for waiting in list(self._waiting_by_number.values()):
            self.withdraw(waiting.device)

    def waiting_for(self, numbers: range) -> list[Announcement] | None:
        """Those still to admit among these emulated loads, or None while any is unheard of."""
        found, number = [], numbers.start
        while number < numbers.stop:
            if (waiting := self._waiting_by_number.get(number)) is not None:
                found.append(waiting)
            elif number not in self._size_by_number:
                return None
            number += self._size_by_number[number] if waiting is None else len(waiting.ids)
        return found if number == numbers.stop else None

    def is_waiting_external(self, device: str) -> bool:
        return device in self._waiting_external

    def waiting_external(self) -> list[Announcement]:
        return [one for _, one in sorted(self._waiting_external.items())]

    def admit(self, newcomers: Sequence[Announcement], known: Roster) -> tuple[Roster, Parameters, Ints]:
        """Returns the loads to append to the `known` ones, and their numbers."""
        for one in newcomers:
            self.withdraw(one.device)
        newcomers = self._without_taken_ids(newcomers, known)
        entries = Admitted.of(newcomers)
        self._enter(entries)
        ids = [load for one in newcomers for load in one.ids]
        hub_keys = keys_of(one.device if one.device.startswith(HUBS) else one.ids[0] for one in newcomers)
        roster = Roster(np.array(ids, dtype=object), keys_of(ids), np.repeat(hub_keys, entries.size))
        columns = (
            np.concatenate([np.zeros(0), *(one.values[row] for one in newcomers)])
            for row in range(len(_FIELDS))
        )
        return roster, Parameters(*map(compacted, columns)), entries.load_numbers()

    def _without_taken_ids(self, newcomers: Sequence[Announcement], known: Roster) -> list[Announcement]:
        """A hub could name a load that is already in the fleet. Emulated ids are distinct by design."""
        kept = [one for one in newcomers if one.number != NO_RIG]
        if len(kept) < len(newcomers):
            taken = {*known.ids.tolist(), *(load for one in kept for load in one.ids)}
            for external in (one for one in newcomers if one.number == NO_RIG):
                if taken.isdisjoint(external.ids):
                    taken.update(external.ids)
                    kept.append(external)
                else:
                    self._clash(external.device)
        return kept

    def _enter(self, entries: Admitted) -> None:
        first = int(self.admitted.size.sum())
        for device, size, number in entries.rows():
            self.places[device] = Place(first, size, number)
            first += size
            self.known_loads += size
            if number != NO_RIG:
                self._size_by_number[number] = size
        self.admitted = Admitted.join([self.admitted, entries])
        self.numbers = self.admitted.load_numbers()
        self.external_loads = np.flatnonzero(self.numbers == NO_RIG)

    def _clash(self, device: str) -> bool:
        if device not in self._clashes and len(self._clashes) < _MOST_CLASHES_LOGGED:
            self._clashes.add(device)
            _log.warning(
                "two devices use the id of %s, and one is ignored: give each an id of its own", device
            )
        return False
