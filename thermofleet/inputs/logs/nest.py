"""Nest's Takeout: in `HvacRuntime.jsonl` each line is JSON, usually inside CSV quotes, in UTC and °C."""

import json
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.logs.readings import (
    IN_UTC,
    INDOOR_LIMITS_C,
    OUTDOOR_LIMITS_C,
    Quantity,
    Readings,
    Samples,
    UnusableLogError,
    even_step_s,
    in_celsius,
    local_clock_s,
)
from thermofleet.inputs.logs.settings import LogSettings, is_time_zone
from thermofleet.inputs.tables.formats import MAX_FILE_BYTES
from thermofleet.text import read_text

_INTERVAL_S = 900.0
_Record = dict[str, Any]


def read_nest(path: Path, settings: LogSettings) -> list[Readings]:
    """One for each thermostat in the file."""
    records_of = defaultdict(list)
    for number, line in enumerate(read_text(path, MAX_FILE_BYTES).split("\n"), 1):
        if line := line.strip().rstrip(",;"):
            try:
                record = _record(line)
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                reason = f"line {number} is not a record of Nest's HvacRuntime.jsonl: correct or delete it"
                raise UnusableLogError(reason, path.name) from None
            records_of[str(record.get("device_id") or "")].append(record)
    if not records_of:
        raise UnusableLogError("it is empty: download it again", path.name)
    return [_readings(device or None, records, settings) for device, records in records_of.items()]


def _record(line: str) -> _Record:
    record: _Record = json.loads(line[1:-1].replace('""', '"') if line.startswith('"') else line)
    start = datetime.fromisoformat(record["interval_start"].replace(" UTC", "Z"))
    return record | {"unix_s": start.replace(tzinfo=start.tzinfo or UTC).timestamp()}


def _readings(device: str | None, records: list[_Record], settings: LogSettings) -> Readings:
    def numbers(key: str) -> Floats:
        return np.array([_number(record.get(key)) for record in records])

    def share(key: str) -> Floats:
        """A record that has a temperature but no such key did not run that equipment."""
        seconds = np.where(np.isnan(numbers(key)) & np.isfinite(indoor_c), 0.0, numbers(key))
        return np.where((seconds >= 0) & (seconds <= 1.1 * step_s), np.minimum(seconds / step_s, 1), np.nan)

    clock_s = numbers("unix_s")
    step_s = even_step_s(clock_s) or _INTERVAL_S
    zones = [settings.time_zone, *dict.fromkeys(str(record.get("time_zone")) for record in records)]
    if zone := next((name for name in zones if name and is_time_zone(name)), None):
        clock_s = local_clock_s(clock_s, zone)
    indoor_c = in_celsius(numbers("indoor_temp"), "c", INDOOR_LIMITS_C)
    # `outdoor_temp` is in whole degrees.
    outdoor_c = np.where(np.isnan(numbers("weather_temp")), numbers("outdoor_temp"), numbers("weather_temp"))
    values: dict[Quantity, Floats] = {
        "indoor_c": indoor_c,
        "outdoor_c": in_celsius(outdoor_c, "c", OUTDOOR_LIMITS_C),
        "cooling": share("cooling_time"),
        "heating": share("heating_time"),
        "backup": share("aux_heat_time"),
        "cool_setpoint_c": in_celsius(numbers("cooling_target"), "c", INDOOR_LIMITS_C),
        "heat_setpoint_c": in_celsius(numbers("heating_target"), "c", INDOOR_LIMITS_C),
    }
    quantities = {name: Samples(clock_s, one, step_s) for name, one in values.items()}
    return Readings(device, quantities, [] if zone else [IN_UTC])


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
