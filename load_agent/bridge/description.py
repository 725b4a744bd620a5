"""What the bridge tells the fleet of a unit, whose owner need not know its R or C."""

from typing import Any, NamedTuple

import numpy as np

from fleet_core.loads.kinds import KIND_LABELS
from fleet_core.loads.parameters import Parameters
from load_agent.bridge.settings import Device


class _Typical(NamedTuple):
    """A load of one kind that is sized for its job, so that these hold at any rated power."""

    cop: float
    reach_c: float
    """How far from its surroundings it would settle if it never stopped: R·cop·P."""
    time_constant_h: float


# The middles of the usual first-order ranges: 2 °C/kW, 2 kWh/°C and 5.6 kW for a room,
# and 120 °C/kW, 0.4 kWh/°C and 4.5 kW for a tank.
_TYPICAL = {
    "air-conditioner": _Typical(2.5, 28.0, 4.0),
    "heat-pump": _Typical(3.5, 39.2, 4.0),
    "water-heater": _Typical(1.0, 540.0, 48.0),
}
_MOST_ON_THE_WIRE = 1000.0


def info_of(device: Device) -> dict[str, Any]:
    """The fields of its `info` message."""
    typical = _TYPICAL[device.kind]
    cop = device.cop or typical.cop
    resistance = device.resistance_c_per_kw or min(typical.reach_c / cop / device.rated_kw, _MOST_ON_THE_WIRE)
    capacitance = device.capacitance_kwh_per_c or min(typical.time_constant_h / resistance, _MOST_ON_THE_WIRE)
    min_c, max_c = device.band_c
    own = ("rated_kw", "desired_c", "kind", "lockout_s", "min_on_s", "tolerance_c", "hold_s")
    info = {
        "resistance_c_per_kw": resistance,
        "capacitance_kwh_per_c": capacitance,
        "cop": cop,
        "min_c": min_c,
        "max_c": max_c,
        **{name: getattr(device, name) for name in own},
    }
    if None in (device.resistance_c_per_kw, device.capacitance_kwh_per_c, device.cop):
        info["nameplate"] = True
    if device.report_every_s:
        info |= {"report_every_s": device.report_every_s, "report_on_change": device.report_on_change}
    return info


def parameters_of(device: Device) -> Parameters:
    """The same, as the local rules take it."""
    values = info_of(device) | {"kind": KIND_LABELS.index(device.kind)}
    return Parameters(**{name: np.array([value]) for name, value in values.items()})
