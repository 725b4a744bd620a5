"""What a kind of load is. Everything else asks a kind what it can do, and never which kind it is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fleet_core.arrays import Floats, Ints, Keys
from fleet_core.loads.lottery import DECIMALS, Band, Bounds, Lottery
from fleet_core.loads.model import LoadModel
from fleet_core.loads.schedule import Schedules

if TYPE_CHECKING:
    from fleet_core.loads.parameters import Parameters

INFO_LIMITS: Bounds = (1e-4, 1000.0)
"""The allowed range of the resistance, capacitance, rating and COP in an `info` message."""
InfoColumns = dict[str, Floats]
"""Columns of `Parameters`, by name."""


class Kind:
    """The description of a kind: all that controllers, scores and pages need to know of it."""

    label: str
    """As scenarios, messages and files write it."""
    name: str
    """In a sentence, such as "air conditioner"."""
    heats = False
    room_c: float | None = None
    """The temperature of the room in which it stands. None if it faces the weather."""
    has_compressor = True
    """Only a compressor needs a lockout and a minimum on-time."""
    min_on_s = 180.0
    """The default minimum on-time. Three minutes is a common setting of thermostats."""
    has_exact_model = False
    """Whether it follows its first-order `info` exactly, apart from noise."""
    switches_by_round = False
    """Whether its thermostat switches only at the start of a round, so it is on or off for all of it."""
    mass_factor = 1.0
    """The heat capacity that takes part over hours, as a multiple of the one in its `info`."""
    colour: str | None = None
    """Its colour in charts. With None it gets an unused one."""
    holder = "load"
    """What is heated or cooled, in a sentence."""
    felt_at: str | None = None
    """Where comfort is measured, if that is not at the thermostat."""
    sensed_at: str | None = None
    """Where the thermostat sits, in that case."""

    @property
    def power_column(self) -> str:
        return power_column(self.label)

    def __repr__(self) -> str:
        return f"<kind {self.label}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kind) and other.label == self.label

    def __hash__(self) -> int:
        return hash(self.label)

    def __deepcopy__(self, _: object) -> "Kind":
        """A kind never changes, so copies of a simulation can share it."""
        return self


class UnfitWeather(NamedTuple):
    """Why loads of a kind would never run."""

    cause: str
    other_kind: str | None = None
    """The kind that was probably meant. If it is set, a fleet of only the unfit kind is refused."""


class EmulatedKind(Kind, ABC):
    """A kind whose loads can be drawn and run."""

    section: str | None = None
    """The table under `[fleet]` that holds its settings. None for `[fleet]` itself."""
    keys: tuple[str, ...] = ()
    """The keys of `[fleet]` that have an effect only on this kind."""
    other_names: tuple[str, ...] = ()
    """What else a fleet file may call it, in lower case and without spaces."""
    size_column: str | None = None
    """The size that an owner is likeliest to know, for the example of a fleet file."""
    uses_sun = False
    uses_clock = False
    """Whether its use follows the time of day."""
    has_schedule = False
    """Whether its setpoint can follow the time of day. If so, it implements `draw_schedules`."""
    limits: Mapping[str, Bounds]
    """The columns that a fleet file may give, each with its lowest and highest value."""

    @abstractmethod
    def draw(self, settings: Any, lottery: Lottery) -> tuple[Any, InfoColumns]:
        """The loads' true design, which no controller sees, and the `info` that they give of themselves."""

    @abstractmethod
    def model(self, stock: "Stock", seed: int) -> LoadModel:
        """New physics for these loads. A fleet and its twins each get their own."""

    def draw_schedules(self, settings: Any, lottery: Lottery) -> Schedules | None:
        """None if every load keeps one setpoint."""
        return None

    def unfit_weather(self, ambient_c: Floats) -> UnfitWeather | None:
        return None


@dataclass(frozen=True)
class Stock:
    """The loads of one kind. `rows` are their places among all the loads that were drawn."""

    kind: EmulatedKind
    rows: Ints
    keys: Keys
    parameters: "Parameters"
    design: Any
    schedules: Schedules | None = None

    @property
    def code(self) -> int:
        """The number that stands for its kind in arrays."""
        return int(self.parameters.kind[0])


def power_column(label: str) -> str:
    """The column of rounds.csv that holds the power of a kind."""
    return f"{label.replace('-', '_')}_kw"


def first_order_info(
    resistance_c_per_kw: Floats, capacitance_kwh_per_c: Floats, rated_kw: Floats, cop: Floats, band: Band
) -> InfoColumns:
    """Rounded, and within the ranges that the wire allows."""
    sizes = {
        "resistance_c_per_kw": resistance_c_per_kw,
        "capacitance_kwh_per_c": capacitance_kwh_per_c,
        "rated_kw": rated_kw,
        "cop": cop,
    }
    return {
        name: np.round(size, DECIMALS).clip(*INFO_LIMITS) for name, size in sizes.items()
    } | band._asdict()
