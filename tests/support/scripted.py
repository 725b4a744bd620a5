"""A `Simulation` whose setpoints a test chooses round by round, and whose reports it may edit."""

import numpy as np

from aggregator.dispatch.setpoints import Request
from aggregator.estimation.state_estimate import StateEstimate
from thermofleet import Simulation

AMBIENT_C = 34.0
_STILL = {"weather.mean_c": AMBIENT_C, "weather.swing_c": 0, "run.traced_loads": 0}


class Scripted(Simulation):
    known_before = False

    def __init__(self, controller, overrides=None):
        super().__init__("paper", _STILL | (overrides or {}), controller=controller)
        self.engine, self.emulator, self.controller = self._run.engine, self._emulator, self._controller
        self._run.setpoints = self
        self.natural_kw = self.drawn_kw(self._population.parameters.natural_duty(AMBIENT_C))
        self.admitted = len(self._population.roster)
        """How many loads the aggregator knows by the next round."""
        self.round = 0

    def drawn_kw(self, on):
        return float((self._population.parameters.rated_kw * on).sum())

    def at(self, round_number, natural_draw_kw):
        return Request(self._setpoint_kw, self.natural_kw)

    def ask(self, setpoint_kw, edit_reports=lambda reports: reports):
        """Play a round, and return the true power."""
        self.round, self._setpoint_kw, self._edit_reports = self.round + 1, setpoint_kw, edit_reports
        if self.admitted < len(self.engine.estimate.roster):
            scenario = self._run.scenario
            self.engine.estimate = StateEstimate(scenario.run.round_s, scenario.controller.write_off_s)
        joining, fleet = slice(len(self.engine.estimate.roster), self.admitted), self._population
        self.engine.estimate.admit(fleet.roster.take(joining), fleet.parameters.take(joining), self.round)
        return self.step()["power_kw"]

    def play(self, setpoints_kw, **options):
        return np.array([self.ask(setpoint_kw, **options) for setpoint_kw in setpoints_kw])

    def waves_kw(self, rounds):
        """A setpoint that keeps the controller switching, well within what the fleet can do."""
        return self.natural_kw * (1 + 0.06 * np.sin(np.arange(rounds) * 0.7))

    def _run_loads(self, pending, commands):
        self.commanded, pending.relaxed = np.isin(np.arange(len(pending.state)), commands.intact.load), None
        reports = super()._run_loads(pending, commands)
        return self._edit_reports(reports.take(reports.load < self.admitted))
