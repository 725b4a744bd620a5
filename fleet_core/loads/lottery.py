"""How each load gets its values: from a fleet file, or else drawn from a scenario's ranges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from fleet_core.arrays import Bools, Floats, Keys
from fleet_core.draws import uniform
from fleet_core.settings import Number

# Parameters and readings are rounded where they arise, so JSON carries them short and exact.
DECIMALS = 4

Bounds = tuple[float, float]


def _as_range(value: object) -> object:
    if isinstance(value, int | float):
        return (value, value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("should be one number, or a range such as [1.5, 2.5]")
    return value


def _ascending(bounds: Bounds) -> Bounds:
    if bounds[0] > bounds[1]:
        raise ValueError("should have its lower end first")
    return bounds


def within(bounds: Bounds | None, limits: Bounds) -> Bounds | None:
    if bounds is not None and (bounds[0] < limits[0] or bounds[1] > limits[1]):
        raise ValueError(f"should be from {limits[0]:g} to {limits[1]:g}")
    return bounds


AS_RANGE = (BeforeValidator(_as_range), AfterValidator(_ascending))
Range = Annotated[tuple[Number, Number], *AS_RANGE]
"""In a scenario: one number, or the two ends of a range."""


class Band(NamedTuple):
    """What each thermostat is set to, and the edges at which it switches."""

    desired_c: Floats
    min_c: Floats
    max_c: Floats


class CopyChanges(NamedTuple):
    """Which loads are copies of a fleet file's rows, and how far the setpoints of each were moved."""

    is_copy: Bools
    warmer_c: Floats


@dataclass(frozen=True)
class Lottery:
    """Gives each load a value: that of the fleet file's column, or else one drawn from a range."""

    seed: int
    keys: Keys
    columns: Mapping[str, Floats]
    schedules: Sequence[str] | None = None
    """Those of the fleet file. An empty text leaves it to the scenario."""
    copies: CopyChanges | None = None

    def column(self, name: str) -> Floats:
        return self.columns.get(name, np.full(len(self.keys), np.nan))

    def given_or(self, name: str, fallback: Floats) -> Floats:
        return (
            np.where(np.isnan(self.columns[name]), fallback, self.columns[name])
            if name in self.columns
            else fallback
        )

    def rounded_or(self, name: str, fallback: Floats) -> Floats:
        return self.given_or(name, np.round(fallback, DECIMALS))

    def drawn(self, name: str, bounds: Bounds) -> Floats:
        low, high = bounds
        return low + (high - low) * uniform(self.seed, self.keys, 0, name)

    def value(self, name: str, bounds: Bounds) -> Floats:
        return self.given_or(name, self.drawn(name, bounds))

    def value_or(self, name: str, bounds: Bounds | None, by_rule: Floats) -> Floats:
        return self.given_or(name, by_rule) if bounds is None else self.value(name, bounds)

    def with_usual_setpoints(self, usual_c: Floats) -> "Lottery":
        """The same, with these in place of setpoints that would be drawn. NaN leaves one to be drawn."""
        has_edge = ~np.isnan(self.column("min_c")) | ~np.isnan(self.column("max_c"))
        desired_c = self.given_or("desired_c", np.where(has_edge, np.nan, usual_c))
        return replace(self, columns={**self.columns, "desired_c": desired_c})

    def band(self, desired_c: Bounds, deadband_c: Bounds, share_below: float = 0.5) -> Band:
        width_c, min_c, max_c = (
            self.value("deadband_c", deadband_c),
            self.column("min_c"),
            self.column("max_c"),
        )
        below_c, above_c = width_c * share_below, width_c * (1 - share_below)
        # A given edge of the band pins the desired temperature, which must lie inside it.
        implied_c = min_c * (1 - share_below) + max_c * share_below
        for fallback_c in (min_c + below_c, max_c - above_c, self.drawn("desired_c", desired_c)):
            implied_c = np.where(np.isnan(implied_c), fallback_c, implied_c)
        own_c = self.rounded_or("desired_c", implied_c)
        return Band(
            own_c, self.rounded_or("min_c", own_c - below_c), self.rounded_or("max_c", own_c + above_c)
        )
