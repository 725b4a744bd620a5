"""What the fleet would have drawn with no aggregator: the same loads, seed, weather and reboots, unsteered.

Only an emulator that replays can know this. The twin follows from the plan and the faults alone, so a
resumed run, or one whose first event comes late, plays it again from the first round.
"""

from collections.abc import Sequence

from fleet_wire.faults.model import Fault
from fleet_wire.protocol.tables import Commands
from fleet_wire.rig.metering import NW_PER_KW
from load_agent.emulator import Emulator
from load_agent.population import populate
from thermofleet.inputs.plan import Plan


class Counterfactual:
    """A twin of the emulated fleet that never hears a command."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._twin: Emulator | None = None
        self._power_kw = 0.0

    def power_kw(self, round_number: int, faults: Sequence[Fault]) -> float:
        """Ask for rounds in order, with all the faults: whom one touches depends on its place among them."""
        plan, fleet, run = self._plan, self._plan.scenario.fleet, self._plan.scenario.run
        if self._twin is None:
            population = populate(fleet, run.seed, range(fleet.agents), plan.fleet_table)
            self._twin = Emulator(fleet, population, run.seed, run.round_s, traced=(), history=plan.history())
        silence = Commands.from_rows([])
        for number in range(self._twin.last_round + 1, round_number + 1):
            reading = self._twin.step(number, plan.weather_at(number), faults, silence, 0).reading
            self._power_kw = sum(reading.power_nw) / NW_PER_KW
        return self._power_kw
