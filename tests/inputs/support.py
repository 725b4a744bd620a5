"""Write small input files, and plan runs from them."""

import shlex
from pathlib import Path

import pytest

from fleet_core.errors import BadInputError
from thermofleet.cli.scenario_flags import ScenarioFlags
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario

CASES = Path(__file__).with_name("cases")
PUBLIC_DATA = Path(__file__).parents[3] / "shared" / "data"


def public(name):
    if not (PUBLIC_DATA / name).exists():
        pytest.skip(f"{name} is public data that is not part of the project, and is not in {PUBLIC_DATA}")
    return PUBLIC_DATA / name


def write(folder, content, name="input.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def plan_of(section, path, others=None, scenario="paper", **keys):
    """`keys` belong to `section`; `others` are dotted keys."""
    own = {f"{section}.{key}": value for key, value in {"file": str(path), **keys}.items()}
    return make_plan(load_scenario(scenario, own | (others or {})))


def refusal_of(section, path, others=None, **keys):
    with pytest.raises(BadInputError) as caught:
        plan_of(section, path, others, **keys)
    return str(caught.value)


def plan_by_flags(line):
    """From flags as a user types them."""
    parts, flags = shlex.split(line), {"assignments": []}
    for flag, value in zip(parts[::2], parts[1::2], strict=True):
        if flag == "--set":
            flags["assignments"].append(value)
        else:
            flags[flag.removeprefix("--").replace("-", "_")] = value
    return make_plan(ScenarioFlags(**flags).load())


def follow(line, *remedies):
    """Meet a refusal for each remedy in turn, and follow it. Each must stand in its message as typed.

    A remedy that is chosen from a list is a pair: what the message must say, and what the user then types.
    """
    for remedy in remedies:
        said, typed = (remedy, remedy) if isinstance(remedy, str) else remedy
        with pytest.raises(BadInputError) as caught:
            plan_by_flags(line)
        assert said in str(caught.value)
        line += f" {typed}"
    return plan_by_flags(line)
