"""Why messages were really lost, going by what the aggregator saw happen."""

import logging
import math
import time

_log = logging.getLogger(__name__)

QUEUE_REMEDY = "raise max_queued_messages in its configuration (Mosquitto's default is 1,000) to 1000000"
_DROPPED = f"the broker dropped messages while every part was connected: check its ACL, and {QUEUE_REMEDY}"
# Longer than it takes to reconnect, and then to give up on a round.
_AFTERMATH_S = 25.0
_MOST_CAUSES = 5


class LossCauses:
    """The failures seen during a run. The broker is blamed only for a loss that none of them explains."""

    def __init__(self) -> None:
        self._causes: list[str] = []
        self._seen_at = -math.inf

    def note(self, cause: str, explains_others: bool = True) -> None:
        """`explains_others` says that the reports of emulated loads may go missing because of it."""
        if explains_others:
            self._seen_at = time.monotonic()
        if cause not in self._causes:
            self._causes.append(cause)

    def note_missing_reports(self) -> None:
        if time.monotonic() - self._seen_at > _AFTERMATH_S and _DROPPED not in self._causes:
            self._causes.append(_DROPPED)
            _log.warning("reports are really lost: %s", _DROPPED)

    def explain(self, lost_commands: int, lost_reports: int) -> None:
        if lost_commands or lost_reports:
            _log.warning(
                "%s commands and %s reports were really lost. What was seen: %s",
                f"{lost_commands:,}",
                f"{lost_reports:,}",
                "; ".join(self._causes[:_MOST_CAUSES] or [_DROPPED]),
            )
