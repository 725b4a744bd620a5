"""The built-in controllers, and finding one by its name."""

import importlib
import inspect
import sys
from pathlib import Path
from typing import TypeGuard

from aggregator.controller import Controller
from aggregator.controllers.bogd import Bogd, RelaxedBogd
from aggregator.controllers.bogd_plus import BogdPlus
from aggregator.controllers.priority_stack import PriorityStack
from aggregator.controllers.thermostat import Thermostat
from aggregator.settings import ControllerSettings
from fleet_core.errors import BadInputError

BUILT_IN: dict[str, type[Controller]] = {
    "bogd": Bogd,
    "bogd-plus": BogdPlus,
    "bogd-relaxed": RelaxedBogd,
    "priority-stack": PriorityStack,
    "thermostat": Thermostat,
}


GIVEN_IN_PYTHON = " (given in Python)"
"""Ends the recorded name of a controller that no name can find again, such as a trained instance."""


def make_controller(settings: ControllerSettings, kind: type[Controller] | None = None) -> Controller:
    kind = kind or BUILT_IN.get(settings.name) or _import_controller(settings.name)
    try:
        inspect.signature(kind).bind(**settings.options)
        return kind(**settings.options)
    except Exception as error:
        raise BadInputError(
            f"controller {settings.name} cannot be built ({type(error).__name__}: {error}): "
            "check its class and controller.options"
        ) from error


def _import_controller(name: str) -> type[Controller]:
    if name.endswith(GIVEN_IN_PYTHON):
        raise BadInputError(
            f"this run's controller was {name}, which its folder cannot hold: pass it again, as in "
            "thermofleet.simulate(folder, controller=...), or choose another with --controller"
        )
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
    except (Exception, SystemExit) as error:
        raise BadInputError(
            f"cannot import {module_name!r} ({type(error).__name__}: {error}): "
            "it must be a working module in this folder or on PYTHONPATH, named without .py"
        ) from error
    if not hasattr(module, class_name):
        found = [
            key for key, value in vars(module).items() if _is_controller(value) and value is not Controller
        ]
        # The path shows when a library of the same name was found in place of the user's file.
        raise BadInputError(
            f"{getattr(module, '__file__', None) or module_name} has no {class_name!r}: "
            f"name {' or '.join(found) or 'a subclass of thermofleet.Controller, in a module of your own'}"
        )
    kind = getattr(module, class_name)
    if not _is_controller(kind):
        raise BadInputError(f"{name} is not a controller: name a subclass of thermofleet.Controller")
    return kind


def _is_controller(value: object) -> TypeGuard[type[Controller]]:
    return isinstance(value, type) and issubclass(value, Controller)
