"""An estimate that follows a changing world."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

MEMORY_SAMPLES = 200
_SURPRISE_SIGMAS = 4.0


@dataclass
class RunningMean:
    """It forgets by samples, not by time: a large fleet learns in a round, and a small one keeps more."""

    value: float
    weight: float = 1.0

    def add(self, samples: NDArray[Any]) -> None:
        total = self.weight + len(samples)
        self.value += (float(samples.sum()) - self.value * len(samples)) / total
        self.weight = min(total, MEMORY_SAMPLES)


class RunningShare(RunningMean):
    """Of true and false samples. It drops its past when a batch shows that the world has changed."""

    def add(self, samples: NDArray[Any]) -> None:
        surprise = abs(float(samples.sum()) - self.value * len(samples))
        if surprise > _SURPRISE_SIGMAS * math.sqrt(len(samples) * self.value * (1.0 - self.value) + 1.0):
            self.weight = 1.0
        super().add(samples)
