"""An estimate that follows a changing world."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

MEMORY_SAMPLES = 200


@dataclass
class RunningMean:
    """It forgets by samples, not by time: a large fleet learns in a round, and a small one keeps more."""

    value: float
    weight: float = 1.0

    def add(self, samples: NDArray[Any]) -> None:
        total = self.weight + len(samples)
        self.value += (float(samples.sum()) - self.value * len(samples)) / total
        self.weight = min(total, MEMORY_SAMPLES)
