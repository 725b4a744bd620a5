"""The files that a newcomer starts from: a commented scenario, and an example of a fleet table."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import tomli_w

from fleet_core.errors import BadInputError
from fleet_core.loads.parameters import FIRST_ORDER_FIELDS
from load_agent.population import FleetTable, populate
from load_agent.settings import FleetSettings
from thermofleet.inputs.kept import fleet_lines

TEMPLATE = Path(__file__).parents[1] / "scenario" / "template.toml"
_FLEET_LINE = '# file = "fleet.csv"  '
_EXAMPLE_LOADS = 50


def scenario_text(path: Path, fleet: Path | None) -> str:
    text = TEMPLATE.read_text(encoding="utf-8")
    if fleet is None:
        return text
    relative = Path(os.path.relpath(fleet.parent.resolve(), path.parent.resolve()), fleet.name).as_posix()
    return text.replace(_FLEET_LINE, tomli_w.dumps({"file": relative}).strip().ljust(len(_FLEET_LINE)))


def fleet_text() -> str:
    ids = [f"house-{number:02}" for number in range(1, _EXAMPLE_LOADS + 1)]
    loads = populate(FleetSettings(agents=len(ids)), 1, range(len(ids)), FleetTable(ids)).parameters
    columns = {name: getattr(loads, name).round(2) for name in FIRST_ORDER_FIELDS}
    return "".join(f"{line}\n" for line in fleet_lines(FleetTable(ids, columns), len(ids)))


def write_new(texts: Mapping[Path, str]) -> None:
    """Write all of these files or none, and never over another."""
    with ExitStack() as undo:
        for path, text in texts.items():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("x", encoding="utf-8", errors="replace") as file:
                    undo.callback(path.unlink)
                    file.write(text)
            except OSError as error:
                cause = "it already exists" if isinstance(error, FileExistsError) else error.strerror
                raise BadInputError(f"cannot write {path}: {cause}. Choose another name") from error
        undo.pop_all()
