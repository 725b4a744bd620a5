"""The mean of a score over seeds, with its 95% confidence interval."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np


class MeanOfSeeds(NamedTuple):
    """A mean, and half the width of its 95% confidence interval."""

    mean: float
    half_width: float | None
    """None where there is only one value."""

    def text(self, form: str, scale: float = 1.0) -> str:
        mean = format(self.mean * scale, form)
        if self.half_width is None:
            return mean
        return f"{mean} ± {self.half_width * scale:{form.lstrip('+')}}"

    def excludes_zero(self) -> bool:
        return self.half_width is not None and abs(self.mean) > self.half_width


def estimate(values: Sequence[float]) -> MeanOfSeeds:
    """Student's interval, which takes the values as independent and their mean as about normal."""
    count, mean = len(values), float(np.mean(values))
    if count == 1:
        return MeanOfSeeds(mean, None)
    return MeanOfSeeds(mean, t_quantile(0.975, count - 1) * float(np.std(values, ddof=1)) / math.sqrt(count))


@cache
def t_quantile(probability: float, freedom: int) -> float:
    """The quantile of Student's t for a probability from a half up, by bisection."""
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        angle = (low + high) / 2
        low, high = (angle, high) if _central_mass(angle, freedom) < 2 * probability - 1 else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _central_mass(angle: float, freedom: int) -> float:
    """P(|t| < √freedom · tan(angle)), which is a finite series in the cosine for whole degrees."""
    odd, sine, cosine = freedom % 2, math.sin(angle), math.cos(angle)
    powers = np.arange(2 + odd, freedom - 1, 2)
    series = 1.0 + float(np.cumprod((powers - 1) / powers * cosine**2).sum())
    if not odd:
        return sine * series
    return (angle + (sine * cosine * series if freedom > 1 else 0.0)) * 2 / math.pi
