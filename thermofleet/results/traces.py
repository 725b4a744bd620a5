"""How many loads a run traces, and whether their table stays of a usable size."""

import logging

from fleet_core.errors import BadInputError
from thermofleet.scenario.model import Scenario

_log = logging.getLogger(__name__)

_DEFAULT_ROWS = 1_000_000
_ROW_BYTES = 45
_LARGE_ROWS = 20_000_000
_MOST_ROWS = 1_000_000_000
# Releases allowed this many in a run of any length, so their scenarios are never refused.
_LOADS_ALWAYS_ALLOWED = 10_000


def traced_count(scenario: Scenario) -> int:
    """By default a long run traces fewer loads."""
    wanted = scenario.run.traced_loads
    if wanted == "all":
        return scenario.fleet.agents
    if wanted is None:
        wanted = min(max(_DEFAULT_ROWS // scenario.run.rounds, 4), 64)
    return min(wanted, scenario.fleet.agents)


def check_trace_size(scenario: Scenario) -> None:
    """Warn of a traces.csv near a gigabyte, and refuse one of tens. An endless run is judged by one day."""
    run, loads = scenario.run, traced_count(scenario)
    rows = loads * (round(86_400 / run.round_s) if run.endless else run.rounds)
    if rows <= _LARGE_ROWS:
        return
    size = f"{rows:,} rows{' a day' if run.endless else ''}, about {rows * _ROW_BYTES / 1e9:,.1f} GB"
    message = f"tracing {loads:,} loads makes {size}: lower run.traced_loads"
    if rows > _MOST_ROWS and loads > _LOADS_ALWAYS_ALLOWED:
        raise BadInputError(f"{message}, since the limit is {_MOST_ROWS:,} rows")
    _log.warning("%s if that is too much", message)
