"""Turn a change of the dashboard's controls into a scenario that replays. No I/O and no clock.

A fault's draws are keyed by its position, so faults are only ever appended or given an end, and nothing
changes before the start of the next round.
"""

import math
from collections.abc import Callable
from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from fleet_wire.faults.model import Fault
from thermofleet.inputs.signal.setpoint import offset_kw
from thermofleet.scenario.model import MAX_FAULTS, Scenario
from thermofleet.scenario.signal import SetpointChange

MAX_SETPOINT_CHANGES = 1000
# Well inside the slack with which `Fault.covers` compares times.
_TIME_DECIMALS = 10
_LATEST_S = 1e9


class SteeringRefusedError(Exception):
    """The change is well formed, but the run cannot take it now."""


class Change(BaseModel):
    """The body of POST /api/controls. What is left out stays as it is, and healing comes first."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    heal: bool = False
    drop_rate: float | None = Field(None, ge=0, le=1)
    cut_share: float | None = Field(None, ge=0, le=1)
    setpoint_offset_kw: float | None = Field(None, ge=-1e9, le=1e9)
    paused: bool | None = None

    def then(self, later: "Change") -> Self:
        """Merge two changes, so that a fault begun and healed between two rounds is never written."""
        undone = {"drop_rate": None, "cut_share": None} if later.heal else {}
        return self.model_copy(update=undone | later.model_dump(exclude_defaults=True))


def settings_at(scenario: Scenario, round_number: int) -> dict[str, float]:
    """Where the controls stand in a round. Faults of one kind act independently, so their shares compound."""
    on = [fault for fault in scenario.faults if fault.covers(round_number, scenario.run.round_s)]
    kept = math.prod(1 - (fault.rate or 0) for fault in on if _drops_everywhere(fault))
    linked = math.prod(
        1 - (fault.loads if isinstance(fault.loads, float) else 1) for fault in on if _cuts(fault)
    )
    return {
        "drop_rate": round(1.0 - kept, 12),
        "cut_share": round(1.0 - linked, 12),
        "setpoint_offset_kw": offset_kw(scenario.signal.changes, (round_number - 1) * scenario.run.round_s),
    }


def steered(scenario: Scenario, change: Change, next_round: int) -> Scenario:
    """The scenario with the change applied, or the same object if nothing would differ."""
    now_s = round((next_round - 1) * scenario.run.round_s, _TIME_DECIMALS)
    if now_s >= _LATEST_S:
        raise SteeringRefusedError(f"a scenario cannot name a time past {_LATEST_S:,.0f} s")

    def ending(faults: tuple[Fault, ...], chosen: Callable[[Fault], bool]) -> tuple[Fault, ...]:
        return tuple(
            _ended(fault, now_s)
            if fault.covers(next_round, scenario.run.round_s) and chosen(fault)
            else fault
            for fault in faults
        )

    faults = ending(scenario.faults, lambda _: change.heal)
    standing = settings_at(scenario.model_copy(update={"faults": faults}), next_round)
    if change.drop_rate not in (None, standing["drop_rate"]):
        faults = ending(faults, _drops_everywhere)
        faults += (Fault(kind="drop", rate=change.drop_rate, start_s=now_s),) if change.drop_rate else ()
    if change.cut_share not in (None, standing["cut_share"]):
        faults = ending(faults, _cuts)
        faults += (
            (Fault(kind="partition", loads=change.cut_share, start_s=now_s),) if change.cut_share else ()
        )
    if len(faults) > MAX_FAULTS:
        raise SteeringRefusedError(
            f"a run holds at most {MAX_FAULTS:,} faults: you can still heal, or start a new run"
        )

    moves = scenario.signal.changes
    if change.setpoint_offset_kw not in (None, standing["setpoint_offset_kw"]):
        if len(moves) >= MAX_SETPOINT_CHANGES:
            raise SteeringRefusedError(
                f"the setpoint has moved {MAX_SETPOINT_CHANGES:,} times: start a new run"
            )
        moves += (SetpointChange(start_s=now_s, offset_kw=change.setpoint_offset_kw),)
    if (faults, moves) == (scenario.faults, scenario.signal.changes):
        return scenario
    signal = scenario.signal.model_copy(update={"changes": moves})
    return scenario.model_copy(update={"faults": faults, "signal": signal})


def _drops_everywhere(fault: Fault) -> bool:
    return (fault.kind, fault.direction, fault.loads) == ("drop", "both", "all")


def _cuts(fault: Fault) -> bool:
    return (fault.kind, fault.direction) == ("partition", "both") and not isinstance(fault.loads, tuple)


def _ended(fault: Fault, now_s: float) -> Fault:
    """An end must come after its start, so a fault that is only now due ends an instant after it."""
    instant_s = max(fault.start_s + 10.0**-_TIME_DECIMALS, math.nextafter(fault.start_s, math.inf))
    return fault.model_copy(update={"end_s": min(max(now_s, instant_s), _LATEST_S)})
