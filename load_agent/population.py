"""Which loads an emulated fleet has, and how they are spread over connections and processes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256

import numpy as np
from pydantic import JsonValue

from fleet_core.arrays import Codes, Ints, Keys, compacted, constant, gathered
from fleet_core.draws import uniform
from fleet_core.errors import BadInputError
from fleet_core.loads.kind import EmulatedKind, Stock
from fleet_core.loads.lottery import Lottery
from fleet_core.loads.parameters import FIRST_ORDER_FIELDS, Parameters
from fleet_wire.protocol.messages import HubEncoding
from fleet_wire.protocol.tables import Roster
from load_agent.fleet_table import FleetTable as FleetTable
from load_agent.settings import FLEET_FILE_KEYS, FleetSettings
from load_agent.telemetry import as_announced, on_nameplate, reference_stock

# Keys added after the first release. A fingerprint includes them only where they differ from their defaults,
# so that a fleet of the paper's loads keeps the fingerprint that it had then.
_LATER_KEYS = {
    "kind",
    "mix",
    "min_on_s",
    "tolerance_c",
    "hold_s",
    "step_s",
    "accepts",
    "opt_out_share",
    "house",
    "tank",
    "options",
    "copy_spread",
    "telemetry",
}
# Stepping through the fleet by the golden ratio spreads the kinds evenly over any run of consecutive loads.
_GOLDEN_SHARE = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Population:
    """Some consecutive loads of a fleet, numbered from `first`."""

    first: int
    roster: Roster
    parameters: Parameters
    """The best first-order description of each load, which the rig and the scores use."""
    hubs: dict[str, range]
    single_agents: int
    stocks: list[Stock]
    """The loads of each kind."""
    hub_encoding: HubEncoding
    kind_labels: list[str]
    """The kinds' labels, in the order of their codes."""
    info: Parameters
    """What each load tells the aggregator."""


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
    ids = table.ids_of(numbers)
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
    stocks = stocks_of(fleet, seed, np.arange(numbers.start, numbers.stop), roster.keys, table)
    parameters = (
        gathered([(stock.rows, stock.parameters) for stock in stocks]) if stocks else Parameters.from_rows([])
    )
    info = as_announced(
        _nameplates(stocks) if fleet.telemetry.info == "nameplate" and stocks else parameters, fleet.telemetry
    )
    return Population(
        numbers.start,
        roster,
        parameters,
        hubs,
        singles,
        stocks,
        fleet.hub_encoding,
        fleet.kind_labels(),
        info,
    )


def _nameplates(stocks: Sequence[Stock]) -> Parameters:
    references = (reference_stock(stock.kind, FleetSettings().settings_of(stock.kind)) for stock in stocks)
    return gathered(
        [
            (stock.rows, on_nameplate(stock.parameters, reference))
            for stock, reference in zip(stocks, references, strict=True)
        ]
    )


def stocks_of(fleet: FleetSettings, seed: int, numbers: Ints, keys: Keys, table: FleetTable) -> list[Stock]:
    """The loads with these numbers, kind by kind."""
    codes, stocks = kinds_of(fleet, numbers, table), []
    for code, kind in enumerate(fleet.kinds()):
        if len(rows := np.flatnonzero(codes == code)):
            own_numbers, own_keys = (numbers, keys) if len(rows) == len(keys) else (numbers[rows], keys[rows])
            lottery = table.lottery(kind, seed, own_numbers, own_keys, fleet.copy_spread)
            stocks.append(_draw_stock(fleet, kind, code, rows, lottery))
    return stocks


