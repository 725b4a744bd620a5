"""The true readings that the emulation takes beside the network, for scoring only."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from fleet_core.arrays import Bools, Codes, Columns, Floats, Ints
from fleet_core.loads.kinds import MAX_KINDS
from fleet_core.loads.states import State
from fleet_wire.protocol.tally import Tally

NW_PER_KW = 10**12
POWER_DECIMALS = 6
"""Of a traced load's power in kW, as of the fleet's in rounds.csv."""
# This many loads of 1,000 kW still add up within 64 bits.
_LOADS_A_SUM = 8192
MOST_TRACED_A_HOST = 100_000
"""Each takes up to 30 bytes of a reading, which must fit one message of the rig."""
_MOST_STEPS = 1000
_MOST_SWITCHES = 20_000_000


class Reading(BaseModel):
    """One round of the loads numbered from `first`. Sums are whole numbers, so they add in any order."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    round: int
    first: int
    states: str
    """Each load's rule at the start of the round, and whether it runs at the end."""
    restarted: bool = False
    """The loads' process joined in this round, so they began with a lockout, whatever they did before."""
    steps: int = Field(ge=1, le=_MOST_STEPS)
    switches: str
    """Those within the round, at the start of any of its `steps` but the first."""
    power_nw: list[int] = Field(min_length=1, max_length=MAX_KINDS)
    """The round's mean power in nanowatts, by the code of each kind."""
    uncontrolled_nw: int
    """The part of it that was drawn by loads which were not free to obey."""
    opted_out: int = 0
    above_band: int
    below_band: int
    offset_micro_c: int
    abs_offset_micro_c: int
    discomfort_micro_c: int
    traced: list[int]
    """The numbers of the traced loads among these. The next two lists are in the same order."""
    traced_temp_c: list[float]
    traced_power_kw: list[float]
    commands: Tally
    reports: Tally
    traced_desired_c: list[float] = field(default_factory=list)
    """Empty unless the fleet may have schedules."""


@dataclass
class Switches(Columns):
    """Loads that switched within a round, each with the share of the round that had passed."""

    load: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    share: Floats = field(default_factory=lambda: np.zeros(0))


NO_SWITCHES = Switches()


def switches_of(by_step: Sequence[tuple[int, Ints]], steps: int) -> Switches:
    """From each step with the loads that switched in it."""
    if not by_step:
        return NO_SWITCHES
    shares = np.array([step / steps for step, _ in by_step]).repeat([len(rows) for _, rows in by_step])
    return Switches(np.concatenate([rows for _, rows in by_step]), shares)


def traced_numbers(count: int, fleet_size: int) -> Sequence[int]:
    """The numbers of `count` loads, spread evenly over the fleet."""
    return [place * fleet_size // count for place in range(count)]


def nanowatts(power_kw: Floats) -> Ints:
    return _whole(power_kw * NW_PER_KW)


def micro_c(temp_c: Floats) -> Ints:
    return _whole(temp_c * 1e6)


def exact_sum(each_nw: Ints) -> int:
    """It is the same however the loads are split among processes, and never overflows."""
    if len(each_nw) <= _LOADS_A_SUM:
        return int(each_nw.sum())
    return sum(np.add.reduceat(each_nw, np.arange(0, len(each_nw), _LOADS_A_SUM)).tolist())


def total_nw(power_kw: Floats) -> int:
    return exact_sum(nanowatts(power_kw))


def total_micro_c(temp_c: Floats) -> int:
    return int(micro_c(temp_c).sum())


def total_nw_by_kind(power_kw: Floats, kind: Codes) -> list[int]:
    return [total_nw(power_kw[kind == code]) for code in range(int(kind.max(initial=0)) + 1)]


def pack_states(state: Codes, on: Bools) -> str:
    return _deflated((state * 2 + on).astype(np.uint8, copy=False).tobytes())


def unpack_states(packed: str, most_loads: int) -> tuple[Codes, Bools]:
    """Raises ValueError unless `packed` came from `pack_states` with at most `most_loads` loads."""
    codes = np.frombuffer(_inflated(packed, most_loads), dtype=np.uint8)
    state = (codes >> 1).astype(np.uint8)
    if ((state == np.uint8(State.UNMETERED)) | (state >= len(State))).any():
        raise ValueError("a state is unknown")
    return state, (codes & 1).astype(bool)


def pack_switches(switches: Sequence[tuple[int, Ints]], loads: int) -> str:
    """From each step with the loads that switched in it. Each switch takes about two bytes."""
    if not switches:
        return ""
    places = np.sort(np.concatenate([step * loads + rows for step, rows in switches]))
    return _deflated(np.diff(places, prepend=0).astype("<u4").tobytes())


def unpack_switches(reading: Reading, loads: int) -> Switches:
    """Raises ValueError unless they fit the round and this many loads."""
    if not reading.switches:
        return NO_SWITCHES
    gaps = np.frombuffer(_inflated(reading.switches, 4 * _MOST_SWITCHES), dtype="<u4")
    step, load = np.divmod(np.cumsum(gaps, dtype=np.int64), loads)
    if not gaps.all() or (step < 1).any() or (step >= reading.steps).any():
        raise ValueError("the switches do not fit the round")
    return Switches(load, step / reading.steps)


def _whole(values: Floats) -> Ints:
    return np.rint(values, out=values).astype(np.int64)


def _deflated(raw: bytes) -> str:
    return base64.b64encode(zlib.compress(raw, 1)).decode()


def _inflated(packed: str, most_bytes: int) -> bytes:
    inflater = zlib.decompressobj()
    try:
        raw = inflater.decompress(base64.b64decode(packed), most_bytes + 1)
    except zlib.error as error:
        raise ValueError("the reading does not inflate") from error
    if not inflater.eof or len(raw) > most_bytes:
        raise ValueError("the reading does not fit the fleet")
    return raw
