"""The built-in controllers, and finding one by its name."""

import inspect

from aggregator.controller import Controller
from aggregator.controllers.bogd import Bogd, RelaxedBogd
from aggregator.controllers.bogd_plus import BogdPlus
from aggregator.controllers.priority_stack import PriorityStack
from aggregator.controllers.setback import Setback
from aggregator.controllers.thermostat import Thermostat
from aggregator.settings import ControllerSettings
from fleet_core.errors import BadInputError
from fleet_core.users_code import import_class

BUILT_IN: dict[str, type[Controller]] = {
    "bogd": Bogd,
    "bogd-plus": BogdPlus,
    "bogd-relaxed": RelaxedBogd,
    "priority-stack": PriorityStack,
    "setback": Setback,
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
    return import_class(name, Controller, "controller")  # type: ignore[type-abstract]
