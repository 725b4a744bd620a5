"""The true readings that the emulation takes beside the network, for scoring only."""

import base64
import zlib

import numpy as np
from pydantic import BaseModel, ConfigDict

from fleet_core.arrays import Bools, Codes, Floats
from fleet_core.loads.states import State
from fleet_wire.protocol.tally import Tally

NW_PER_KW = 10**12
# This many loads of 1,000 kW still add up within 64 bits.
_LOADS_A_SUM = 8192


class Reading(BaseModel):
    """One round of the loads numbered from `first`. Sums are whole numbers, so they add in any order."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    round: int
    first: int
    states: str
    power_nw: int
    """The round's mean power, in nanowatts."""
    uncontrolled_nw: int
    """The part of it that was drawn by loads which were not free to obey."""
    above_band: int
    below_band: int
    offset_micro_c: int
    abs_offset_micro_c: int
    traced_temp_c: dict[int, float]
    commands: Tally
    reports: Tally


def total_nw(power_kw: Floats) -> int:
    """An exact sum, which is the same however the loads are split among processes."""
    each_nw = np.rint(power_kw * NW_PER_KW).astype(np.int64)
    return sum(np.add.reduceat(each_nw, np.arange(0, len(each_nw), _LOADS_A_SUM)).tolist())


def pack_states(state: Codes, on: Bools) -> str:
    return base64.b64encode(zlib.compress((state * 2 + on).astype(np.uint8).tobytes(), 1)).decode()


def unpack_states(packed: str, most_loads: int) -> tuple[Codes, Bools]:
    """Raises ValueError unless `packed` came from `pack_states` with at most `most_loads` loads."""
    inflater = zlib.decompressobj()
    try:
        codes = np.frombuffer(inflater.decompress(base64.b64decode(packed), most_loads + 1), dtype=np.uint8)
    except zlib.error as error:
        raise ValueError("states do not inflate") from error
    if not inflater.eof or len(codes) > most_loads or (codes >= 2 * State.UNMETERED).any():
        raise ValueError("states do not fit the fleet")
    return (codes >> 1).astype(np.uint8), (codes & 1).astype(bool)
