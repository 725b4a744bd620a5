"""Refuse a fleet that cannot run in its weather, and warn of keys and kinds that would do nothing."""

import logging
from collections.abc import Set

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.errors import BadInputError
from fleet_core.loads.house import MIN_COOLING_AMBIENT_C
from fleet_core.loads.kinds import Kind
from load_agent.population import FleetTable, kinds_of
from load_agent.settings import FleetSettings

_log = logging.getLogger(__name__)

HOUSE_KINDS = frozenset({Kind.AIR_CONDITIONER, Kind.HEAT_PUMP})
_PAPER_KEYS = ("resistance_c_per_kw", "capacitance_kwh_per_c", "cooling_kw", "cop", "desired_c", "deadband_c")
# Above this, a house's own gains keep it warm.
_NO_HEATING_C = 18.0
_OTHER_WEATHER = "change weather.mean_c, or --start in a weather file"


def kinds_in(fleet: FleetSettings, table: FleetTable | None) -> set[Kind]:
    if fleet.mix is None and (table is None or table.kinds is None):
        return set(fleet.shares())
    return set(map(Kind, np.unique(kinds_of(fleet, np.arange(fleet.agents), table)).tolist()))


def check_kinds(fleet: FleetSettings, kinds: Set[Kind], ambient_c: Floats) -> None:
    if Kind.AIR_CONDITIONER in kinds and (warmest_c := ambient_c.max()) < MIN_COOLING_AMBIENT_C:
        frost = f"it is never above {warmest_c:.1f} °C outdoors, too cold for air conditioners"
        if len(kinds) == 1:
            raise BadInputError(f"{frost}: set fleet.kind to heat-pump, or {_OTHER_WEATHER}")
        _log.warning("%s, so the fleet's will stand idle", frost)
    if Kind.HEAT_PUMP in kinds and (coldest_c := ambient_c.min()) > _NO_HEATING_C:
        _log.warning(
            "it is never below %.1f °C outdoors, so heat pumps will stand idle: %s", coldest_c, _OTHER_WEATHER
        )
    usual = FleetSettings()
    changed = {key for key in (*_PAPER_KEYS, "house", "tank") if getattr(fleet, key) != getattr(usual, key)}
    if fleet.noise_c not in (0, usual.noise_c):
        changed.add("noise_c")
    for keys, users, whose in (
        ((*_PAPER_KEYS, "noise_c"), {Kind.PAPER}, "paper loads. Others take fleet.house and fleet.tank"),
        (("house",), HOUSE_KINDS, "air conditioners and heat pumps. fleet.kind chooses them"),
        (("tank",), {Kind.WATER_HEATER}, "water heaters. fleet.kind chooses them"),
    ):
        if kinds.isdisjoint(users) and (idle := [key for key in keys if key in changed]):
            _log.warning("fleet.%s has no effect: this fleet has no %s", idle[0], whose)
