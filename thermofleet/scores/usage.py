"""What a run cost the loads and their occupants: energy, comfort, and the lengths of the runs."""

from collections.abc import Mapping, Sequence
from typing import Any

from fleet_core.arrays import Floats
from fleet_core.loads.kind import power_column

RUN_LENGTHS = ("under_1min", "1_to_3min", "3_to_10min", "10_to_30min", "over_30min")
RUN_LENGTH_EDGES_S = (60.0, 180.0, 600.0, 1800.0)
_FIELDS = ("min_on_violations", "discomfort_c_h", "energy_kwh_by_kind", "runs")


def usage_scores(rounds: Mapping[str, Floats], round_s: float, kind_labels: Sequence[str]) -> dict[str, Any]:
    """From the columns of rounds.csv. That of release 0.1.0 gives only the energy, and the rest is None."""

    def hours_of(column: str) -> float:
        return float(rounds[column].sum()) * round_s / 3600.0

    if "run_time_s" not in rounds:
        return {"energy_kwh": hours_of("power_kw"), **dict.fromkeys(_FIELDS)}
    counts = {length: int(rounds[f"runs_{length}"].sum()) for length in RUN_LENGTHS}
    count = sum(counts.values())
    return {
        "energy_kwh": hours_of("power_kw"),
        "min_on_violations": int(rounds["min_on_violations"].sum()),
        "discomfort_c_h": hours_of("mean_discomfort_c"),
        "energy_kwh_by_kind": {label: hours_of(power_column(label)) for label in kind_labels},
        "runs": {
            "count": count,
            "mean_s": float(rounds["run_time_s"].sum()) / count if count else None,
            **counts,
        },
    }
