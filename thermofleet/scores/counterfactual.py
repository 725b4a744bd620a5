"""What the fleet would have drawn with no aggregator: the same loads, seed, weather and reboots, unsteered.

Only an emulator that replays can know this. The twin follows from the plan and the faults alone, so a
resumed run, or one whose first event comes late, plays it again from the first round.
"""

from collections.abc import Sequence

from fleet_wire.faults.model import Fault, rebooting
from fleet_wire.protocol.tables import Roster
from fleet_wire.rig.metering import NW_PER_KW, total_nw
from load_agent.loads import Loads
from load_agent.population import populate
from thermofleet.inputs.plan import Plan


class Counterfactual:
    """A twin of the emulated fleet that never hears a command."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._twin: tuple[Loads, Roster] | None = None
        self._last_round, self._power_kw = 0, 0.0

    def power_kw(self, round_number: int, faults: Sequence[Fault]) -> float:
        """Ask for rounds in order, with all the faults: whom one touches depends on its place among them."""
        plan, run = self._plan, self._plan.scenario.run
        loads, roster = self._twin = self._twin or self._build()
        while self._last_round < round_number:
            self._last_round += 1
            down = rebooting(faults, roster, run.seed, self._last_round, run.round_s)
            by_kind_kw = loads.unsteered_kw(self._last_round, plan.weather_at(self._last_round), down)
            self._power_kw = sum(map(total_nw, by_kind_kw)) / NW_PER_KW
        return self._power_kw

    def _build(self) -> tuple[Loads, Roster]:
        plan, fleet, run = self._plan, self._plan.scenario.fleet, self._plan.scenario.run
        population = populate(fleet, run.seed, range(fleet.agents), plan.fleet_table)
        loads = Loads(fleet, population.stocks, run.seed, run.round_s)
        loads.begin(1, plan.weather_at(1), fleet.start == "steady", plan.history())
        return loads, population.roster
