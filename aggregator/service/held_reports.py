"""Meter the external devices that report only now and then: each goes on as its last report said."""

from dataclasses import replace

import numpy as np

from aggregator.pending_round import PendingRound
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.states import State
from fleet_core.stateful import Stateful
from fleet_wire.protocol.tables import Reports

# A device keeps its own time, so its next report may come a little after the silence that it announced.
_SLACK_ROUNDS = 3


class HeldReports(Stateful):
    """Keeps the last report of each such device, and enters it for the rounds that have none."""

    SAVED = ("_last", "filled_round")

    def __init__(self, round_s: float) -> None:
        self._round_s = round_s
        self._last = Reports.from_rows([])
        self.filled_round = 0
        """The newest round that is metered as far as it will be."""

    def hold(self, reports: Reports) -> None:
        """Take more reports. Of each load, only the one for the newest round is kept."""
        if len(reports):
            both = Reports.join([self._last, reports])
            both = both.take(np.lexsort((both.round, both.load)))
            self._last = both.take(np.append(both.load[1:] != both.load[:-1], True))

    def fill(self, pending: PendingRound, announced: Parameters, first_info: Parameters) -> None:
        """A device that stays silent for longer than it `announced` is left unmetered."""
        number = self.filled_round = pending.conditions.round
        last = self._last.take((self._last.load < len(pending.state)) & (self._last.round < number))
        silent_s = (number - last.round - _SLACK_ROUNDS) * self._round_s
        is_due = silent_s > announced.report_every_s[last.load]
        last = last.take(~is_due & (pending.state[last.load] == State.UNMETERED))
        # The report's mean power is not held, since the unit may have switched within that round.
        held = replace(last, mean_kw=np.full(len(last), np.nan))
        # A unit that started after a round began in its lockout names no power.
        unnamed = held.on & (held.controllable_kw + held.override_kw == 0)
        held.controllable_kw = np.where(unnamed, first_info.rated_kw[held.load], held.controllable_kw)
        pending.meter_by_reports(held, first_info)
