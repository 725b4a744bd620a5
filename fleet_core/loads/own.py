"""Users' own kinds of load: the class that they subclass, and how the emulator runs it."""

import copy
import inspect
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fleet_core import draws
from fleet_core.arrays import Floats, Keys
from fleet_core.errors import BadInputError
from fleet_core.loads import thermal
from fleet_core.loads.kind import INFO_LIMITS, EmulatedKind, InfoColumns, Stock, first_order_info
from fleet_core.loads.lottery import Bounds, Lottery
from fleet_core.loads.model import LoadModel, Weather
from fleet_core.users_code import import_class, place_of

_INFO_SIZES = ("resistance_c_per_kw", "capacitance_kwh_per_c", "rated_kw", "cop")
_BAND_LIMITS = dict.fromkeys(("desired_c", "min_c", "max_c"), (-100.0, 300.0)) | {"deadband_c": (0.01, 100.0)}
_NO_LIMITS = (-math.inf, math.inf)


class LoadKind:
    """Your own kind of load. Subclass it, and name it as `my_module:MyClass` in `fleet.kind` or `fleet.mix`.

    One instance stands for many loads: each value is an array, with an entry for each load. You supply
    the physics. The thermostat, the timers, the messages and the scores come from thermofleet.
    """

    heats: ClassVar[bool] = False
    """Whether running raises `temp_c`."""
    room_c: ClassVar[float | None] = None
    """The temperature of the room in which the load stands. None if it faces the weather."""
    has_compressor: ClassVar[bool] = True
    """With one, `fleet.lockout_s` and `fleet.min_on_s` apply."""
    ranges: ClassVar[Mapping[str, float | Bounds]] = {}
    """Each load draws each of these from its range, and has it as an attribute. A column of a fleet file
    or a key of `fleet.options` overrules it. `desired_c` and `deadband_c` are required."""
    limits: ClassVar[Mapping[str, Bounds]] = {}
    """The lowest and highest value that a fleet file or a scenario may give, for any of `ranges`."""

    temp_c: Floats
    """What each load's thermostat senses."""
    running_kw: Floats
    """The electric power while it runs. It is the rating until `step` changes it."""
    _seed: int
    _keys: Keys
    _info: InfoColumns

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Floats: ...

    def info(self) -> Mapping[str, ArrayLike]:
        """The first-order model that each load announces, which is all that controllers know of it.

        Give `resistance_c_per_kw`, `capacitance_kwh_per_c`, `rated_kw` and `cop`. By default they are
        the attributes of those names.
        """
        return {name: getattr(self, name) for name in _INFO_SIZES if hasattr(self, name)}

    def start(self, weather: Weather) -> None:
        """`temp_c` has just been set. Set any other state of yours to go with it."""

    def step(self, on: NDArray[Any], weather: Weather, step_s: float) -> None:
        """Move `temp_c` on by `step_s`, while the loads in `on` run. By default it follows `info`."""
        info, sign = self._info, -1.0 if self.heats else 1.0
        surroundings_c = weather.ambient_c if self.room_c is None else self.room_c
        cooling_c = sign * info["resistance_c_per_kw"] * info["cop"] * self.running_kw * on
        share = thermal.approach(step_s, info["resistance_c_per_kw"] * info["capacitance_kwh_per_c"])
        self.temp_c = thermal.next_temp_c(self.temp_c, surroundings_c, cooling_c, share)

    def uniform(self, purpose: str, moment: float = 0) -> Floats:
        """A draw from [0, 1) for each load. It depends only on the seed, the load and these arguments.

        So a run replays in any number of processes. Count `moment` in whole units, such as minutes.
        """
        return draws.uniform(self._seed, self._keys, math.floor(moment), f"own/{purpose}")


