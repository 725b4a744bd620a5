"""Load models under their local rules, one load or a million, a round at a time. No I/O and no clock."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Codes, Columns, Floats, Ints, gathered
from fleet_core.draws import uniform
from fleet_core.loads.kind import Stock
from fleet_core.loads.model import Weather
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.rules import LocalControl, rounds_in
from fleet_core.loads.states import State
from fleet_core.loads.weather_history import WeatherHistory
from load_agent.run_up import run_up_weather, stages
from load_agent.settings import FleetSettings


@dataclass
class Outcome(Columns):
    """What each load truly did in a round."""

    state: Codes
    """The rule that governed it at the start."""
    power_kw: Floats
    """The mean over the round, as is `discomfort_c`. The other measurements are from its end."""
    discomfort_c: Floats
    on: NDArray[Any]
    running_kw: Floats
    temp_c: Floats
    comfort_c: Floats
    lockout_s: Floats
    min_on_s: Floats


class Loads:
    """Loads of any kinds. They start off, unlocked and at their desired temperature."""

    def __init__(
        self,
        fleet: FleetSettings,
        stocks: Sequence[Stock],
        seed: int,
        round_s: float,
    ) -> None:
        self.steps = max(rounds_in(round_s, fleet.step_s), 1)
        self.groups = [LoadGroup(fleet, stock, seed, round_s, self.steps) for stock in stocks]
        count = sum(len(stock.rows) for stock in stocks)
        self.on: NDArray[Any] = np.zeros(count, dtype=bool)
        self.temp_c: Floats = np.zeros(count)
        self.power_kw: Floats = np.zeros(count)
        """The mean over the last round."""
        self.switches: list[tuple[int, Ints]] = []
        """The last round's mid-round switches: each step after the first, and the loads that switched."""

    def begin(
        self, round_number: int, weather: Weather, steady: bool, history: WeatherHistory | None = None
    ) -> None:
        """Call before the first `step`. Loads that join a run late wait out a lockout.

        A `steady` start runs the loads through the weather's `history`, or else through an hour of `weather`.
        """
        for group in self.groups:
            group.begin(round_number, weather, steady, history)
            self.on[group.stock.rows] = group.control.on

    def step(
        self,
        round_number: int,
        weather: Weather,
        wish: NDArray[Any],
        commanded: Bools | None = None,
        down: Bools | None = None,
        offset_c: Floats | None = None,
    ) -> Outcome:
        """`wish` is the command, or `on` for a load that was not `commanded`. `down` ones are rebooting."""
        if len(self.groups) == 1:
            outcome = self.groups[0].step(round_number, weather, wish, commanded, down, offset_c)
            self.switches = self.groups[0].switches
            return self._noted(outcome)
        outcomes, self.switches = [], []
        for group in self.groups:
            rows = group.stock.rows
            own_commanded, own_down = (None if mask is None else mask[rows] for mask in (commanded, down))
            own_offset_c = None if offset_c is None else offset_c[rows]
            own = group.step(round_number, weather, wish[rows], own_commanded, own_down, own_offset_c)
            outcomes.append((group.stock.rows, own))
            self.switches += [(step, group.stock.rows[loads]) for step, loads in group.switches]
        return self._noted(gathered(outcomes))

    def unsteered_kw(self, round_number: int, weather: Weather, down: Bools | None) -> list[Floats]:
        """`LoadGroup.unsteered_kw` of each kind."""
        return [
            group.unsteered_kw(round_number, weather, None if down is None else down[group.stock.rows])
            for group in self.groups
        ]

    def _noted(self, outcome: Outcome) -> Outcome:
        self.on, self.temp_c, self.power_kw = outcome.on, outcome.temp_c, outcome.power_kw
        return outcome

    def end_holds(self, loads: Bools) -> None:
        for group in self.groups:
            group.control.end_holds(loads[group.stock.rows])

    def offset_c(self, now_s: float) -> Floats:
        """The offsets in force."""
        offset_c = np.zeros(len(self.on))
        for group in self.groups:
            offset_c[group.stock.rows] = group.control.offset_c(now_s)
        return offset_c

    def is_held_away(self, now_s: float) -> Bools:
        """Whether a command lets each load be further from its desired temperature than it would be."""
        held = np.zeros(len(self.on), dtype=bool)
        for group in self.groups:
            held[group.stock.rows] = group.control.is_held_away(now_s, group.model.comfort_c)
        return held

    def in_force(self, usual: Parameters) -> Parameters:
        """These loads' `info`, with the bands of the last round."""
        scheduled = [group for group in self.groups if group.stock.schedules is not None]
        if len(self.groups) == len(scheduled) == 1:
            return scheduled[0].parameters
        if not scheduled:
            return usual
        desired_c = usual.desired_c.copy()
        for group in scheduled:
            desired_c[group.stock.rows] = group.parameters.desired_c
        return usual.with_desired(desired_c)


