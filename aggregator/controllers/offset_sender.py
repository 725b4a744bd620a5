"""Keep thermostats at the offsets that a controller wants, with few commands."""

from dataclasses import replace

import numpy as np

from aggregator.controller import Decision, View
from aggregator.estimation.polling import Polling
from fleet_core.arrays import Floats, Ints, padded

LONGEST_LAG_ROUNDS = 200
"""It bounds the lists that are kept of earlier rounds."""
# An offset is sent this many times in each hold, so that it outlasts two lost commands in a row.
_SENDS_A_HOLD = 3
# A report that contradicts a command counts as its loss only after this long, in case it is just slow.
_ARRIVES_WITHIN_S = 20.0
# Devices need not name the commands that they took. A fleet that has named none after this long never will.
_NEVER_CONFIRMS_S = 300.0
# Reports give offsets to four decimals.
_SAME_WITHIN_C = 1e-3


class OffsetSender:
    """Sends an offset when it changes, before its hold ends, and when a report shows that it was lost.

    A device that reports only in answer to a command is sent its offset in every round.
    """

    def __init__(self) -> None:
        self.sent_c: Floats = np.zeros(0)
        self.sent_round: Ints = np.zeros(0, dtype=np.int64)
        self.polling = Polling()
        self.unconfirmed_rounds: list[int] = []

    def lag_rounds(self, view: View) -> int:
        """The age of the oldest command that no report has yet confirmed or overtaken. 0 without delays."""
        confirmed = int(view.reports.command_round[view.loads.takes_offset].max())
        self.unconfirmed_rounds = [sent for sent in self.unconfirmed_rounds if sent > confirmed]
        rounds = view.round - self.unconfirmed_rounds[0] if self.unconfirmed_rounds else 0
        return rounds if confirmed or rounds * view.round_s < _NEVER_CONFIRMS_S else 0

    def in_force_c(self, view: View) -> Floats:
        """The offsets that would hold through this round with no new command, if none was lost."""
        sent_c, sent_round = padded(self.sent_c, len(view.loads)), padded(self.sent_round, len(view.loads))
        return np.where((view.round - sent_round) * view.round_s <= view.loads.hold_s, sent_c, 0.0)

    def decision(self, view: View, offset_c: Floats) -> Decision:
        """Commands for the thermostats. One that has opted out gets none, unless it must be polled."""
        loads, reports = view.loads, view.reports
        self.sent_c, self.sent_round = padded(self.sent_c, len(loads)), padded(self.sent_round, len(loads))
        allowed_c = np.clip(offset_c, -loads.tolerance_c, loads.tolerance_c)
        age_s = (view.round - self.sent_round) * view.round_s
        # It goes now if the next round would be too late.
        needs_renewal = (offset_c != 0) & (age_s + view.round_s > loads.hold_s / _SENDS_A_HOLD)
        has_had_time = (reports.round + 1 - self.sent_round) * view.round_s >= _ARRIVES_WITHIN_S
        was_lost = has_had_time & (np.abs(reports.offset_c - allowed_c) > _SAME_WITHIN_C)
        send = ((offset_c != self.sent_c) | needs_renewal | was_lost) & ~reports.opted_out
        self.polling.hear(replace(view, round=view.round - 1))
        send = (send | self.polling.polled(view)) & loads.takes_offset
        self.polling.note_commands(view, send)
        self.sent_c[send], self.sent_round[send] = offset_c[send], view.round
        if send.any() and len(self.unconfirmed_rounds) < LONGEST_LAG_ROUNDS:
            self.unconfirmed_rounds.append(view.round)
        return Decision(send=send, offset_c=offset_c)
