"""Refuse a fleet that cannot run in its weather, and warn of keys and kinds that would do nothing."""

import logging
from collections.abc import Set

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.errors import BadInputError
from fleet_core.loads.house_stock import METERED_DEADBAND_C, HouseSettings
from fleet_core.loads.kind import EmulatedKind
from fleet_core.loads.kinds import BUILT_IN, in_order
from load_agent.fleet_table import FleetTable
from load_agent.population import kinds_of
from load_agent.settings import FleetSettings

_log = logging.getLogger(__name__)

_OTHER_WEATHER = "change weather.mean_c, or --start in a weather file"


def kinds_in(fleet: FleetSettings, table: FleetTable | None) -> set[EmulatedKind]:
    known = fleet.kinds()
    if fleet.mix is None and (table is None or table.kinds is None):
        return {known[code] for code in fleet.shares()}
    return {known[code] for code in np.unique(kinds_of(fleet, np.arange(fleet.agents), table)).tolist()}


def check_kinds(fleet: FleetSettings, kinds: Set[EmulatedKind], ambient_c: Floats) -> None:
    for kind in in_order(kinds):
        if (unfit := kind.unfit_weather(ambient_c)) is None:
            continue
        if unfit.other_kind and len(kinds) == 1:
            raise BadInputError(f"{unfit.cause}: set fleet.kind to {unfit.other_kind}, or {_OTHER_WEATHER}")
        _log.warning("%s, so the fleet's %ss will stand idle: %s", unfit.cause, kind.name, _OTHER_WEATHER)
    _warn_of_idle_keys(fleet, kinds)
    if fleet.copy_spread is not None and fleet.file is None:
        _log.warning("fleet.copy_spread has no effect: it varies the copies of a fleet file's loads")
    if fleet.house.stock == "metered" and fleet.house.deadband_c == HouseSettings().deadband_c:
        _log.warning(
            "fleet.house.deadband_c is that of the gridlabd stock: for the metered one's, set it to %s",
            list(METERED_DEADBAND_C),
        )


def _warn_of_idle_keys(fleet: FleetSettings, kinds: Set[EmulatedKind]) -> None:
    usual, used = FleetSettings(), {key for kind in kinds for key in kind.keys}
    for keys in dict.fromkeys(kind.keys for kind in BUILT_IN.values()):
        # A noise of 0 is what the other kinds have anyway.
        idle = [
            key for key in keys if key not in used and getattr(fleet, key) not in (0, getattr(usual, key))
        ]
        if idle:
            users = " or ".join(kind.label for kind in BUILT_IN.values() if kind.keys == keys)
            sections = " and ".join(sorted({f"fleet.{kind.section}" for kind in kinds if kind.section}))
            remedy = f"Its loads take {sections}" if sections else "fleet.kind chooses the kind"
            _log.warning("fleet.%s has no effect: this fleet has no %s loads. %s", idle[0], users, remedy)
