"""How often, and how soon, a command is confirmed by a load that reports its changes.

The times measure the delay both ways, the loss of reports and the devices' repeats all at once. They say
how much each round of silence after a command counts as evidence that the command was not carried out.
"""

import math

import numpy as np

from aggregator.estimation.running_mean import RunningMean, RunningShare
from fleet_core.arrays import Floats, Ints
from fleet_core.stateful import Stateful

# Confirmations are awaited for this long. A switch that shows only later counts as never announced.
_LONGEST_WAIT_S = 90.0
# The past weighs as much as this many confirmations. Fewer would miss the rare ones that come late.
_MEMORY_CONFIRMATIONS = 1000
# The weight, in confirmations, of the belief that some switches are never announced, though none was seen.
_PRIOR_UNANNOUNCED = 0.05
# Silence could never raise a doubt about a command that was certain to arrive.
_MOST_DELIVERY = 0.995
# The usual round trip is this quantile. It is low, so that it times the first report and not its repeats.
_USUAL_SHARE = 0.4


class Confirmations(Stateful):
    """The share of commands that take effect, and the distribution of the time until a report shows it."""

    SAVED = ("_delivery", "_report_delay", "_counts", "_unconfirmed", "usual_rounds")

    def __init__(self, round_s: float) -> None:
        self.longest_rounds = math.ceil(_LONGEST_WAIT_S / round_s)
        self.usual_rounds = 0
        """From the round of a command to that in which its confirmation usually arrives."""
        self._delivery, self._report_delay = RunningShare(1.0), RunningMean(0.0, weight=1e-3)
        self._counts: Floats = np.zeros(self.longest_rounds + 2)
        self._unconfirmed: Floats = np.ones(self.longest_rounds + 2)
        """Entry k is the chance that a switch is still unconfirmed after k rounds."""
        self.time(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))

    @property
    def delivery(self) -> float:
        return min(self._delivery.value, _MOST_DELIVERY)

    @property
    def report_delay_rounds(self) -> int:
        return round(self._report_delay.value)

    @property
    def command_delay_rounds(self) -> int:
        return max(self.usual_rounds - self.report_delay_rounds, 0)

    @property
    def unannounced(self) -> float:
        """The chance that every report of a switch is lost."""
        return self._unconfirmed.item(-1)

    @property
    def report_loss(self) -> float:
        """The share of switches that are not confirmed in the usual time."""
        return self._unconfirmed.item(self.usual_rounds + 1)

    @property
    def prompt_share(self) -> float:
        """The chance that a command to a load that is free is confirmed in the usual time."""
        return self.delivery * (1.0 - self.report_loss)

    def time(self, waits: Ints, report_delays: Ints) -> None:
        """Count a round's confirmations, by the rounds since their commands, and its reports' delays."""
        self._report_delay.add(np.minimum(report_delays, self.longest_rounds))
        self._counts *= _MEMORY_CONFIRMATIONS / max(self._counts.sum(), _MEMORY_CONFIRMATIONS)
        self._counts += np.bincount(waits.clip(0, self.longest_rounds + 1), minlength=len(self._counts))
        counts = self._counts.copy()
        # Until commands have been timed, they are taken to be as slow as reports.
        counts[min(2 * self.report_delay_rounds, self.longest_rounds)] += 1.0
        counts[-1] += _PRIOR_UNANNOUNCED
        self._unconfirmed = counts[::-1].cumsum()[::-1] / counts.sum()
        in_time = 1.0 - self._unconfirmed[1:]
        self.usual_rounds = int(np.searchsorted(in_time, _USUAL_SHARE * in_time[-1]))

    def silence_chance(self, waits: Ints) -> Floats:
        """The chance of no confirmation in the round that ends each wait, if the load did obey."""
        waits = waits.clip(0, self.longest_rounds + 1)
        return self._unconfirmed.take(waits + 1, mode="clip") / self._unconfirmed[waits]

    def count_prompt(self, confirmed: int, expected: float) -> None:
        """Of commands that were `expected` to switch this many loads, so many showed in the usual time."""
        self.count(confirmed / (1.0 - self.report_loss), expected)

    def count(self, arrived: float, sent: float) -> None:
        self._delivery.add_sum(arrived, sent)
        self._delivery.value = min(self._delivery.value, 1.0)
