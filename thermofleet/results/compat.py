"""What the run folders of earlier releases lack, and how a reader makes up for it."""

from collections.abc import Mapping
from typing import Any

from aggregator.dispatch.dispatcher import LONGEST_RECOVERY_S
from thermofleet.results.records import RoundRow

LATER_COLUMNS = RoundRow._fields[RoundRow._fields.index("min_on") :]
"""Those that a rounds.csv of release 0.1.0 lacks."""


def with_recovery_complete(event: Mapping[str, Any], summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """Release 0.2.0 did not store whether an event's recovery was complete, so its length tells."""
    if "recovery_complete" in event:
        return event
    took_s = event["recovery_s"]
    in_time = took_s is not None and took_s < LONGEST_RECOVERY_S - summary["round_s"]
    return {**event, "recovery_complete": None if event["rebound_ratio"] is None else in_time}
