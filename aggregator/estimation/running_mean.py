"""Running means that forget old samples, so that they follow a network or a fleet that changes."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

# The past weighs as much as this many samples. More would be steadier, but slower to follow a change.
MEMORY_SAMPLES = 200
# A batch this many standard deviations from the mean is almost never chance, so it signals a real change.
_SURPRISE_SIGMAS = 4.0


@dataclass
class RunningMean:
    """The mean of the latest samples. It forgets by samples, not by time, so a large fleet learns faster."""

    value: float
    weight: float = 1.0

    def add(self, samples: NDArray[Any]) -> None:
        self.add_sum(float(samples.sum()), len(samples))

    def add_sum(self, total: float, count: float) -> None:
        weight = self.weight + count
        self.value += (total - self.value * count) / weight
        self.weight = min(weight, MEMORY_SAMPLES)


class RunningShare(RunningMean):
    """The share of true samples. It drops its past when a batch shows that the share has changed."""

    def add_sum(self, total: float, count: float) -> None:
        surprise = abs(total - self.value * count)
        if surprise > _SURPRISE_SIGMAS * math.sqrt(count * self.value * (1.0 - self.value) + 1.0):
            self.weight = 1.0
        super().add_sum(total, count)
