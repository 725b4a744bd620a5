"""A round at the loads' end: take commands, run, report, and read the true meters.

`simulate` runs one emulator for the whole fleet; over MQTT each host runs one for its slice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.arrays import Bools, Codes
from fleet_core.loads import rules
from fleet_core.loads.states import State
from fleet_wire.faults.channel import Channel, Transmission
from fleet_wire.faults.model import Fault, rebooting
from fleet_wire.protocol.messages import MAX_TEMP_C, MIN_TEMP_C
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.protocol.tally import Tally, news, sift
from fleet_wire.rig.metering import Reading, pack_states, total_nw
from load_agent.loads import Loads
from load_agent.population import DECIMALS, Population
from load_agent.settings import FleetSettings


@dataclass(frozen=True)
class EmulatedRound:
    """What a round sends: the loads' reports, and the rig's true reading."""

    reports: Transmission[Reports]
    reading: Reading


class Emulator:
    """Some consecutive loads of a fleet, from the commands that reach them to the reports that they send."""

    def __init__(
        self, fleet: FleetSettings, population: Population, seed: int, round_s: float, traced: Sequence[int]
    ) -> None:
        self._fleet, self._population, self._seed, self._round_s = fleet, population, seed, round_s
        count = len(population.roster)
        self._traced = [number for number in traced if 0 <= number - population.first < count]
        self._channel = Channel("reports", Reports.from_rows([]), seed, round_s)
        self._command_round = np.zeros(count, dtype=np.int64)
        self.loads = Loads(fleet, population.parameters, population.roster.keys, seed, round_s)
        self.last_round = 0

    def step(
        self, round_number: int, ambient_c: float, faults: Sequence[Fault], arrivals: Commands, invalid: int
    ) -> EmulatedRound:
        """`arrivals` are the commands that parsed since the last round; `invalid` counts the rest."""
        if not self.last_round:
            self._begin(round_number, ambient_c)
        self.last_round = round_number
        roster = self._population.roster
        wish, heard = self._take_commands(round_number, arrivals)
        heard.invalid += invalid
        down = rebooting(faults, roster, self._seed, round_number, self._round_s)
        state = self.loads.step(round_number, ambient_c, wish, down)
        reports = self._channel.send(round_number, self._reports(state, down), roster, faults)
        return EmulatedRound(reports, self._reading(state, heard, reports.tally))

    def _begin(self, round_number: int, ambient_c: float) -> None:
        if self._fleet.start == "steady":
            self.loads.settle(ambient_c)
        if round_number > 1:
            self.loads.lock_out()

    def _take_commands(self, round_number: int, arrivals: Commands) -> tuple[NDArray[Any], Tally]:
        """Each load's wish: its newest command that is fresh enough, or else to go on as it is."""
        sifted, heard = sift(arrivals, round_number, self._command_round)
        taken = news(sifted, self._command_round)
        fresh = (round_number - taken.round) * self._round_s <= self._fleet.max_command_age_s + 1e-9
        if not fresh.all():
            taken = taken.take(fresh)
        self._command_round[taken.load] = taken.round
        wish = self.loads.on.astype(np.result_type(self.loads.on, taken.on))
        wish[taken.load] = taken.on
        return wish, heard

    def _reports(self, state: Codes, down: Bools) -> Reports:
        rated_kw, override = self._population.parameters.rated_kw, rules.overrides(state)
        reports = Reports(
            load=np.arange(len(state)),
            round=np.full(len(state), self.last_round),
            controllable_kw=rated_kw * (state == State.AVAILABLE),
            override_kw=rated_kw * override,
            override=override,
            # A sensor has a range, and a report outside it would be discarded.
            temp_c=np.round(self.loads.temp_c, DECIMALS).clip(MIN_TEMP_C, MAX_TEMP_C),
            on=self.loads.on,
            lockout_s=np.round(self.loads.lockout_rounds_left * self._round_s, DECIMALS),
            command_round=self._command_round.copy(),
        )
        return reports.take(~down) if down.any() else reports

    def _reading(self, state: Codes, commands: Tally, reports: Tally) -> Reading:
        parameters, first, temp_c = self._population.parameters, self._population.first, self.loads.temp_c
        offset_micro_c = np.rint((temp_c - parameters.desired_c) * 1e6).astype(np.int64)
        power_kw = self.loads.model.running_kw * self.loads.on
        return Reading(
            round=self.last_round,
            first=first,
            states=pack_states(state, self.loads.on > 0),
            power_nw=total_nw(power_kw),
            uncontrolled_nw=total_nw(power_kw * (state != State.AVAILABLE)),
            above_band=int(np.count_nonzero(temp_c > parameters.max_c)),
            below_band=int(np.count_nonzero(temp_c < parameters.min_c)),
            offset_micro_c=int(offset_micro_c.sum()),
            abs_offset_micro_c=int(np.abs(offset_micro_c).sum()),
            traced_temp_c={number: round(temp_c.item(number - first), DECIMALS) for number in self._traced},
            commands=commands,
            reports=reports,
        )
