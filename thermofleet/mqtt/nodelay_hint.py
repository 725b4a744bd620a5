"""Notice a broker that holds small packets back, as Mosquitto does by default."""

import logging
import statistics

from aggregator.estimation.state_estimate import StateEstimate
from thermofleet.experiment.watcher import Watcher
from thermofleet.results.records import RoundRecord

_log = logging.getLogger(__name__)

_ROUNDS_TO_JUDGE = 10
# Nagle's algorithm waits for an acknowledgement that Linux delays by 40 ms, once or twice a round.
_HELD_BACK_MS = (38.0, 100.0)
# A larger fleet's rounds can take that long anyway.
_MOST_LOADS = 300


class NodelayHint(Watcher):
    """Says so once if a small fleet's first rounds take as long as Nagle's algorithm makes them."""

    def __init__(self) -> None:
        self._waits_ms: list[float] = []

    def recorded(self, record: RoundRecord, estimate: StateEstimate) -> None:
        traffic = record.traffic
        if (
            len(self._waits_ms) == _ROUNDS_TO_JUDGE
            or traffic.missed_deadline
            or record.row.loads > _MOST_LOADS
        ):
            return
        self._waits_ms.append(traffic.round_ms - traffic.decision_ms)
        wait_ms = statistics.median(self._waits_ms)
        if len(self._waits_ms) == _ROUNDS_TO_JUDGE and _HELD_BACK_MS[0] <= wait_ms <= _HELD_BACK_MS[1]:
            _log.info(
                "Each round waits %.0f ms for the broker. If that is a Mosquitto nearby, "
                "`set_tcp_nodelay true` in its configuration cuts this to a few ms",
                wait_ms,
            )
