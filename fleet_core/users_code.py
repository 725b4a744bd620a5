"""Find a user's own class by its name, and say where in the user's file something went wrong."""

import importlib
import sys
import traceback
from collections.abc import Collection
from pathlib import Path
from typing import TypeGuard, TypeVar

from fleet_core.errors import BadInputError

BaseT = TypeVar("BaseT")


def import_class(name: str, base: type[BaseT], what: str) -> type[BaseT]:
    """The subclass of `base` that `my_module:MyClass` names. Messages call it a `what`."""

    def is_subclass(value: object) -> TypeGuard[type[BaseT]]:
        return isinstance(value, type) and issubclass(value, base) and value is not base

    module_name, _, class_name = name.partition(":")
    # Last on the path, so that a file in the user's folder cannot shadow a library.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        file_name = f"{module_name.rpartition('.')[2]}.py"
        raise BadInputError(
            f"cannot import {module_name!r}{place_of(error, [file_name])} ({type(error).__name__}: {error}): "
            "it must be a working module in this folder or on PYTHONPATH, named without .py"
        ) from error
    wanted = f"a subclass of thermofleet.{base.__name__}"
    if not hasattr(module, class_name):
        found = [key for key, value in vars(module).items() if is_subclass(value)]
        # The path shows when a library of the same name was found in place of the user's file.
        raise BadInputError(
            f"{getattr(module, '__file__', None) or module_name} has no {class_name!r}: "
            f"name {' or '.join(found) or f'{wanted}, in a module of your own'}"
        )
    if not is_subclass(found_class := getattr(module, class_name)):
        raise BadInputError(f"{name} is not a {what}: name {wanted}")
    return found_class


def place_of(error: BaseException, file_names: Collection[str]) -> str:
    """Such as " at my_load.py line 12": the innermost place in these files on the way to the error."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [(Path(frame.filename).name, frame.lineno) for frame in frames]
    return next((f" at {file} line {line}" for file, line in reversed(places) if file in file_names), "")
