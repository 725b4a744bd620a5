"""The files that a newcomer starts from: a commented scenario, and an example of a fleet table."""

import os
import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import tomli_w

from fleet_core.arrays import Floats
from fleet_core.errors import BadInputError
from fleet_core.loads.lottery import Lottery
from fleet_core.loads.parameters import FIRST_ORDER_FIELDS
from load_agent.population import FleetTable, populate
from thermofleet.inputs.kept import fleet_lines
from thermofleet.scenario.files import BUILT_IN_FOLDER, built_in_names, load_scenario

TEMPLATE = Path(__file__).parents[1] / "scenario" / "template.toml"
_FLEET_LINE = '# file = "fleet.csv"  '
_ON_THE_PAPER = "# As it stands it is the paper's experiment. "
_SECTION = re.compile(r"^(?=\[)", re.MULTILINE)
_EXAMPLE_PAPER_LOADS = 50
# With fewer homes, each compressor is too large a step for following a regulation signal closely.
_EXAMPLE_HOMES = 200


def checked_built_in(name: str) -> str:
    if name.lower() not in built_in_names():
        raise BadInputError(
            f"no built-in scenario {name[:60]!r}: give --from one of {', '.join(built_in_names())}"
        )
    return name.lower()


def scenario_text(path: Path, fleet: Path | None, built_in: str = "paper") -> str:
    text = TEMPLATE.read_text(encoding="utf-8")
    if built_in != "paper":
        text = _with_built_in(text, built_in)
    if fleet is None:
        return text
    relative = Path(os.path.relpath(fleet.parent.resolve(), path.parent.resolve()), fleet.name).as_posix()
    return text.replace(_FLEET_LINE, tomli_w.dumps({"file": relative}).strip().ljust(len(_FLEET_LINE)))


def _with_built_in(template: str, name: str) -> str:
    """Each of the built-in's keys goes under the template's line on it. Its faults and events go last."""
    title, *own_sections = _SECTION.split((BUILT_IN_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    opening = f"# It starts from the built-in `{name}`:\n{title.splitlines()[0]}\n# "
    sections = {text.split()[0]: text for text in _SECTION.split(template.replace(_ON_THE_PAPER, opening))}
    last = ""
    for section in own_sections:
        heading, *lines = section.strip().splitlines()
        if heading not in sections:
            last += f"\n{section.strip()}\n"
            continue
        for line in lines:
            if key := re.match(r"\w+ = ", line):
                sections[heading] = _with_line(sections[heading], key[0], line)
    return "".join(sections.values()) + last


def _with_line(section: str, key: str, line: str) -> str:
    """The template's own value stays above it, as a comment."""
    lines = section.split("\n")
    at = next((at for at, one in enumerate(lines) if one.removeprefix("# ").startswith(key)), 0)
    if at and not lines[at].startswith("#"):
        lines[at] = "# " + lines[at].replace("   #", " #", 1)
    lines.insert(at + 1, line)
    return "\n".join(lines)


def fleet_text(built_in: str = "paper") -> str:
    """Loads of the scenario's kinds, with the values that an owner is likeliest to know."""
    fleet = load_scenario(built_in).fleet
    has_sizes = any(fleet.kinds()[code].size_column for code in fleet.shares())
    count = _EXAMPLE_HOMES if has_sizes else _EXAMPLE_PAPER_LOADS
    ids = [f"house-{number:0{len(str(count))}}" for number in range(1, count + 1)]
    drawn = populate(fleet.model_copy(update={"agents": count}), 1, range(count), FleetTable(ids))
    loads = drawn.parameters
    if has_sizes:
        columns: dict[str, Floats] = {}
        for stock in drawn.stocks:
            if name := stock.kind.size_column:
                sizes = Lottery(1, stock.keys, {}).drawn(name, getattr(fleet.settings_of(stock.kind), name))
                columns.setdefault(name, np.full(count, np.nan))[stock.rows] = sizes.round()
        kinds = [drawn.kind_labels[code] for code in loads.kind.tolist()]
        table = FleetTable(ids, columns | {"desired_c": loads.desired_c.round(1)}, kinds)
    else:
        table = FleetTable(ids, {name: getattr(loads, name).round(2) for name in FIRST_ORDER_FIELDS})
    return "".join(f"{line}\n" for line in fleet_lines(table, count))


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
