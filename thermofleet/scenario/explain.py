"""Turn a failed validation into one line that names the key, the cause and the remedy."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import get_args

from pydantic import BaseModel, ValidationError

from thermofleet.scenario.model import Scenario


def explain(error: ValidationError, root: type[BaseModel] = Scenario) -> str:
    problems = error.errors()
    # A misspelt key also leaves the right one missing, so it is the cause to name.
    problem = next((one for one in problems if one["type"] == "extra_forbidden"), problems[0])
    path = _key_path(problem["loc"], root)
    key = ".".join(map(str, path))
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key}: {_suggestion(path, root)}"
    if key == "format":
        return f"format {problem['input']!r} is not one that this version reads: upgrade thermofleet"
    if problem["type"] == "missing":
        return f"{key} is missing: add it"
    if problem["type"] == "model_type":
        return f"{key} should be a table of keys, as under a [{path[0]}] heading"
    if problem["type"] == "tuple_type":
        return f"{key} should be a list: head each entry with [[{key}]]"
    cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if isinstance(problem["input"], dict):
        return f"{key}: {cause}" if key else cause
    return f"{key} is {repr(problem['input'])[:60]}, but {cause[0].lower()}{cause[1:]}"


def _key_path(location: Sequence[int | str], root: type[BaseModel]) -> list[int | str]:
    """The location without what pydantic adds below a key, such as a range's end or a union's arm."""
    model: type[BaseModel] | None = root
    path: list[int | str] = []
    for part in location:
        if model is None:
            break
        path.append(part)
        if isinstance(part, str):
            model = _section(model, part)
    return path


def _section(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    annotation = model.model_fields[key].annotation if key in model.model_fields else None
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def all_keys(model: type[BaseModel], prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key in model.model_fields:
        yield (*prefix, key)
        if section := _section(model, key):
            yield from all_keys(section, (*prefix, key))


def _suggestion(path: Sequence[int | str], root: type[BaseModel]) -> str:
    *section, name = (part for part in path if isinstance(part, str))
    keys = list(all_keys(root))
    siblings = [key[-1] for key in keys if list(key[:-1]) == section]
    if name.startswith(("duration", "length")) and "end_s" in siblings:
        return "give end_s instead, which counts from the start of the run as start_s does"
    if name.startswith(("duration", "length", "end")) and "offset_kw" in siblings:
        return "a change lasts until the next one, so end it with another that has offset_kw = 0"
    elsewhere = [".".join(key) for key in keys if key[-1] == name]
    longer = [sibling for sibling in siblings if sibling.startswith(f"{name}_")]
    guesses = longer or elsewhere or get_close_matches(name, siblings, n=1)
    return f"did you mean {' or '.join(guesses)}?" if guesses else f"the keys there are {', '.join(siblings)}"
