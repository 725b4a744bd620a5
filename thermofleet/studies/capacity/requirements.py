"""The test that a bid must pass."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

Service = Literal["regulation", "shed"]

DEFAULT_MARKS: dict[Service, float] = {"regulation": 0.75, "shed": 0.9}


@dataclass(frozen=True)
class Requirements:
    """What a run must show to pass, and the share of seeds that must pass.

    `mark` is the least precision for regulation. For a shed it is the least share of the promise that
    every quarter hour delivers.
    """

    service: Service
    mark: float
    seed_share: float = 0.9
    max_starts_per_load_hour: float | None = None
    max_discomfort_c_h: float | None = None

    @property
    def score_name(self) -> str:
        return "precision" if self.service == "regulation" else "delivered_share"

    def margins(self, scores: Mapping[str, Any]) -> dict[str, float]:
        """How far a run is within each requirement, as a share of it. Below 0 it fails."""
        margins = {"tracking": scores[self.score_name] / self.mark - 1}
        if self.service == "regulation":
            # A setpoint stops at 0 kW, so a larger bid would be scored on an easier signal.
            margins["baseline"] = scores["least_baseline_kw"] / scores["bid_kw"] - 1
        if self.max_starts_per_load_hour is not None:
            margins["starts"] = 1 - scores["starts_per_load_hour"] / self.max_starts_per_load_hour
        if self.max_discomfort_c_h is not None:
            margins["discomfort"] = 1 - scores["discomfort_c_h"] / self.max_discomfort_c_h
        return margins

    def __str__(self) -> str:
        parts = [f"a precision of {self.mark:g}"]
        if self.service == "shed":
            parts = [f"{self.mark * 100:g}% of the promise in every quarter hour"]
        if self.max_starts_per_load_hour is not None:
            parts.append(f"at most {self.max_starts_per_load_hour:g} starts per load per hour")
        if self.max_discomfort_c_h is not None:
            parts.append(f"at most {self.max_discomfort_c_h:g} °C·h of discomfort")
        return f"{' and '.join(parts)}, in {self.seed_share * 100:g}% of seeds"
