"""Injected faults: their one shape, and which loads each of them touches in a round.

A fault's draws are keyed by its position in the list. Append to the list of a running fleet, or set
`end_s`; never remove or reorder, or the run will not replay.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from fleet_core.arrays import Bools, Floats, Keys
from fleet_core.draws import keys_of, uniform
from fleet_core.settings import Id, Number, Seconds, Settings, Share
from fleet_wire.protocol.tables import Roster

Direction = Literal["commands", "reports"]
FaultKind = Literal["drop", "burst", "delay", "duplicate", "corrupt", "partition", "reboot", "outage"]

_NEEDS: dict[FaultKind, tuple[str, ...]] = {
    "drop": ("rate",),
    "burst": ("rate", "burst_rounds"),
    "delay": ("delay_s",),
    "duplicate": ("rate",),
    "corrupt": ("rate",),
    "partition": (),
    "reboot": (),
    "outage": (),
}


class Fault(Settings):
    """One `[[faults]]` table of a scenario: what goes wrong, for which loads, and when."""

    kind: FaultKind
    direction: Literal["commands", "reports", "both"] = "both"
    loads: Literal["all"] | float | tuple[Id, ...] = "all"
    per: Literal["load", "hub"] = "load"
    start_s: Seconds = 0.0
    end_s: Seconds | None = None
    rate: Share | None = None
    burst_rounds: Number | None = Field(None, ge=1)
    delay_s: Seconds | None = None
    jitter_s: Seconds | None = None

    @field_validator("loads", mode="before")
    @classmethod
    def _read_loads(cls, loads: object) -> object:
        if isinstance(loads, list | tuple) and all(type(load) in (int, str) for load in loads):
            return tuple(f"load-{load}" if isinstance(load, int) else load for load in loads)
        if loads == "all" or (isinstance(loads, int | float) and 0 <= loads <= 1):
            return loads
        raise ValueError('should be "all", a share from 0 to 1, or a list of load ids or numbers')

    @model_validator(mode="after")
    def _check_fields_fit_kind(self) -> Self:
        needed = _NEEDS[self.kind]
        allowed = (*needed, "jitter_s") if self.kind == "delay" else needed
        for name in ("rate", "burst_rounds", "delay_s", "jitter_s"):
            if getattr(self, name) is None and name in needed:
                raise ValueError(f"a {self.kind} fault needs {name}")
            if getattr(self, name) is not None and name not in allowed:
                raise ValueError(f"a {self.kind} fault takes no {name}: remove it")
        if self.kind in ("reboot", "outage") and self.direction != "both":
            raise ValueError(f"a {self.kind} fault cuts both directions: use a partition for one")
        if self.kind == "outage" and self.loads != "all":
            raise ValueError("an outage cuts off all loads: use a partition for some")
        return self

    @model_validator(mode="after")
    def _check_values_agree(self) -> Self:
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ValueError("end_s must come after start_s")
        if (self.jitter_s or 0) > (self.delay_s or 0):
            raise ValueError("jitter_s must not exceed delay_s")
        if self.rate and self.burst_rounds and self.rate > self.burst_rounds / (self.burst_rounds + 1):
            raise ValueError(f"bursts of {self.burst_rounds:g} rounds cannot lose that much: lengthen them")
        return self

    def covers(self, round_number: int, round_s: float) -> bool:
        """Whether the fault is on during any part of the round."""
        begun = self.start_s < round_number * round_s - 1e-9
        return begun and (self.end_s is None or self.end_s > (round_number - 1) * round_s + 1e-9)


@dataclass(frozen=True)
class ActiveFault:
    """A fault in one round, over one roster."""

    fault: Fault
    position: int
    touched: Bools
    _keys: Keys
    _seed: int
    _round: int

    def draw(self, purpose: str) -> Floats:
        return uniform(self._seed, self._keys, self._round, f"fault/{self.position}/{purpose}")


def active_faults(
    faults: Sequence[Fault], roster: Roster, seed: int, round_number: int, round_s: float
) -> Iterator[ActiveFault]:
    for position, fault in enumerate(faults):
        if not fault.covers(round_number, round_s):
            continue
        keys = roster.hub_keys if fault.per == "hub" else roster.keys
        if fault.loads == "all":
            touched = np.ones(len(roster), dtype=bool)
        elif isinstance(fault.loads, tuple):
            prefixes = ("", "hubs/") if fault.per == "hub" else ("",)
            touched = np.isin(keys, keys_of(prefix + name for name in fault.loads for prefix in prefixes))
        else:
            touched = uniform(seed, keys, 0, f"fault/{position}/share") < fault.loads
        yield ActiveFault(fault, position, touched, keys, seed, round_number)


def rebooting(
    faults: Sequence[Fault], roster: Roster, seed: int, round_number: int, round_s: float
) -> Bools | None:
    """The loads that have no power in this round. None if all have."""
    if not any(fault.kind == "reboot" for fault in faults):
        return None
    down = np.zeros(len(roster), dtype=bool)
    for active in active_faults(faults, roster, seed, round_number, round_s):
        if active.fault.kind == "reboot":
            down |= active.touched
    return down if down.any() else None


def in_outage(faults: Sequence[Fault], round_number: int, round_s: float) -> bool:
    return bool(faults) and any(
        fault.kind == "outage" and fault.covers(round_number, round_s) for fault in faults
    )
