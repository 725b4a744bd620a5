"""What is recorded of each round. The fields are the columns of rounds.csv and network.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from numpy.typing import NDArray

from aggregator.pending_round import Traffic
from fleet_core.arrays import Codes
from fleet_core.errors import BadInputError
from fleet_core.loads.kind import power_column
from fleet_core.loads.kinds import BUILT_IN
from fleet_core.loads.parameters import RARE_FIELDS, Parameters
from fleet_wire.protocol.tally import Tally
from thermofleet.scenario.model import Scenario
from thermofleet.scores.energy_cost import PRICE_COLUMN
from thermofleet.scores.settlement import CONTROL_COLUMN


class RoundRow(NamedTuple):
    """A row of rounds.csv."""

    round: int
    time_s: float
    setpoint_kw: float
    power_kw: float
    uncontrolled_kw: float
    relaxed_kw: float
    believed_kw: float
    ambient_c: float
    available: int
    reports: int
    baseline_kw: float
    loads: int
    locked_out: int
    too_hot: int
    too_cold: int
    manual: int
    rebooting: int
    unmetered: int
    written_off: int
    running: int
    starts: int
    lockout_violations: int
    above_band: int
    below_band: int
    mean_offset_c: float
    mean_abs_offset_c: float
    min_on: int
    min_on_violations: int
    mean_discomfort_c: float
    paper_kw: float
    air_conditioner_kw: float
    heat_pump_kw: float
    water_heater_kw: float
    runs_under_1min: int
    runs_1_to_3min: int
    runs_3_to_10min: int
    runs_10_to_30min: int
    runs_over_30min: int
    run_time_s: float
    target_kw: float
    battery_up_kw: float
    battery_down_kw: float
    battery_kwh: float
    battery_capacity_kwh: float
    battery_leak_kw: float
    event_phase: int
    counterfactual_kw: float
    released: int
    opted_out: int
    quiet: int


MOST_EXTERNAL_RECORDED = 200


class ExternalRow(NamedTuple):
    """A row of external.csv: what one external device reported of a round. None where no report came."""

    round: int
    load: str
    state: str
    power_kw: float | None = None
    measured: int | None = None
    on: int | None = None
    temp_c: float | None = None


@dataclass(frozen=True)
class RoundRecord:
    """A finished round. The arrays are true values, in the order of the aggregator's roster."""

    row: RoundRow
    traffic: Traffic
    state: Codes
    on: NDArray[Any]
    external: Sequence[ExternalRow] = ()
    own_kinds_kw: Mapping[str, float] = field(default_factory=dict)
    """The power of each kind that is not built in, by its column."""
    optional: Mapping[str, float | str] = field(default_factory=dict)
    """The cells of `optional_columns`."""

    def cells(self) -> dict[str, Any]:
        """Its row of rounds.csv."""
        return dict(zip(RoundRow._fields, self.row, strict=True), **self.own_kinds_kw, **self.optional)


def round_columns(kind_labels: Sequence[str]) -> tuple[str, ...]:
    """The built-in kinds keep the places that releases gave them. The columns of all others come last."""
    own = {power_column(label): label for label in kind_labels if label not in BUILT_IN}
    if taken := [column for column in own if column in RoundRow._fields]:
        raise BadInputError(
            f"the kind {own[taken[0]]} would have the column {taken[0]}, which rounds.csv has already: "
            "rename its class"
        )
    return (*RoundRow._fields, *own)


def optional_columns(scenario: Scenario) -> list[str]:
    """The last columns of rounds.csv, which only some runs have."""
    has = {
        CONTROL_COLUMN: scenario.settlement is not None and scenario.settlement.control_share is not None,
        PRICE_COLUMN: scenario.prices.file is not None,
        "timestamp": scenario.weather.date is not None,
    }
    return [column for column, is_there in has.items() if is_there]


NETWORK_COLUMNS = (
    "round",
    "round_ms",
    "decision_ms",
    "missed_deadline",
    *(f"{direction}_{fate.name}" for direction in ("commands", "reports") for fate in fields(Tally)),
)
TRACE_COLUMNS = ("round", "load", "temp_c", "on", "state", "power_kw")
LOAD_COLUMNS = (
    "load",
    *(column.name for column in fields(Parameters) if column.name not in RARE_FIELDS),
)
