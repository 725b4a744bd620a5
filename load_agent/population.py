"""Which loads an emulated fleet has, and how they are spread over connections and processes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256

import numpy as np
from pydantic import JsonValue

from fleet_core.arrays import Floats, Keys
from fleet_core.draws import uniform
from fleet_core.loads.parameters import Parameters
from fleet_wire.protocol.tables import Roster
from load_agent.settings import FLEET_FILE_KEYS, FleetSettings

# Parameters and readings are rounded where they arise, so JSON carries them short and exact.
DECIMALS = 4


@dataclass(frozen=True)
class FleetTable:
    """A user's own loads. `columns` holds `info` fields and scenario keys; NaN means "draw this one"."""

    ids: Sequence[str] | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Population:
    """Some consecutive loads of a fleet, numbered from `first`."""

    first: int
    roster: Roster
    parameters: Parameters
    hubs: dict[str, range]
    single_agents: int


def connection_count(fleet: FleetSettings) -> int:
    singles = _single_agents(fleet)
    return singles - (singles - fleet.agents) // fleet.hub_size


def slice_of(fleet: FleetSettings, index: int, count: int) -> range:
    """The numbers of the loads in slice `index` (from 0) of `count`. No hub is split."""
    singles, connections = _single_agents(fleet), connection_count(fleet)

    def first_load(connection: int) -> int:
        return min(min(connection, singles) + max(connection - singles, 0) * fleet.hub_size, fleet.agents)

    return range(first_load(connections * index // count), first_load(connections * (index + 1) // count))


def populate(fleet: FleetSettings, seed: int, numbers: range, table: FleetTable | None = None) -> Population:
    table = table or FleetTable()
    rows = slice(numbers.start, numbers.stop)
    ids = [f"load-{number}" for number in numbers] if table.ids is None else table.ids[rows]
    singles = min(max(_single_agents(fleet) - numbers.start, 0), len(ids))
    hubs = {
        f"hub-{(numbers.start + at - _single_agents(fleet)) // fleet.hub_size}": range(
            at, min(at + fleet.hub_size, len(ids))
        )
        for at in range(singles, len(ids), fleet.hub_size)
    }
    roster = Roster.join(
        [Roster.of(ids[:singles]), *(Roster.of(ids[at.start : at.stop], hub) for hub, at in hubs.items())]
    )
    given = {name: column[rows] for name, column in table.columns.items()}
    return Population(numbers.start, roster, _draw_parameters(fleet, seed, roster.keys, given), hubs, singles)


def fingerprint(fleet: FleetSettings, seed: int, table: FleetTable | None) -> dict[str, JsonValue]:
    """All that decides the loads, by scenario key, for checking that two processes mean one fleet."""
    keys = {
        f"fleet.{key}": value
        for key, value in fleet.model_dump(mode="json", exclude=set(FLEET_FILE_KEYS)).items()
    }
    if table is not None:
        digest = sha256("\n".join(table.ids or ()).encode())
        for name, column in sorted(table.columns.items()):
            if not np.isnan(column).all():
                digest.update(name.encode() + np.nan_to_num(column, nan=-1e9).tobytes())
        keys["fleet.file"] = f"a table with checksum {digest.hexdigest()[:8]}"
    return {"run.seed": seed, **keys}


def _single_agents(fleet: FleetSettings) -> int:
    return fleet.agents if fleet.hub_size == 1 else fleet.single_agents


def _draw_parameters(fleet: FleetSettings, seed: int, keys: Keys, given: Mapping[str, Floats]) -> Parameters:
    def drawn(name: str) -> Floats:
        low, high = getattr(fleet, name)
        values: Floats = low + (high - low) * uniform(seed, keys, 0, name)
        return np.where(np.isnan(column(name)), values, column(name))

    def column(name: str) -> Floats:
        return given.get(name, np.full(len(keys), np.nan))

    def given_or(name: str, fallback: Floats) -> Floats:
        return np.where(np.isnan(column(name)), np.round(fallback, DECIMALS), column(name))

    cop, half_band_c = given_or("cop", drawn("cop")), drawn("deadband_c") / 2
    # A given edge of the band pins the desired temperature, which must lie inside it.
    from_min_c, from_max_c = column("min_c") + half_band_c, column("max_c") - half_band_c
    implied_c = (column("min_c") + column("max_c")) / 2
    for fallback_c in (from_min_c, from_max_c, drawn("desired_c")):
        implied_c = np.where(np.isnan(implied_c), fallback_c, implied_c)
    desired_c = given_or("desired_c", implied_c)
    return Parameters(
        resistance_c_per_kw=given_or("resistance_c_per_kw", drawn("resistance_c_per_kw")),
        capacitance_kwh_per_c=given_or("capacitance_kwh_per_c", drawn("capacitance_kwh_per_c")),
        rated_kw=given_or("rated_kw", drawn("cooling_kw") / cop),
        cop=cop,
        desired_c=desired_c,
        min_c=given_or("min_c", desired_c - half_band_c),
        max_c=given_or("max_c", desired_c + half_band_c),
    )
