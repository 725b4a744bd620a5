"""The true readings that the emulation takes beside the network, for scoring only."""

import base64
import zlib

import numpy as np
from pydantic import BaseModel, ConfigDict

from fleet_core.arrays import Bools, Codes
from fleet_core.loads.states import State
from fleet_wire.protocol.tally import Tally


class Reading(BaseModel):
    """One round of the loads numbered from `first`. Sums are whole numbers, so they add in any order."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    round: int
    first: int
    states: str
    above_band: int
    below_band: int
    offset_micro_c: int
    abs_offset_micro_c: int
    traced_temp_c: dict[int, float]
    commands: Tally
    reports: Tally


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
