"""Write small input files, and plan runs from them."""

from pathlib import Path

import pytest

from fleet_core.errors import BadInputError
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario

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