def label_of_class(class_name: str) -> str:
    """`HeatPumpWaterHeater` gives `heat-pump-water-heater`."""
    words = re.findall(r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*|\d+", class_name)
    return "-".join(words).lower()


def own_kind(name: str) -> EmulatedKind:
    return OwnKind(import_class(name, LoadKind, "kind of load"), name)


class OwnKind(EmulatedKind):
    """A `LoadKind` as the emulator takes a kind. It checks what the user's code gives."""

    section = "options"
    uses_clock = True

    def __init__(self, definition: type[LoadKind], name: str) -> None:
        self._definition, self._name = definition, name
        self.label = label_of_class(name.partition(":")[2])
        self.name = self.label.replace("-", " ")
        with self.blaming():
            self.heats, self.has_compressor = bool(definition.heats), bool(definition.has_compressor)
            self.room_c = None if definition.room_c is None else float(definition.room_c)
            self.uses_sun = self.room_c is None
            self._ranges = _checked_ranges(definition.ranges)
            usual = {name: INFO_LIMITS if name in _INFO_SIZES else _NO_LIMITS for name in self._ranges}
            self.limits = usual | _BAND_LIMITS | _as_bounds(definition.limits)
            if unknown := sorted(definition.limits.keys() - self._ranges.keys() - _BAND_LIMITS.keys()):
                raise ValueError(f"limits has {unknown[0]}, which is not in ranges")

    def draw(self, settings: Mapping[str, Mapping[str, Bounds]], lottery: Lottery) -> tuple[Any, InfoColumns]:
        ranges = self._ranges | self._checked_options(settings.get(self.label, {}))
        band = lottery.band(ranges["desired_c"], ranges["deadband_c"])
        values = {name: lottery.value(name, bounds) for name, bounds in ranges.items()}
        loads = object.__new__(self._definition)
        vars(loads).update(values | band._asdict(), deadband_c=band.max_c - band.min_c)
        loads._seed, loads._keys = lottery.seed, lottery.keys
        with self.blaming():
            self._definition.__init__(loads)
        with self.blaming("info"):
            given = loads.info()
            if missing := [name for name in _INFO_SIZES if name not in given]:
                raise ValueError(f"{missing[0]} is missing: put it in ranges, or return it from info()")
            resistance, capacitance, rated_kw, cop = (
                _column(name, given[name], len(lottery.keys), INFO_LIMITS) for name in _INFO_SIZES
            )
        loads._info = first_order_info(resistance, capacitance, rated_kw, cop, band)
        return loads, loads._info

    def model(self, stock: Stock, seed: int) -> LoadModel:
        with self.blaming():
            return OwnModel(self, copy.deepcopy(stock.design))

    @contextmanager
    def blaming(self, method: str = "") -> Iterator[None]:
        """Turn any error into one line with the user's file and line, or else those of the `method`."""
        try:
            yield
        except Exception as error:
            theirs = [one for one in self._definition.__mro__ if one not in LoadKind.__mro__]
            defined = next((vars(one)[method] for one in theirs if method in vars(one)), self._definition)
            files = [_source_of(one)[0] for one in theirs]
            place = place_of(error, files) or " at {} line {}".format(*_source_of(defined))
            raise BadInputError(
                f"load kind {self._name} failed{place}: {type(error).__name__}: {error}"
            ) from error

    def _checked_options(self, options: Mapping[str, Bounds]) -> dict[str, Bounds]:
        for name, (low, high) in options.items():
            key = f"fleet.options.{self.label}.{name}"
            if name not in self._ranges:
                raise BadInputError(
                    f"{key} is not in the ranges of {self._name}: use {', '.join(self._ranges)}"
                )
            if low < (limits := self.limits[name])[0] or high > limits[1]:
                raise BadInputError(f"{key} should be from {limits[0]:g} to {limits[1]:g}")
        return dict(options)


class OwnModel(LoadModel):
    """Steps an instance of the user's class, and checks each step's result."""

    def __init__(self, kind: OwnKind, loads: LoadKind) -> None:
        self._kind, self._loads = kind, loads
        self.running_kw = loads._info["rated_kw"]

    def set_step(self, step_s: float) -> None:
        self._step_s = step_s

    def place(self, temp_c: Floats, weather: Weather) -> None:
        self._loads.temp_c, self._loads.running_kw = temp_c, self.running_kw.copy()
        with self._kind.blaming("start"):
            self._loads.start(weather)
            self._take_state()

    def begin_round(self, round_number: int, weather: Weather) -> None:
        self._weather = weather

    def advance(self, on: NDArray[Any], min_c: Floats) -> None:
        with self._kind.blaming("step"):
            self._loads.step(on.copy(), self._weather, self._step_s)
            self._take_state()
        self._weather = self._weather._replace(clock_s=self._weather.clock_s + self._step_s)

    def _take_state(self) -> None:
        count = len(self.running_kw)
        self.temp_c = _column("temp_c", self._loads.temp_c, count, (-273.0, 1000.0))
        self.running_kw = _column("running_kw", self._loads.running_kw, count, (0.0, INFO_LIMITS[1]))


def _column(name: str, given: ArrayLike, count: int, limits: Bounds) -> Floats:
    """A copy, since the user's code may go on to change its array in place."""
    values = np.array(given, dtype=np.float64)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} has the shape {values.shape}: give one number, or one for each load")
    if not limits[0] <= values.min() <= values.max() <= limits[1]:
        wrong = values[~((values >= limits[0]) & (values <= limits[1]))].flat[0]
        raise ValueError(f"{name} is {wrong:g}, but should be from {limits[0]:g} to {limits[1]:g}")
    return values if values.shape else np.full(count, values)


def _checked_ranges(ranges: Mapping[str, float | Bounds]) -> dict[str, Bounds]:
    for name in ("desired_c", "deadband_c"):
        if name not in ranges:
            raise ValueError(f"ranges has no {name}: add it, since the thermostat needs it")
    reserved = {*vars(LoadKind), *LoadKind.__annotations__, "min_c", "max_c", "id", "kind"}
    for name in ranges:
        if not name.isidentifier() or name in reserved:
            raise ValueError(f"ranges cannot have the name {name!r}: choose another")
    bounds = _as_bounds(ranges)
    for name in ("desired_c", "deadband_c"):
        _column(name, bounds[name], 2, _BAND_LIMITS[name])
    return bounds


def _as_bounds(ranges: Mapping[str, float | Bounds]) -> dict[str, Bounds]:
    bounds = {}
    for name, given in ranges.items():
        ends = np.atleast_1d(given)
        if ends.dtype.kind not in "iuf" or ends.shape not in ((1,), (2,)) or not ends[0] <= ends[-1]:
            raise ValueError(f"{name} is {given!r}: give one number, or a range with its lower end first")
        bounds[name] = float(ends[0]), float(ends[-1])
    return bounds


def _source_of(definition: Any) -> tuple[str, int]:
    """The name of the file, and the line, at which a class or a function is defined."""
    try:
        return Path(inspect.getfile(definition)).name, inspect.getsourcelines(definition)[1]
    except (OSError, TypeError):
        # A class that was typed into an interpreter has no file.
        return definition.__qualname__, 1
