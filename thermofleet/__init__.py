"""Try demand response on a fleet of emulated household loads, in memory or over real MQTT."""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aggregator import Controller, Decision, View
    from fleet_core.errors import BadInputError, RunFailedError
    from fleet_core.loads.own import LoadKind
    from thermofleet.api import run, simulate
    from thermofleet.results.result import Result
    from thermofleet.simulation import Simulation

__all__ = [
    "BadInputError",
    "Controller",
    "Decision",
    "LoadKind",
    "Result",
    "RunFailedError",
    "Simulation",
    "View",
    "run",
    "simulate",
]

# Imported on first use, so that a process which only hosts agents stays small and starts fast.
_HOMES = {
    "BadInputError": "fleet_core.errors",
    "Controller": "aggregator",
    "Decision": "aggregator",
    "LoadKind": "fleet_core.loads.own",
    "Result": "thermofleet.results.result",
    "RunFailedError": "fleet_core.errors",
    "Simulation": "thermofleet.simulation",
    "View": "aggregator",
    "run": "thermofleet.api",
    "simulate": "thermofleet.api",
}

_PACKAGES = ("aggregator", "broker", "fleet_core", "fleet_wire", "load_agent", "thermofleet")


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def _refuse_shadowing_files() -> None:
    """Python looks beside a script first, so a user's broker.py would be imported in place of our package."""
    for name in _PACKAGES:
        spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
        if spec is None or spec.origin is None:
            continue
        found, ours = Path(spec.origin), Path(__file__).parents[1] / name
        if found.parent.resolve() == ours.resolve():
            continue
        shadow = found.parent if spec.submodule_search_locations else found
        problem = f"{shadow} hides the package {name!r}, which is part of thermofleet: rename or move it"
        # The command imports this module before it can catch anything.
        program = sys.argv[0] if sys.argv else ""
        if Path(program).stem == __name__ or (program == "-m" and __name__ in sys.orig_argv):
            sys.stderr.write(f"Error: {problem}\n")
            sys.exit(2)
        raise ImportError(problem, name=name, path=str(shadow))


_refuse_shadowing_files()
