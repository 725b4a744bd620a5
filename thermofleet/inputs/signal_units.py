"""What a signal's values mean: regulation, a setpoint, or the grid's frequency."""

import logging
import re

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.setpoint import Meaning
from thermofleet.inputs.signal_steps import Samples
from thermofleet.inputs.tables.table import Column, Table, first_where
from thermofleet.scenario.signal import MAX_KW, SignalSettings

_log = logging.getLogger(__name__)

REGULATION = r"\breg(?!i|en|ard|ress|ular)|\b(agc|a?frr|dispatch)\b"
"""RegD and its kin, but not region or register."""
SETPOINT = r"set ?point|target"
FREQUENCY = r"freq|\bm?hz\b|^f( pu| p u)?$"
_POWER = r"(?<![a-z])[km]w\b|kilowatt|megawatt|[km]w$"
_PERCENT = r"%|percent|\bpct\b"
_DROOP_HZ = 0.2
_MAX_DEVIATION_HZ = 5.0


def interpret(
    table: Table, column: Column, samples: Samples, values: Floats, settings: SignalSettings
) -> tuple[Floats, Meaning, str]:
    """`values` as regulation or in kW, and how they were read. `samples` serve to name a line."""
    unit = settings.unit or _unit(table, column, samples)
    if unit in ("hz", "mhz", "pu"):
        return _droop(table, samples, values, unit, settings)
    if settings.droop_hz or settings.nominal_hz:
        raise table.refusal("it is not read as frequency: leave out signal.droop_hz and signal.nominal_hz")
    if unit in ("regulation", "percent"):
        if _frequency_level(values) in (50, 60):
            _log.warning("%s looks like a grid's frequency, which --signal-unit Hz reads", table.sheet.title)
        full = _full_scale(table, column, samples, unit)
        return (
            values / full,
            "regulation",
            "a regulation signal" + f" whose full capacity is {full:g}" * (full != 1),
        )
    factor, spelling = (1000.0, "MW") if unit == "mw" else (1.0, "kW")
    if (at := first_where((samples.values < 0) | (samples.values > MAX_KW / factor))) is not None:
        problem = f"a fleet cannot draw {samples.values[at]:g} {spelling}"
        remedy = "correct it, or add --signal-unit regulation if the values swing around a baseline"
        raise table.refusal(f"{problem}: {remedy}", samples.rows[at])
    return values * factor, "setpoint_kw", f"the setpoint in {spelling}"


def _unit(table: Table, column: Column, samples: Samples) -> str:
    values = samples.values[~np.isnan(samples.values)]
    units = _possible_units(table.described(column), values, table.has_percent_signs(column))
    if len(units) == 1:
        return units[0].lower()
    raise table.refusal(
        f"values from {values.min():g} to {values.max():g} can be read in more than one way: "
        f"say which with --signal-unit {', '.join(units[:-1])} or {units[-1]}",
        samples.rows[np.nanargmax(samples.values)],
    )


def _possible_units(heading: str, values: Floats, has_percent_signs: bool) -> list[str]:
    low, high, level = values.min(), values.max(), _frequency_level(values)
    is_regulation = bool(re.search(REGULATION, heading))
    is_setpoint = bool(re.search(SETPOINT, heading)) and not is_regulation
    # No fleet draws less than nothing, so these are deviations. A meter's slight offset at rest is not.
    swings = low < 0 and (is_regulation or high <= 1.5 or -low >= 0.05 * high)
    if power := re.search(_POWER, heading):
        if swings and not is_setpoint:
            return ["regulation"]
        return [power[0][0] + "W", *["regulation"] * is_regulation]
    if hertz := re.search(r"\bm?hz\b", heading):
        return [hertz[0]]
    if re.search(_PERCENT, heading):
        # A spreadsheet shows 0.5 as 50%, and saves either.
        return ["regulation"] if has_percent_signs or max(high, -low) > 1 else ["percent", "regulation"]
    if re.search(FREQUENCY, heading) and not is_regulation and (level or heading != "f"):
        small = [unit for unit, most in (("pu", 0.1), ("Hz", 5)) if max(high, -low) < most]
        return {1: ["pu"], 50: ["Hz"], 60: ["Hz"]}.get(level, [*small, "mHz", "regulation"])
    if level in (50, 60):
        return ["Hz", "kW", "MW"] if is_setpoint or not (values % 1).any() else ["Hz"]
    if level == 1 and low < high and not is_regulation:
        return ["pu", "MW", "regulation"]
    is_share = np.median(values) <= 1 and (high <= 1.5 or is_regulation) and not is_setpoint
    return ["regulation"] if swings or is_share else ["kW", "MW", "regulation"]


def _frequency_level(values: Floats) -> int:
    """50, 60 or 1 (per unit) if nearly all values lie as close to it as a grid's frequency does, else 0."""
    return next((level for level in (50, 60, 1) if np.mean(np.abs(values / level - 1) < 0.03) > 0.7), 0)


def _droop(
    table: Table, samples: Samples, values: Floats, unit: str, settings: SignalSettings
) -> tuple[Floats, Meaning, str]:
    """Low frequency asks for less consumption. Values around 0 are deviations from nominal."""
    nominal_hz, droop_hz = settings.nominal_hz, settings.droop_hz or _DROOP_HZ
    if unit == "pu" and nominal_hz is None:
        nominal_hz = 50.0
        _log.warning(
            "%s is per unit, taken to be of 50 Hz. Or add --set signal.nominal_hz=60", table.sheet.title
        )
    scale = {"hz": 1.0, "mhz": 0.001, "pu": nominal_hz or 0}[unit]
    usual_hz = np.median(values) * scale
    centre_hz = min((0, nominal_hz or 50, nominal_hz or 60), key=lambda one: abs(one - usual_hz))
    if (at := first_where(np.abs(samples.values * scale - centre_hz) > _MAX_DEVIATION_HZ)) is not None:
        problem = f"{samples.values[at] * scale:g} Hz is too far from {centre_hz:g} Hz for a grid"
        raise table.refusal(
            f"{problem}: correct it, or empty the cell and add --signal-gap", samples.rows[at]
        )
    regulation = ((centre_hz - values * scale) / droop_hz).round(9).clip(-1, 1) + 0.0
    what = f"frequency around {centre_hz:g} Hz" if centre_hz else "the frequency's deviation"
    return regulation, "regulation", f"{what}, where {droop_hz:g} Hz more asks for the full capacity more"


def _full_scale(table: Table, column: Column, samples: Samples, unit: str) -> float:
    """The value that asks for the whole capacity."""
    heading, sizes = table.described(column), np.nan_to_num(np.abs(samples.values))
    largest = float(sizes.max())
    if re.search(r"[km]w\b", heading) and unit != "percent":
        return largest or 1.0
    in_percent = unit == "percent" or (re.search(_PERCENT, heading) and largest > 1)
    full = 100.0 if in_percent and not table.has_percent_signs(column) else 1.0
    beyond = sizes > 1.5 * full
    if 0 < beyond.sum() <= max(0.01 * np.count_nonzero(sizes), len(sizes) > 4):
        at = int(beyond.argmax())
        problem = f"{samples.values[at]:g} stands out from a signal that runs from -{full:g} to {full:g}"
        raise table.refusal(
            f"{problem}: correct it, or empty the cell and add --signal-gap", samples.rows[at]
        )
    return max(largest, full)