def _draw_stock(fleet: FleetSettings, kind: EmulatedKind, code: int, rows: Ints, lottery: Lottery) -> Stock:
    for name, column in lottery.columns.items():
        if name in FIRST_ORDER_FIELDS and name not in kind.limits and not np.isnan(column).all():
            raise BadInputError(
                f"the fleet file gives {name} for a load of the kind {kind.label}, which has only "
                f"{', '.join(kind.limits)}: empty those cells"
            )
    if (schedules := kind.draw_schedules(fleet.settings_of(kind), lottery)) is not None:
        lottery = lottery.with_usual_setpoints(schedules.usual_c())
    design, info = kind.draw(fleet.settings_of(kind), lottery)
    lockout_s, min_on_s = fleet.timers_s(kind)
    same_for_all = {
        "kind": np.uint8(code),
        "lockout_s": float(lockout_s),
        "min_on_s": float(min_on_s),
        "tolerance_c": float(fleet.tolerance_c),
        "hold_s": float(fleet.hold_s) if fleet.tolerance_c else 0.0,
        "backup_kw": 0.0,
        "heating": kind.heats,
        "room_c": np.nan if kind.room_c is None else kind.room_c,
    }
    columns = {name: constant(value, len(rows)) for name, value in same_for_all.items()}
    columns |= {name: compacted(column) for name, column in info.items()}
    if share := fleet.offset_share():
        columns["takes_offset"] = compacted(uniform(lottery.seed, lottery.keys, 0, "accepts") < share)
    return Stock(kind, rows, lottery.keys, Parameters(**columns), design, schedules)


def kinds_of(fleet: FleetSettings, numbers: Ints, table: FleetTable | None = None) -> Codes:
    """Each load's kind. Shares are met to the nearest load, and interleaved so that hubs get a like mix."""
    if table is not None and 0 < table.row_count < fleet.agents:
        # A copy is of the same kind as its row.
        fleet, numbers = fleet.model_copy(update={"agents": table.row_count}), table.rows_of(numbers)
    shares = fleet.shares()
    kinds: Codes = np.full(len(numbers), next(iter(shares)), dtype=np.uint8)
    if len(shares) > 1:
        stride = round(fleet.agents * _GOLDEN_SHARE)
        while math.gcd(stride, fleet.agents) > 1:
            stride += 1
        ends = np.rint(np.cumsum(list(shares.values())) * fleet.agents)
        places = np.searchsorted(ends, numbers * stride % fleet.agents, side="right")
        kinds = np.array(list(shares), dtype=np.uint8)[places]
    if table is not None and table.kinds is not None:
        labels = np.array(table.kinds, dtype=object)[numbers]
        for code, label in enumerate(fleet.kind_labels()):
            kinds[labels == label] = code
    return kinds


def fingerprint(fleet: FleetSettings, seed: int, table: FleetTable | None) -> dict[str, JsonValue]:
    """All that decides the loads, by scenario key, for checking that two processes mean one fleet."""
    values = fleet.model_dump(mode="json", exclude={*_LATER_KEYS, *FLEET_FILE_KEYS, "hub_encoding"})
    usual = FleetSettings().model_dump(mode="json")
    for key, value in fleet.model_dump(mode="json", include=_LATER_KEYS).items():
        if key in ("house", "tank", "telemetry"):
            values |= {f"{key}.{name}": one for name, one in value.items() if one != usual[key][name]}
        elif value != usual[key]:
            values[key] = value
    keys = {f"fleet.{key}": value for key, value in values.items()}
    if table is not None:
        digest = sha256("\n".join(table.ids or ()).encode())
        for name, column in sorted(table.columns.items()):
            if not np.isnan(column).all():
                digest.update(name.encode() + np.nan_to_num(column, nan=-1e9).tobytes())
        if table.kinds is not None and any(table.kinds):
            digest.update("\n".join(table.kinds).encode())
        if table.schedules is not None and any(table.schedules):
            digest.update("\n".join(table.schedules).encode())
        keys["fleet.file"] = f"a table with checksum {digest.hexdigest()[:8]}"
    return {"run.seed": seed, **keys}


def _single_agents(fleet: FleetSettings) -> int:
    return fleet.agents if fleet.hub_size == 1 else fleet.single_agents
