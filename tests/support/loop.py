"""The engine and the emulator joined by hand, so that a test can step in between them."""

import numpy as np

from aggregator.controllers import make_controller
from aggregator.engine import Conditions, RoundEngine
from load_agent.emulator import Emulator
from load_agent.population import populate
from thermofleet.scenario.files import load_scenario

AMBIENT_C = 34.0


class Loop:
    def __init__(self, controller, overrides=None):
        self.scenario = load_scenario("paper", {"controller.name": controller, **(overrides or {})})
        fleet, run, settings = self.scenario.fleet, self.scenario.run, self.scenario.controller
        self.population = populate(fleet, run.seed, range(fleet.agents))
        self.emulator = Emulator(fleet, self.population, run.seed, run.round_s, traced=[])
        self.controller = make_controller(settings)
        self.engine = RoundEngine(self.controller, settings, run.seed, run.round_s, fleet.lockout_s)
        self.natural_kw = self.drawn_kw(self.population.parameters.natural_duty(AMBIENT_C))
        self.round = 0
        self.admitted = fleet.agents
        """How many loads the aggregator knows by the next round."""
        self.commanded = np.zeros(fleet.agents, dtype=bool)

    def drawn_kw(self, on):
        return float((self.population.parameters.rated_kw * on).sum())

    def step(self, setpoint_kw=None, edit_reports=lambda reports: reports, away=False):
        """Play a round, and return the true power."""
        self.round += 1
        joining = slice(len(self.engine.estimate.roster), self.admitted)
        roster, parameters = self.population.roster.take(joining), self.population.parameters.take(joining)
        self.engine.estimate.admit(roster, parameters, self.round)
        faults = self.scenario.faults
        now = Conditions(self.round, AMBIENT_C, setpoint_kw or self.natural_kw, False, faults, away)
        commands = self.engine.open_round(now).commands.intact
        self.commanded = np.isin(np.arange(len(self.commanded)), commands.load)
        reports = self.emulator.step(self.round, AMBIENT_C, faults, commands, 0).reports.intact
        self.engine.close_round(now, edit_reports(reports.take(reports.load < self.admitted)))
        return self.drawn_kw(self.emulator.loads.on)

    def play(self, setpoints_kw, **options):
        return np.array([self.step(setpoint_kw, **options) for setpoint_kw in setpoints_kw])

    def waves_kw(self, rounds):
        """A setpoint that keeps the controller switching, well within what the fleet can do."""
        return self.natural_kw * (1 + 0.06 * np.sin(np.arange(rounds) * 0.7))
