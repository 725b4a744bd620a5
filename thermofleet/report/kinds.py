"""The kinds of load in a run, and the words and colours for them."""

from collections.abc import Collection
from itertools import cycle

from fleet_core.loads.kind import Kind
from fleet_core.loads.kinds import described, in_order
from thermofleet.report import figures as kit
from thermofleet.report.history import History
from thermofleet.scenario.model import Scenario

_SPARE_COLOURS = (kit.GREEN, kit.BLUE, kit.VERMILION, kit.YELLOW, kit.INK)


def plural(kind: Kind) -> str:
    name = kind.name.capitalize()
    if name.endswith("y") and not name.endswith(("ay", "ey", "oy")):
        return f"{name[:-1]}ies"
    return f"{name}es" if name.endswith(("s", "x", "ch", "sh")) else f"{name}s"


def colours(kinds: Collection[Kind]) -> dict[Kind, str]:
    spare = cycle(_SPARE_COLOURS)
    return {kind: kind.colour or next(spare) for kind in in_order(kinds)}


def kinds_in(history: History, scenario: Scenario) -> frozenset[Kind]:
    """A fleet file or a real device may bring built-in kinds that the scenario does not name."""
    known = [described(label) for label in scenario.fleet.kind_labels()]
    seen = {load.kind for load in history.deadbands.values()}
    seen |= {kind for kind in known if history.total(kind.power_column)}
    return frozenset(seen or (known[code] for code in scenario.fleet.shares()))


def places(kinds: Collection[Kind]) -> str:
    """Where the loads' temperatures are taken, as a plural."""
    holders = dict.fromkeys(f"{kind.holder}s" for kind in in_order(kinds))
    return "Loads" if "loads" in holders else " and ".join(holders).capitalize()
