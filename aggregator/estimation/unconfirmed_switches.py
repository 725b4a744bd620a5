"""Commands to switch that no report has confirmed, and the chance that each was carried out all the same."""

from dataclasses import dataclass

import numpy as np

from aggregator.controller import View
from aggregator.estimation.confirmations import Confirmations
from aggregator.estimation.estimate import zeroed
from aggregator.estimation.traits import FleetTraits
from fleet_core.arrays import Bools, Columns, Floats, Ints
from fleet_core.stateful import Stateful
from fleet_wire.protocol.tables import Reports

# These two values were chosen by hand, and have no published source.
# The share of commands that a load which seems free is taken to refuse, as under a manual override.
_REFUSALS = 0.05
# A load that has refused is trusted again over this time.
_REFUSAL_LASTS_S = 180.0


@dataclass
class _Told(Columns):
    first_round: Ints
    """Of the unconfirmed commands. 0 if there is none."""
    last_round: Ints
    on: Bools
    free: Floats
    """The chance that the load was free to obey the last one."""
    obeyed: Floats
    """The chance that it has switched, or will when the command arrives."""
    refusing: Floats
    """The chance that something unknown keeps it from obeying."""


class UnconfirmedSwitches(Stateful):
    SAVED = ("each", "network")

    def __init__(self, round_s: float) -> None:
        self._round_s = round_s
        self.each, self.network = zeroed(_Told, 0), Confirmations(round_s)

    def admit(self, count: int) -> None:
        self.each = _Told.join([self.each, zeroed(_Told, count)])

    def open(self, round_number: int, rows: Ints, on: Bools, free: Floats) -> None:
        told = self.each
        told.obeyed[rows] += (1.0 - told.obeyed[rows]) * self.network.delivery * free
        told.on[rows], told.free[rows], told.last_round[rows] = on, free, round_number
        told.first_round[rows[told.first_round[rows] == 0]] = round_number

    def countermand(self, rows: Ints) -> None:
        """These loads are told to be as they were, and have no timer that would keep them switched."""
        self.each.obeyed[rows] *= 1.0 - self.network.delivery

    def weigh_silence(self, round_number: int, fleet: FleetTraits) -> None:
        """Bayes' rule, for a round in which a load that had obeyed might have said so."""
        told = self.each
        told.refusing *= max(1.0 - self._round_s / _REFUSAL_LASTS_S, 0.0)
        rows = ((told.first_round > 0) & fleet.announces_changes).nonzero()[0]
        obeyed = told.obeyed[rows]
        silent = obeyed * self.network.silence_chance(round_number - told.last_round[rows])
        told.obeyed[rows] = silent / np.maximum(silent + (1.0 - obeyed), 1e-12)

    def taken_as_obeyed(self, round_number: int, fleet: FleetTraits) -> Ints:
        """The loads that have more likely switched than not, and from which no word of it is awaited."""
        network, rows = self.network, (self.each.obeyed > 0.5).nonzero()[0]
        awaited = np.where(
            fleet.announces_changes[rows], network.longest_rounds, network.command_delay_rounds
        )
        taken: Ints = rows[round_number - self.each.last_round[rows] >= awaited]
        return taken

    def settle(self, view: View, fleet: FleetTraits, reports: Reports, switched: Bools) -> Bools:
        """Close the commands that these new reports confirm or refute. Returns which show one obeyed."""
        told, network, rows, taken = self.each, self.network, reports.load, reports.command_round
        first, last, announces = told.first_round[rows], told.last_round[rows], fleet.announces_changes[rows]
        as_told = (first > 0) & ((reports.on > 0.5) == told.on[rows])
        # A device may leave out `command_round`. Then its state is the only evidence.
        obeyed: Bools = as_told & switched & np.where(taken > 0, taken >= first, reports.round >= first)
        waits = (view.round - np.where(taken > 0, taken, last))[obeyed & announces]
        network.time(waits, view.round - reports.round)

        due = ((told.last_round == view.round - network.usual_rounds) & (told.last_round > 0)).nonzero()[0]
        due = due[fleet.announces_changes[due] & ~view.written_off[due]]
        # Rounded, because the last bits of a sum depend on the order in which the loads joined.
        expected = round(float(told.free[due].sum()), 9)
        network.count_prompt(int(np.count_nonzero(waits <= network.usual_rounds)), expected)
        settled = (first > 0) & (as_told | (reports.round >= last + network.command_delay_rounds))
        if np.count_nonzero(telling := settled & ~announces & (taken > 0)):
            network.count(int(np.count_nonzero(telling & (taken >= last))), int(np.count_nonzero(telling)))

        told.refusing[rows[settled & ~as_told & (taken >= first)]] = 1.0
        told.refusing[rows[switched]] = 0.0
        closed = rows[settled | switched]
        told.first_round[closed], told.obeyed[closed] = 0, 0.0
        self._suspect(due[told.first_round[due] > 0])
        return obeyed

    def _suspect(self, unanswered: Ints) -> None:
        """A command without an answer was lost or refused. The less loss there is, the likelier a refusal."""
        willing = (1.0 - self.each.refusing[unanswered]) * (1.0 - _REFUSALS)
        self.each.refusing[unanswered] = (1.0 - willing) / (1.0 - willing * self.network.prompt_share)
