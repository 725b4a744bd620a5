"""bOGD with feedback: the paper's step, changed in four ways so that it heeds what the loads really did.

The paper's regret bound does not cover it.
"""

import numpy as np

from aggregator.controller import Controller, Decision, View
from fleet_core.arrays import Bools, Floats

# The pull moves x by this much in an hour, for a load at the edge of its band. It is our choice.
_PULL_PER_H = 10.0


class FeedbackBogd(Controller):
    """Keeps a probability x for each load, as `bogd` does. Each change is a method of its own."""

    def __init__(self) -> None:
        self.x: Floats = np.zeros(0)
        self._on: Bools = np.zeros(0, dtype=bool)
        """The commands for the next round, and after it the commands that were given."""
        self._due_round = 0

    def decide(self, view: View) -> Decision:
        # Loads that have just joined are left to their thermostats. So are all after a pause in steering.
        new = len(view.ids) - len(self.x)
        known = (np.arange(len(view.ids)) < len(self.x)) & (view.round == self._due_round)
        self.x, self._on = np.pad(self.x, (0, new)), np.pad(self._on, (0, new))
        return Decision(self._on, send=known, relaxed=self.x)

    def learn(self, view: View) -> None:
        assert view.setpoint_kw is not None
        reports = view.estimate.as_reports
        is_free = (reports.lockout_s + reports.min_on_s == 0) & ~reports.override & ~view.written_off
        power_kw = reports.controllable_kw * is_free
        gap_kw = view.setpoint_kw - self.drawn_kw(view)
        before = self.corrected(reports.on > 0.5, is_free)
        self.x = np.clip(before + self.step(view, before, gap_kw, power_kw) * is_free, 0.0, 1.0)
        self._on = self.drawn(before, reports.on > 0.5, view.uniform("rounding"))
        self._due_round = view.round + 1

    def drawn_kw(self, view: View) -> float:
        """1. The gap is taken from the power that was really drawn, and not from the power that x expects."""
        return float(view.estimate.power_kw.sum())

    def corrected(self, on: Bools, is_free: Bools) -> Floats:
        """2. A load that cannot be switched, or did not obey, has its x set to its real state."""
        return np.where(is_free & (on == self._on), self.x, on)

    def step(self, view: View, x: Floats, gap_kw: float, power_kw: Floats) -> Floats:
        """3. The step just closes the gap with the loads that can move, and pulls each toward mid-band."""
        movable_kw = power_kw * (x < 1 if gap_kw > 0 else x > 0)
        # Rounded, because the last bits of a sum depend on the order in which the loads joined.
        size = round(gap_kw, 6) / max(round(float(movable_kw @ movable_kw), 6), 1e-6)
        pull = _PULL_PER_H * view.round_s / 3600 * (1 - 2 * view.estimate.charge)
        return size * movable_kw + pull

    def drawn(self, before: Floats, on: Bools, luck: Floats) -> Bools:
        """4. Each draw is coupled to the last, so a load switches only as far as its x has moved."""
        starts = luck * (1 - before) < self.x - before
        stops = luck * before < before - self.x
        return np.where(on, ~stops, starts)
