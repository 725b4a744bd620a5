"""A typical command and report, byte for byte as the product writes them, for the baselines to carry."""

import numpy as np

from fleet_wire.faults.channel import Transmission
from fleet_wire.protocol.packing import Layout
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.protocol.tally import Tally


def _payload(batch: Commands | Reports) -> bytes:
    sent = Transmission(batch, batch.take(np.zeros(0, dtype=np.int64)), Tally())
    return next(Layout(["agents/load-0"], [1]).payloads(sent))[1]


COMMAND = _payload(Commands.from_rows([[0, 12, True]]))
REPORT = _payload(Reports.from_rows([[0, 12, 5.4928, 0.0, False, 21.2871, True, 0.0, 12]]))
