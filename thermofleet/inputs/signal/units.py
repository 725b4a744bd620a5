"""What a signal's values mean: regulation, a setpoint, or the grid's frequency."""

import re
from dataclasses import replace

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.signal.setpoint import Meaning
from thermofleet.inputs.signal.steps import SignalSamples
from thermofleet.inputs.tables.table import Column
from thermofleet.scenario.signal import MAX_KW, SignalSettings

REGULATION = r"\breg(?!i|en|ard|ress|ular)|\b(agc|a?frr|dispatch)\b"
"""RegD and its kin, but not region or register."""
SETPOINT = r"set ?point|target"
FREQUENCY = r"freq|\bm?hz\b|^f( pu| p u)?$"
_POWER = r"(?<![a-z])[km]w\b|kilowatt|megawatt|[km]w$"
_PERCENT = r"%|percent|\bpct\b"
# The deviation at which continental Europe's frequency containment reserve is fully activated.
_DROOP_HZ = 0.2
# No working grid strays this far from nominal, so such a value is a logger's dropout.
_MAX_DEVIATION_HZ = 5.0
_AS_A_GAP = "correct it, or empty the cell and add --signal-gap"


def interpret(
    samples: SignalSamples, column: Column, settings: SignalSettings
) -> tuple[Floats, Meaning, str]:
    """The values as regulation or in kW, and how they were read."""
    table, values = samples.table, samples.values
    heading, has_percent_signs = table.described(column), table.has_percent_signs(column)
    *units, unit = [settings.unit] if settings.unit else _possible_units(heading, values, has_percent_signs)
    if units:
        problem = f"values from {values.min():g} to {values.max():g} can be read in more than one way"
        remedy = f"say which with --signal-unit {', '.join(units)} or {unit}"
        raise table.refusal(f"{problem}: {remedy}", samples.rows[values.argmax()])
    if (unit := unit.lower()) in ("hz", "mhz", "pu"):
        return _droop(samples, unit, settings)
    if settings.droop_hz or settings.nominal_hz:
        raise table.refusal("it is not read as frequency: leave out signal.droop_hz and signal.nominal_hz")
    if unit in ("regulation", "percent"):
        if _frequency_level(values) in (50, 60):
            table.warn("it looks like a grid's frequency, which --signal-unit Hz reads")
        full = _full_scale(samples, heading, has_percent_signs, unit)
        scale = f" whose full capacity is {full:g}" * (full != 1)
        return values / full, "regulation", f"a regulation signal{scale}"
    factor, spelling = (1000.0, "MW") if unit == "mw" else (1.0, "kW")
    remedy = "correct it, or add --signal-unit regulation if the values swing around a baseline"
    is_impossible = (values < 0) | (values > MAX_KW / factor)
    samples.refuse_first(is_impossible, f"a fleet cannot draw {{:g}} {spelling}: {remedy}")
    return values * factor, "setpoint_kw", f"the setpoint in {spelling}"


def _possible_units(heading: str, values: Floats, has_percent_signs: bool) -> list[str]:
    low, high, level = values.min(), values.max(), _frequency_level(values)
    is_regulation = bool(re.search(REGULATION, heading))
    is_setpoint = bool(re.search(SETPOINT, heading)) and not is_regulation
    # Power cannot be negative, so negative values mean deviations, unless they are just a meter's offset.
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


def _droop(samples: SignalSamples, unit: str, settings: SignalSettings) -> tuple[Floats, Meaning, str]:
    """Low frequency asks for less consumption. Values around 0 are deviations from nominal."""
    nominal_hz, droop_hz = settings.nominal_hz, settings.droop_hz or _DROOP_HZ
    if unit == "pu" and nominal_hz is None:
        nominal_hz = 50.0
        samples.table.warn("it is per unit, taken to be of 50 Hz. Or add --set signal.nominal_hz=60")
    hz = replace(samples, values=samples.values * {"hz": 1.0, "mhz": 0.001, "pu": nominal_hz or 0}[unit])
    centre_hz = min((0, nominal_hz or 50, nominal_hz or 60), key=lambda one: abs(one - np.median(hz.values)))
    is_dropout = np.abs(hz.values - centre_hz) > _MAX_DEVIATION_HZ
    hz.refuse_first(is_dropout, f"{{:g}} Hz is too far from {centre_hz:g} Hz for a grid: {_AS_A_GAP}")
    regulation = ((centre_hz - hz.values) / droop_hz).round(9).clip(-1, 1) + 0.0
    what = f"frequency around {centre_hz:g} Hz" if centre_hz else "the frequency's deviation"
    return regulation, "regulation", f"{what}, where {droop_hz:g} Hz more asks for the full capacity more"


def _full_scale(samples: SignalSamples, heading: str, has_percent_signs: bool, unit: str) -> float:
    """The value that asks for the whole capacity."""
    sizes = np.abs(samples.values)
    largest = float(sizes.max())
    if re.search(r"[km]w\b", heading) and unit != "percent":
        return largest or 1.0
    in_percent = unit == "percent" or (re.search(_PERCENT, heading) and largest > 1)
    full = 100.0 if in_percent and not has_percent_signs else 1.0
    beyond = sizes > 1.5 * full
    if beyond.sum() <= max(0.01 * np.count_nonzero(sizes), len(sizes) > 4):
        problem = f"{{:g}} stands out from a signal that runs from -{full:g} to {full:g}"
        samples.refuse_first(beyond, f"{problem}: {_AS_A_GAP}")
    return max(largest, full)
