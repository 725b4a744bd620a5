"""The words in which thermostats say what the system is doing, and what it is set to do."""

from fleet_core.arrays import Floats
from thermofleet.inputs.logs.readings import Quantity, matching
from thermofleet.inputs.tables.cells import words

# "compressorCoolOff" is idle, and "heat1_aux1" is both the compressor and the backup heat.
_IDLE = r"off$|idle|^fan|standby|^(stopped|inactive|false|no|none|0)$"
_DOING: dict[Quantity, str] = {
    "cooling": r"^(?!.*off$).*(cool|dry)",
    "heating": r"^(?!.*off$)(?!aux|emer|pre).*heat",
    "backup": r"^(?!.*off$).*(aux|emer|defrost)",
    "running": r"^(on|run|running|active|true|yes|1)$",
}
_ANY_STATE = "|".join([_IDLE, "preheat", *_DOING.values()])
_ANY_MODE = r"off|cool|heat|auto|dry|fan|eco|range"


def activity(cells: list[str]) -> dict[Quantity, Floats]:
    """The shares of time from a column of states. A word that is not known is a missing value."""
    states = _in_words(cells)
    return {name: matching(states, pattern, _ANY_STATE) for name, pattern in _DOING.items()}


def permissions(cells: list[str]) -> dict[Quantity, Floats]:
    """From a column of the system's setting, such as cool, heat, auto or off."""
    modes = _in_words(cells)
    return {
        "may_cool": matching(modes, "cool|auto|dry|eco|range", _ANY_MODE),
        "may_heat": matching(modes, "heat|auto|eco|range", _ANY_MODE),
    }


def _in_words(cells: list[str]) -> list[str]:
    spelt = {cell: words(cell) for cell in set(cells)}
    return [spelt[cell] for cell in cells]
