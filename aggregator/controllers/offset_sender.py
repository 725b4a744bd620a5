"""Keep thermostats at the offsets that a controller wants, with few commands."""

import numpy as np

from aggregator.controller import Decision, View
from fleet_core.arrays import Floats, Ints, padded

# An offset is sent this many times in each hold, so that it outlasts two lost commands in a row.
_SENDS_A_HOLD = 3
# A report that contradicts a command counts as its loss only after this long, in case it is just slow.
_ARRIVES_WITHIN_S = 20.0
# Reports give offsets to four decimals.
_SAME_WITHIN_C = 1e-3


class OffsetSender:
    """Sends an offset when it changes, before its hold ends, and when a report shows that it was lost."""

    def __init__(self) -> None:
        self.sent_c: Floats = np.zeros(0)
        self.sent_round: Ints = np.zeros(0, dtype=np.int64)

    def in_force_c(self, view: View) -> Floats:
        """The offsets that would hold through this round with no new command, if none was lost."""
        sent_c, sent_round = padded(self.sent_c, len(view.loads)), padded(self.sent_round, len(view.loads))
        return np.where((view.round - sent_round) * view.round_s <= view.loads.hold_s, sent_c, 0.0)

    def decision(self, view: View, wanted_c: Floats) -> Decision:
        """Commands for the thermostats that take offsets and have not reported an opt-out."""
        loads, reports = view.loads, view.reports
        self.sent_c, self.sent_round = padded(self.sent_c, len(loads)), padded(self.sent_round, len(loads))
        offset_c = np.clip(wanted_c, -loads.tolerance_c, loads.tolerance_c) + 0.0
        age_s = (view.round - self.sent_round) * view.round_s
        # It goes now if the next round would be too late.
        needs_renewal = (offset_c != 0) & (age_s + view.round_s > loads.hold_s / _SENDS_A_HOLD)
        was_lost = (np.abs(reports.offset_c - offset_c) > _SAME_WITHIN_C) & (
            (reports.round + 1 - self.sent_round) * view.round_s >= _ARRIVES_WITHIN_S
        )
        send = (
            ((offset_c != self.sent_c) | needs_renewal | was_lost) & loads.takes_offset & ~reports.opted_out
        )
        self.sent_c[send], self.sent_round[send] = offset_c[send], view.round
        return Decision(send=send, offset_c=offset_c)
