"""The one report that the fleet offers an OpenADR server, and when each request for it is due. No I/O.

Messages are the fields of openleadr's templates. Times are seconds since 1970.
"""

import math
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element

from aggregator.dispatch.live.openadr_xml import child, kw_per_unit, moment_of, seconds_of, text_of

_SPECIFIER_ID, _READING_ID = "fleet-power", "power"
_SHORTEST_STEP_S = 1.0
# A report that has gathered this many readings goes out early.
_MOST_READINGS = 3600


def offer(resource_id: str) -> dict[str, Any]:
    description = {
        "r_id": _READING_ID,
        "report_data_source": {"resource_id": resource_id},
        "report_type": "reading",
        "reading_type": "Direct Read",
        "measurement": {
            "name": "powerReal",
            "description": "RealPower",
            "unit": "W",
            "scale": "k",
            # The schema demands these. They say nothing about the fleet.
            "power_attributes": {"hertz": 50, "voltage": 230, "ac": True},
        },
        "sampling_rate": {
            "min_period": timedelta(seconds=_SHORTEST_STEP_S),
            "max_period": timedelta(hours=1),
            "on_change": False,
        },
    }
    return _report("METADATA_TELEMETRY_USAGE", duration=timedelta(hours=1), report_descriptions=[description])


class ReportRequest:
    """A reading every `granularity`, sent every `reportBackDuration`, within the `reportInterval`."""

    def __init__(self, request: Element, now: float) -> None:
        """Raises ValueError if it asks for something that the fleet did not offer."""
        self.id, specifier = text_of(request, "reportRequestID"), child(request, "reportSpecifier")
        wanted = [one for one in specifier.iterfind("specifierPayload") if text_of(one, "rID") == _READING_ID]
        if text_of(specifier, "reportSpecifierID") != _SPECIFIER_ID or not wanted:
            raise ValueError(f"the fleet offers only the reading {_READING_ID} of the report {_SPECIFIER_ID}")
        unit = next((part for part in wanted[0] if part.tag not in ("rID", "readingType")), None)
        if (factor := 1.0 if unit is None else kw_per_unit(unit)) is None:
            raise ValueError("the fleet reports only powerReal, in watts")
        self._kw_per_value = factor
        self._send_every_s = seconds_of(specifier, "reportBackDuration") or 0.0
        self._step_s = max(seconds_of(specifier, "granularity") or self._send_every_s, _SHORTEST_STEP_S)
        start = moment_of(specifier, "reportInterval/properties/dtstart", default=now)
        self._end = start + (seconds_of(specifier, "reportInterval/properties/duration") or math.inf)
        self._readings: list[dict[str, Any]] = []
        self.due_at = max(start, now)
        """Infinite once it is finished."""

    def advance(self, now: float, power_kw: float | None) -> dict[str, Any] | None:
        """Take a reading if one is due. Returns a report if one is complete."""
        if now < self.due_at:
            return None
        is_single = not self._send_every_s
        if power_kw is None:
            self.due_at = now + _SHORTEST_STEP_S
        else:
            if is_single or now < self._end:
                self.read(now, power_kw)
            # Readings that were missed are skipped, and never made up.
            steps = (now - self.due_at) // self._step_s + 1
            self.due_at = math.inf if is_single else self.due_at + steps * self._step_s
        if not is_single and self.due_at >= self._end:
            self.due_at = math.inf
        is_full = len(self._readings) >= min(self._send_every_s / self._step_s, _MOST_READINGS)
        return self.report() if is_full or self.due_at == math.inf else None

    def read(self, now: float, power_kw: float) -> None:
        payload = {"r_id": _READING_ID, "value": power_kw / self._kw_per_value}
        self._readings.append({"dtstart": datetime.fromtimestamp(now, UTC), "report_payload": payload})

    def report(self) -> dict[str, Any] | None:
        """The readings that have not been sent. None if there are none."""
        readings, self._readings = self._readings, []
        if not readings:
            return None
        return _report(
            "TELEMETRY_USAGE", report_request_id=self.id, dtstart=readings[0]["dtstart"], intervals=readings
        )


def _report(name: str, **fields: Any) -> dict[str, Any]:
    return {
        "report_name": name,
        "report_specifier_id": _SPECIFIER_ID,
        "created_date_time": datetime.now(UTC),
        **fields,
    }
