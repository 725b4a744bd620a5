"""The paper's load: an air conditioner in a first-order room with noise."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from numpy.typing import NDArray
from pydantic import Field

from fleet_core.arrays import Floats, Keys
from fleet_core.draws import normal
from fleet_core.loads.kind import INFO_LIMITS, EmulatedKind, InfoColumns, Stock
from fleet_core.loads.lottery import AS_RANGE, Lottery
from fleet_core.loads.model import LoadModel, Weather
from fleet_core.loads.thermal import approach, next_temp_c
from fleet_core.settings import Number, Settings

if TYPE_CHECKING:
    from fleet_core.loads.parameters import Parameters

_NOISE_PERIOD_S = 60.0
_SIZES = ("resistance_c_per_kw", "capacitance_kwh_per_c", "rated_kw", "cooling_kw", "cop")

_Positive = Annotated[Number, Field(gt=0), Field(ge=0.01, le=1000)]
_Room = Annotated[Number, Field(ge=-40, le=60)]
_Cop = Annotated[Number, Field(ge=1, le=20)]
_Width = Annotated[Number, Field(ge=0.01, le=40)]


class PaperSettings(Settings):
    """The keys of `[fleet]` that describe the paper's loads. Each load draws each value from its range."""

    noise_c: Number = Field(0.158, ge=0, le=2)
    resistance_c_per_kw: Annotated[tuple[_Positive, _Positive], *AS_RANGE] = (1.5, 2.5)
    capacitance_kwh_per_c: Annotated[tuple[_Positive, _Positive], *AS_RANGE] = (1.5, 2.5)
    cooling_kw: Annotated[tuple[_Positive, _Positive], *AS_RANGE] = (10.0, 18.0)
    cop: Annotated[tuple[_Cop, _Cop], *AS_RANGE] = (2.5, 2.5)
    desired_c: Annotated[tuple[_Room, _Room], *AS_RANGE] = (18.0, 27.0)
    deadband_c: Annotated[tuple[_Width, _Width], *AS_RANGE] = (0.25, 1.0)


class Rooms(LoadModel):
    """The paper's loads: first-order rooms with Gaussian noise, whose units always draw their rated power."""

    def __init__(self, loads: "Parameters", keys: Keys, seed: int, noise_c: float) -> None:
        self._loads, self._keys, self._seed, self._noise_c = loads, keys, seed, noise_c
        self._cooling_c, self.running_kw = loads.cooling_c(), loads.rated_kw.copy()

    def set_step(self, step_s: float) -> None:
        self._share = approach(step_s, self._loads.time_constant_h())
        # `noise_c` is the standard deviation over a minute. It grows with √time, as in a random walk.
        self._step_noise_c = self._noise_c * math.sqrt(step_s / _NOISE_PERIOD_S)

    def begin_round(self, round_number: int, weather: Weather) -> None:
        self._round_number, self._ambient_c = round_number, weather.ambient_c

    def advance(self, on: NDArray[Any], min_c: Floats) -> None:
        self.temp_c = next_temp_c(self.temp_c, self._ambient_c, self._cooling_c * on, self._share)
        self.temp_c += normal(self._seed, self._keys, self._round_number, "noise") * self._step_noise_c


class Paper(EmulatedKind):
    label = "paper"
    name = "first-order air conditioner"
    colour, holder = "#7C8794", "room"
    min_on_s = 0.0
    has_exact_model = switches_by_round = True
    keys = tuple(PaperSettings.model_fields)
    # Temperatures must be a room's, which also catches °F.
    limits = (
        dict.fromkeys(_SIZES, INFO_LIMITS)
        | dict.fromkeys(("desired_c", "min_c", "max_c"), (-40.0, 60.0))
        | {"deadband_c": (0.01, 40.0)}
    )

    def draw(self, settings: PaperSettings, lottery: Lottery) -> tuple[float, InfoColumns]:
        """The `info` describes these loads exactly, apart from their noise."""
        info = {
            name: lottery.rounded_or(name, lottery.drawn(name, getattr(settings, name)))
            for name in ("resistance_c_per_kw", "capacitance_kwh_per_c", "cop")
        }
        cooling_kw = lottery.value("cooling_kw", settings.cooling_kw)
        info["rated_kw"] = lottery.rounded_or("rated_kw", cooling_kw / info["cop"])
        return settings.noise_c, info | lottery.band(settings.desired_c, settings.deadband_c)._asdict()

    def model(self, stock: Stock, seed: int) -> LoadModel:
        return Rooms(stock.parameters, stock.keys, seed, noise_c=stock.design)


PAPER = Paper()
