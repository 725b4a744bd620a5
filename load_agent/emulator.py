"""A round at the loads' end: take commands, run, report, and read the true meters.

`simulate` runs one emulator for the whole fleet; over MQTT each host runs one for its slice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Codes, Floats, Ints, compacted, constant, single
from fleet_core.loads import rules
from fleet_core.loads.lottery import DECIMALS
from fleet_core.loads.model import Weather
from fleet_core.loads.states import State
from fleet_core.loads.weather_history import WeatherHistory
from fleet_wire.faults.channel import Channel, Transmission
from fleet_wire.faults.model import Fault, rebooting
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.protocol.tally import Tally, hear, rows_of
from fleet_wire.rig.metering import (
    POWER_DECIMALS,
    Reading,
    exact_sum,
    micro_c,
    nanowatts,
    pack_states,
    pack_switches,
    total_micro_c,
)
from load_agent.loads import Loads, Outcome
from load_agent.opt_outs import OptOuts
from load_agent.population import Population
from load_agent.settings import FleetSettings
from load_agent.telemetry import ReportSchedule, Sensors

_AVAILABLE = int(State.AVAILABLE)


@dataclass(frozen=True)
class EmulatedRound:
    """What a round sends: the loads' reports, and the rig's true reading."""

    reports: Transmission[Reports]
    reading: Reading
    state: Codes
    """The rule that governed each load."""


class Emulator:
    """Some consecutive loads of a fleet, from the commands that reach them to the reports that they send."""

    def __init__(
        self,
        fleet: FleetSettings,
        population: Population,
        seed: int,
        round_s: float,
        traced: Sequence[int],
        packs_states: bool = True,
        history: WeatherHistory | None = None,
    ) -> None:
        """Without `packs_states`, readings leave out each load's state and switches, which `loads` still has.

        A steady start follows `history`.
        """
        self._packs_states, self._history = packs_states, history
        self._fleet, self._population, self._seed, self._round_s = fleet, population, seed, round_s
        count = len(population.roster)
        self.traced = [number for number in traced if 0 <= number - population.first < count]
        self._traced_rows = np.array(self.traced, dtype=np.int64) - population.first
        self._channel = Channel("reports", Reports.from_rows([]), seed, round_s)
        self._command_round = np.zeros(count, dtype=np.int64)
        loads = population.parameters
        self._heats, self._has_min_on = compacted(loads.heats()), bool(loads.min_on_s.any())
        self._by_round = loads.switches_by_round()
        self._any_by_round, self._all_by_round = bool(self._by_round.any()), bool(self._by_round.all())
        self._sensors = Sensors(fleet.telemetry, population.info, population.roster.keys, seed)
        self._schedule = ReportSchedule(fleet.telemetry, population.roster.keys, seed, round_s)
        self.loads = Loads(fleet, population.stocks, seed, round_s)
        self._has_schedules = any(stock.schedules is not None for stock in population.stocks)
        self._in_force = loads
        """The loads' parameters, with the bands of the last round."""
        self._has_offsets = bool(loads.takes_offset.any())
        self._opt_outs = (
            OptOuts(fleet.opt_out_share, population.roster.keys, seed) if fleet.opt_out_share else None
        )
        self._first_round = self.last_round = 0

    def begin(self, round_number: int, weather: Weather) -> None:
        """Bring the loads to their first round, unless that is done. `step` calls this too."""
        if not self._first_round:
            self._first_round = round_number
            self.loads.begin(round_number, weather, self._fleet.start == "steady", self._history)

    def step(
        self,
        round_number: int,
        weather: Weather | float,
        faults: Sequence[Fault],
        arrivals: Commands,
        invalid: int,
    ) -> EmulatedRound:
        """`arrivals` are the commands that parsed since the last round; `invalid` counts the rest.

        A bare number as the `weather` is the outdoor temperature, on a night with no sun.
        """
        if not isinstance(weather, Weather):
            weather = Weather(weather, clock_s=(round_number - 1) * self._round_s)
        self.begin(round_number, weather)
        self.last_round = round_number
        roster = self._population.roster
        if self._opt_outs:
            self._opt_outs.begin_round(weather.clock_s)
            self.loads.end_holds(self._opt_outs.out)
        wish, offset_c, commanded, heard = self._take_commands(round_number, arrivals)
        heard.invalid += invalid
        down = rebooting(faults, roster, self._seed, round_number, self._round_s)
        was_on = None if self._schedule.is_every_round else self.loads.on > 0
        outcome = self.loads.step(round_number, weather, wish, commanded, down, offset_c)
        if self._opt_outs:
            held = self.loads.is_held_away((round_number - 1) * self._round_s)
            self._opt_outs.endure(outcome.discomfort_c * held * (self._round_s / 3600.0))
        was_desired_c, self._in_force = (
            self._in_force.desired_c,
            self.loads.in_force(self._population.parameters),
        )
        # First, so that its scratch arrays are gone before the reports take their memory.
        reading = self._reading(outcome, heard)
        rows = self._reporting(was_on, was_desired_c, commanded, down)
        reports = self._channel.send(round_number, self._reports(outcome, rows), roster, faults)
        reading.reports = reports.tally
        return EmulatedRound(reports, reading, outcome.state)

    def _take_commands(
        self, round_number: int, arrivals: Commands
    ) -> tuple[NDArray[Any], Floats | None, Bools | None, Tally]:
        """Each load's wish and offset: its newest command that is fresh enough, or else to go on as it is."""
        if not len(arrivals):
            return self.loads.on, None, None, Tally()
        _, taken, heard = hear(arrivals, round_number, self._command_round)
        if heard.late:
            age_s = (round_number - taken.round) * self._round_s
            taken = taken.take(age_s <= self._fleet.max_command_age_s + 1e-9)
        rows = rows_of(taken.load, len(self._command_round))
        self._command_round[rows] = taken.round
        if self._opt_outs:
            taken = taken.take(~self._opt_outs.out[taken.load])
            rows = taken.load
        wish = self.loads.on.astype(np.result_type(self.loads.on, taken.on))
        wish[rows] = taken.on
        commanded = np.zeros(len(wish), dtype=bool)
        commanded[rows] = True
        offset_c = None
        if self._has_offsets:
            offset_c = np.zeros(len(wish))
            offset_c[rows] = taken.offset_c
        return wish, offset_c, commanded, heard

    def _reporting(
        self, was_on: Bools | None, was_desired_c: Floats, commanded: Bools | None, down: Bools | None
    ) -> Ints | slice:
        """The loads that report in this round. `was_on` is None if all report in every round."""
        if was_on is None:
            return slice(None) if down is None else np.flatnonzero(~down)
        switched = (self.loads.on > 0) != was_on
        for _, loads in self.loads.switches:
            switched[loads] = True
        if self._has_schedules:
            switched |= self._in_force.desired_c != was_desired_c
        if self._opt_outs:
            switched |= self._opt_outs.changed
        return self._schedule.due(self.last_round, switched, commanded, down)

    def _reports(self, of_all: Outcome, rows: Ints | slice) -> Reports:
        running_kw = self._sensors.running_kw(of_all.running_kw, of_all.power_kw)[rows]
        outcome = of_all if isinstance(rows, slice) else of_all.take(rows)
        count, override = len(outcome.state), rules.overrides(outcome.state, single(self._heats[rows]))
        available = outcome.state == _AVAILABLE
        offset_c, opted_out = constant(0.0, count), constant(False, count)
        if self._has_offsets:
            offset_c = self.loads.offset_c(self.last_round * self._round_s)[rows].round(DECIMALS)
        if self._opt_outs:
            # No command can start or stop such a load, so its power is not controllable.
            opted_out = self._opt_outs.out[rows]
            override = override | (opted_out & available & (outcome.on > 0))
            available &= ~opted_out
        if not self._any_by_round:
            running_kw, mean_kw = running_kw.round(DECIMALS), outcome.power_kw.round(DECIMALS)
        elif self._all_by_round:
            mean_kw = constant(np.nan, count)
        else:
            # A load that draws its rating for whole rounds has no mean power to add.
            by_round = self._by_round[rows]
            running_kw = np.where(by_round, running_kw, running_kw.round(DECIMALS))
            mean_kw = np.where(by_round, np.nan, outcome.power_kw.round(DECIMALS))
        return Reports(
            load=np.arange(count) if isinstance(rows, slice) else rows,
            round=constant(self.last_round, count),
            controllable_kw=running_kw * available,
            override_kw=running_kw * override,
            override=override,
            temp_c=self._sensors.temp_c(self.last_round, rows, outcome.temp_c),
            on=outcome.on,
            lockout_s=outcome.lockout_s.round(DECIMALS),
            command_round=self._command_round[rows].copy(),
            mean_kw=mean_kw,
            min_on_s=outcome.min_on_s.round(DECIMALS) if self._has_min_on else outcome.min_on_s,
            offset_c=offset_c,
            opted_out=opted_out,
            # In every report, so that the next one makes up for any that is lost.
            desired_c=self._in_force.desired_c[rows] if self._has_schedules else None,
        )

    def _reading(self, outcome: Outcome, commands: Tally) -> Reading:
        parameters, first, temp_c = self._in_force, self._population.first, outcome.comfort_c
        offset_micro_c, each_nw = micro_c(temp_c - parameters.desired_c), nanowatts(outcome.power_kw)
        power_nw = [0] * len(self._population.kind_labels)
        for stock in (stocks := self._population.stocks):
            power_nw[stock.code] = exact_sum(each_nw[stock.rows] if len(stocks) > 1 else each_nw)
        not_free = outcome.state != _AVAILABLE
        if self._opt_outs:
            not_free |= self._opt_outs.out
        return Reading(
            round=self.last_round,
            first=first,
            states=pack_states(outcome.state, outcome.on > 0) if self._packs_states else "",
            restarted=self.last_round == self._first_round > 1,
            steps=self.loads.steps,
            switches=pack_switches(self.loads.switches, len(outcome)) if self._packs_states else "",
            power_nw=power_nw,
            uncontrolled_nw=exact_sum(each_nw * not_free),
            opted_out=int(np.count_nonzero(self._opt_outs.out)) if self._opt_outs else 0,
            above_band=int(np.count_nonzero(temp_c > parameters.max_c)),
            below_band=int(np.count_nonzero(temp_c < parameters.min_c)),
            offset_micro_c=int(offset_micro_c.sum()),
            abs_offset_micro_c=int(np.abs(offset_micro_c).sum()),
            discomfort_micro_c=total_micro_c(outcome.discomfort_c),
            traced=self.traced,
            traced_temp_c=self._traced(temp_c, DECIMALS),
            traced_power_kw=self._traced(outcome.power_kw, POWER_DECIMALS),
            commands=commands,
            reports=Tally(),
            traced_desired_c=(
                parameters.desired_c[self._traced_rows].tolist() if self._fleet.may_have_schedules() else []
            ),
        )

    def _traced(self, values: Floats, decimals: int) -> list[float]:
        return values[self._traced_rows].round(decimals).tolist() if self.traced else []
