"""Try demand response on a fleet of emulated air conditioners, in memory or over real MQTT."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aggregator import Controller, Decision, View
    from fleet_core.errors import BadInputError, RunFailedError
    from thermofleet.api import run, simulate
    from thermofleet.runs.result import Result

__all__ = ["BadInputError", "Controller", "Decision", "Result", "RunFailedError", "View", "run", "simulate"]

# Imported on first use, so that a process which only hosts agents stays small and starts fast.
_HOMES = {
    "BadInputError": "fleet_core.errors",
    "Controller": "aggregator",
    "Decision": "aggregator",
    "Result": "thermofleet.runs.result",
    "RunFailedError": "fleet_core.errors",
    "View": "aggregator",
    "run": "thermofleet.api",
    "simulate": "thermofleet.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
