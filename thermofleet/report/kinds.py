"""The kinds of load in a run, and the words and colours for them."""

from collections.abc import Collection

from fleet_core.loads.kinds import Kind
from thermofleet.report import figures as kit
from thermofleet.report.history import History
from thermofleet.scenario.model import Scenario
from thermofleet.scores.usage import KIND_COLUMNS

NAMES = {
    Kind.PAPER: "first-order air conditioner",
    Kind.AIR_CONDITIONER: "air conditioner",
    Kind.HEAT_PUMP: "heat pump",
    Kind.WATER_HEATER: "water heater",
}
COLOURS = {
    Kind.PAPER: kit.GREY,
    Kind.AIR_CONDITIONER: kit.SKY,
    Kind.HEAT_PUMP: kit.ORANGE,
    Kind.WATER_HEATER: kit.PURPLE,
}
HEATING = frozenset({Kind.HEAT_PUMP, Kind.WATER_HEATER})


def plural(kind: Kind) -> str:
    return f"{NAMES[kind].capitalize()}s"


def kinds_in(history: History, scenario: Scenario) -> frozenset[Kind]:
    """A fleet file or a real device may bring kinds that the scenario does not name."""
    seen = {load.kind for load in history.deadbands.values()}
    seen |= {kind for kind, column in KIND_COLUMNS.items() if history.total(column)}
    return frozenset(seen or scenario.fleet.shares())


def places(kinds: Collection[Kind]) -> str:
    """Where the loads' temperatures are taken, as a plural."""
    if Kind.WATER_HEATER not in kinds:
        return "Rooms"
    return "Tanks" if len(kinds) == 1 else "Rooms and tanks"
