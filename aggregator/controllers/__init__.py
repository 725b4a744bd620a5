"""The built-in controllers, and finding one by its name."""

import importlib
import inspect
import sys
from pathlib import Path

from aggregator.controller import Controller
from aggregator.controllers.bogd import Bogd, RelaxedBogd
from aggregator.controllers.bogd_plus import BogdPlus
from aggregator.controllers.priority_stack import PriorityStack
from aggregator.controllers.thermostat import Thermostat
from aggregator.settings import ControllerSettings
from fleet_wire.errors import BadInputError

BUILT_IN: dict[str, type[Controller]] = {
    "bogd": Bogd,
    "bogd-plus": BogdPlus,
    "bogd-relaxed": RelaxedBogd,
    "priority-stack": PriorityStack,
    "thermostat": Thermostat,
}


def make_controller(settings: ControllerSettings) -> Controller:
    kind = BUILT_IN.get(settings.name) or _import_controller(settings.name)
    try:
        inspect.signature(kind).bind(**settings.options)
        return kind(**settings.options)
    except (TypeError, ValueError) as error:
        raise BadInputError(
            f"controller {settings.name} cannot be built: {error}; check its class and controller.options"
        ) from error


def _import_controller(name: str) -> type[Controller]:
    module_name, _, class_name = name.partition(":")
    if not module_name or not class_name:
        raise BadInputError(
            f"unknown controller {name!r}: choose {', '.join(BUILT_IN)}, or your own as my_module:MyClass"
        )
    # Last on the path, so that a file in the user's folder cannot shadow a library.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise BadInputError(
            f"cannot import {module_name!r} ({type(error).__name__}: {error}): "
            "it must be a working module in this folder or on PYTHONPATH, named without .py"
        ) from error
    kind = getattr(module, class_name, None)
    if not (isinstance(kind, type) and issubclass(kind, Controller)):
        raise BadInputError(f"{name} is not a controller: name a subclass of thermofleet.Controller")
    return kind
