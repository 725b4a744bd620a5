"""An aggregator whose loads' reports, and whose commands, a test writes by hand."""

import numpy as np

from aggregator.controller import Decision
from aggregator.controllers.thermostat import Thermostat
from aggregator.engine import Conditions, RoundEngine
from aggregator.settings import ControllerSettings
from fleet_core.loads.kinds import BUILT_IN
from fleet_core.loads.parameters import Parameters
from fleet_wire.protocol.tables import Reports, Roster

ROUND_S, AMBIENT_C, RATED_KW = 2.0, 33.0, 3.0
MIN_C, MAX_C = 22.5, 23.5
LOCKOUT_S, MIN_ON_S = 300.0, 180.0
RISE_C_PER_H, FALL_C_PER_H = 4.0, 5.0
"""In the middle of the band, by `HOUSE`."""
HOUSE = {
    "resistance_c_per_kw": 2.5,
    "capacitance_kwh_per_c": 1.0,
    "rated_kw": RATED_KW,
    "cop": 3.0,
    "desired_c": 23.0,
    "min_c": MIN_C,
    "max_c": MAX_C,
    "kind": list(BUILT_IN).index("air-conditioner"),
    "lockout_s": LOCKOUT_S,
    "min_on_s": MIN_ON_S,
    "temp_step_c": 0.5,
    "report_every_s": 300.0,
    "report_on_change": True,
}
EXACT = {"temp_step_c": 0.0, "report_every_s": 0.0, "report_on_change": False}


def report(load=0, *, on=False, temp_c=23.0, lockout_s=0.0, min_on_s=0.0, command_round=0, late=0, **more):
    """One load's report, `late` rounds after the round that it describes."""
    columns = {"load": load, "on": on, "temp_c": temp_c, "lockout_s": lockout_s, "min_on_s": min_on_s}
    powers = {"controllable_kw": RATED_KW, "override_kw": 0.0, "override": False, "mean_kw": RATED_KW * on}
    return late, columns | powers | {"command_round": command_round} | more


class Listener:
    def __init__(self, loads=1, round_s=ROUND_S, **info):
        self.engine = RoundEngine(Thermostat(), ControllerSettings(), 1, round_s, LOCKOUT_S)
        self.round = 0
        self.admit(loads, **info)

    def admit(self, loads, **info):
        first = len(self.engine.estimate.roster)
        parameters = Parameters(**{name: np.full(loads, value) for name, value in (HOUSE | info).items()})
        roster = Roster.of([f"load-{number}" for number in range(first, first + loads)])
        self.engine.estimate.admit(roster, parameters, self.round + 1)

    @property
    def view(self):
        return self.engine.view(self._conditions(self.round + 1))

    @property
    def estimate(self):
        return self.view.estimate

    def play(self, *reports, commands=None):
        """One round. `commands` maps loads to on or off. Returns the estimate after it."""
        self.round += 1
        now, decision = self._conditions(self.round), None
        if commands:
            on, send = np.zeros((2, len(self.engine.estimate.roster)), dtype=bool)
            on[list(commands)], send[list(commands)] = list(commands.values()), True
            decision = Decision(on, send)
        self.engine.apply(now, decision)
        rows = [columns | {"round": max(self.round - late, 1)} for late, columns in reports]
        arrivals = Reports.from_rows([])
        if rows:
            arrivals = Reports(**{name: np.array([row[name] for row in rows]) for name in rows[0]})
        self.engine.close_round(now, arrivals)
        return self.estimate

    def wait(self, seconds):
        for _ in range(round(seconds / self.engine.round_s)):
            self.play()
        return self.estimate

    def _conditions(self, number):
        return Conditions(number, AMBIENT_C, 0.0, False, ())