class LoadGroup:
    """The loads of one kind: their model, their local control, and their occupants' manual overrides."""

    def __init__(self, fleet: FleetSettings, stock: Stock, seed: int, round_s: float, steps: int) -> None:
        self._fleet, self.stock, self._seed = fleet, stock, seed
        self.model = stock.kind.model(stock, seed)
        self.parameters: Parameters = stock.parameters
        """The loads' `info`, with the bands that their schedules have put in force."""
        self._schedule_period = -1
        self.control = LocalControl(stock.parameters)
        self.switches: list[tuple[int, Ints]] = []
        self._manual_rounds_left: Ints = np.zeros(len(stock.keys), dtype=np.int64)
        self._pace(round_s, steps)

    def begin(
        self, round_number: int, weather: Weather, steady: bool, history: WeatherHistory | None = None
    ) -> None:
        if steady:
            self._settle(*run_up_weather((round_number - 1) * self._round_s, weather, history))
        else:
            self._follow_schedules(weather)
            self.model.place(self.parameters.desired_c.copy(), weather)
        if round_number > 1:
            self.control.lock_out((round_number - 1) * self._round_s)

    def step(
        self,
        round_number: int,
        weather: Weather,
        wish: NDArray[Any],
        commanded: Bools | None,
        down: Bools | None,
        offset_c: Floats | None = None,
    ) -> Outcome:
        model, control, end_s = self.model, self.control, self._start_s(round_number) + self._round_s
        if commanded is not None:
            control.hear_command(commanded, end_s, offset_c)
        self.switches = []
        for step, rule in enumerate(self._take_steps(round_number, weather, wish, down)):
            loads, comfort_c = self.parameters, model.comfort_c
            outside_c = comfort_c - loads.max_c
            np.maximum(outside_c, loads.min_c - comfort_c, out=outside_c)
            np.maximum(outside_c, 0.0, out=outside_c)
            if not step:
                state, discomfort_c = rule, outside_c
            else:
                discomfort_c += outside_c
                if len(control.switched):
                    self.switches.append((step, control.switched))
        if self._steps > 1:
            discomfort_c /= self._steps
        timers_s = control.lockout_left_s(end_s), control.min_on_left_s(end_s)
        return Outcome(
            state,
            self._power_kw,
            discomfort_c,
            control.on,
            model.running_kw,
            model.temp_c,
            comfort_c,
            *timers_s,
        )

    def unsteered_kw(self, round_number: int, weather: Weather, down: Bools | None = None) -> Floats:
        """Run a round with no command, and measure only each load's mean power. It is quicker than `step`."""
        for _ in self._take_steps(round_number, weather, self.control.on, down):
            pass
        return self._power_kw

    def _take_steps(
        self, round_number: int, weather: Weather, wish: NDArray[Any], down: Bools | None
    ) -> Iterator[Codes]:
        """Yield the rules that governed each step, once it is taken. At the end `_power_kw` is the mean."""
        self._follow_schedules(weather)
        model, control, start_s = self.model, self.control, self._start_s(round_number)
        manual = self._advance_manual_overrides(round_number)
        model.begin_round(round_number, weather)
        for step in range(self._steps):
            now_s = start_s + step * self._step_s
            rule = control.step(now_s, model.temp_c, control.on if step else wish, manual, down)
            model.advance(control.on, control.min_c)
            if not step:
                self._power_kw: Floats = model.running_kw * control.on
            else:
                self._power_kw += model.running_kw * control.on
            if manual is not None:
                # An override ends when a tank's thermostat overrules it.
                self._manual_rounds_left[ended := manual & (rule == np.uint8(State.TOO_HOT))] = 0
                manual &= ~ended
            yield rule
        if self._steps > 1:
            self._power_kw /= self._steps

    def _start_s(self, round_number: int) -> float:
        # The warm-up's rounds count up to -1, and end where round 1 begins.
        return (round_number - (round_number > 0)) * self._round_s

    def _pace(self, round_s: float, steps: int) -> None:
        self._round_s, self._steps = round_s, 1 if self.stock.kind.switches_by_round else steps
        self._step_s = round_s / self._steps
        self.model.set_step(self._step_s)
        self._set_thermostats()

    def _follow_schedules(self, weather: Weather) -> None:
        """A setpoint changes at the start of a round."""
        schedules, usual = self.stock.schedules, self.stock.parameters
        if schedules is not None and (period := schedules.period(weather.clock_s)) != self._schedule_period:
            self._schedule_period = period
            self.parameters = usual.with_desired(schedules.desired_c(weather.clock_s, usual.desired_c))
            self._set_thermostats()

    def _set_thermostats(self) -> None:
        loads, round_s = self.parameters, self._round_s
        if self.stock.kind.switches_by_round:
            # As in the paper, a unit that goes off in round k stays off through round k + K.
            rest_s = (rounds_in(self._fleet.lockout_s, round_s) + 1) * round_s
            self.control.loads = replace(loads, lockout_s=np.broadcast_to(rest_s, len(loads)))
        else:
            self.control.loads = replace(loads, max_c=loads.max_c - self.model.overshoot_c)

    def _settle(self, run_up_s: float, weather_at: Callable[[float], Weather]) -> None:
        """Start from a guessed state, and run as plain thermostats for `run_up_s` to reach a steady one."""
        weather = weather_at(-run_up_s)
        self._follow_schedules(weather)
        loads, control, pace = self.parameters, self.control, (self._round_s, self._steps)
        self.model.place(loads.min_c + (loads.max_c - loads.min_c) * self._draw("start/temp"), weather)
        control.on = self._draw("start/on") < loads.natural_duty(weather.ambient_c)
        # Longer rounds are faster, but would distort loads that switch only once a round.
        round_s = 60.0 if self.stock.kind.switches_by_round else 300.0
        for rounds, steps in stages(run_up_s, round_s):
            self._pace(round_s, steps)
            for round_number in rounds:
                start_s = round_number * round_s
                midway = weather_at(start_s + round_s / 2)._replace(clock_s=weather_at(start_s).clock_s)
                self.unsteered_kw(round_number, midway)
        coarse_s, phase = self._step_s, self._draw("start/phase")
        self._pace(*pace)

        def spread(left: NDArray[Any], from_s: float, to_s: float) -> Floats:
            """Spread the timers' ends over their step, or they would all expire in the same few rounds."""
            steps: Floats = np.ceil(np.maximum(left - phase, 0) * from_s / to_s)
            return steps

        self._manual_rounds_left = spread(self._manual_rounds_left, round_s, self._round_s).astype(np.int64)
        control.locked_until_s, control.runs_until_s = (
            spread(until_s / coarse_s, coarse_s, self._step_s) * self._step_s
            for until_s in (control.locked_until_s, control.runs_until_s)
        )

    def _draw(self, purpose: str) -> Floats:
        return uniform(self._seed, self.stock.keys, 0, purpose)

    def _advance_manual_overrides(self, round_number: int) -> Bools | None:
        if not self._fleet.overrides_per_load_hour:
            return None
        chance = -math.expm1(-self._fleet.overrides_per_load_hour * self._round_s / 3600.0)
        begins = uniform(self._seed, self.stock.keys, round_number, "manual") < chance
        self._manual_rounds_left[begins] = rounds_in(self._fleet.override_s, self._round_s)
        manual = self._manual_rounds_left > 0
        self._manual_rounds_left -= manual
        return manual
