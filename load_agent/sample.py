"""An even sample of a fleet, for emulations that need only its total power."""

from collections.abc import Iterator

import numpy as np

from fleet_core.draws import keys_of
from fleet_core.loads.kind import Stock
from load_agent.population import FleetTable, kinds_of, stocks_of
from load_agent.settings import FleetSettings


def sampled_stocks(
    fleet: FleetSettings, seed: int, table: FleetTable | None, most_loads_a_kind: int
) -> Iterator[tuple[Stock, float]]:
    """Some loads of each kind, and how many loads each of them stands for."""
    table = table or FleetTable()
    kinds = kinds_of(fleet, np.arange(fleet.agents), table)
    for code in np.unique(kinds):
        numbers = np.flatnonzero(kinds == code)
        count = min(len(numbers), most_loads_a_kind)
        sample = numbers[np.arange(count) * len(numbers) // count]
        for stock in stocks_of(fleet, seed, sample, keys_of(table.ids_of(sample.tolist())), table):
            yield stock, len(numbers) / count
