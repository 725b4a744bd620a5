"""bOGD for setpoint tracking: the paper's Algorithm 2, as published."""

import numpy as np

from aggregator.controller import Controller, Decision, View
from aggregator.controllers.bogd_feedback import FeedbackBogd
from aggregator.estimation.traits import traits_of
from aggregator.theory.loss import RoundLoss
from aggregator.theory.optimiser import BinaryOGD
from fleet_core.arrays import Floats
from fleet_core.loads import thermal

# The paper's a and λ, which it tuned for a fleet of this size.
PAPER_LOADS = 1000
PAPER_STEP_SCALE = 4e-4
PAPER_SPARSITY = 250.0


class Bogd(Controller):
    """Draws each load's command from a probability that follows the gradient of the last round's loss.

    With `feedback`, `FeedbackBogd` decides and learns in its place.
    """

    sends_only = "on-off"
    _variant: FeedbackBogd | None = None

    def __init__(self, feedback: bool = False) -> None:
        if not isinstance(feedback, bool):
            raise TypeError("feedback should be true or false")
        if feedback:
            self._variant = FeedbackBogd()
        self.optimiser = BinaryOGD(0, step_scale=PAPER_STEP_SCALE, horizon=1)
        self._start_temp_c: Floats = np.zeros(0)
        self._mean_temp_c: Floats = np.zeros(0)

    def decide(self, view: View) -> Decision:
        if self._variant is not None:
            return self._variant.decide(view)
        if len(view.ids) > len(self.optimiser.x):
            self._admit(view)
        return Decision(self.optimiser.decide(), relaxed=self.optimiser.x)

    def learn(self, view: View) -> None:
        if self._variant is not None:
            self._variant.learn(view)
            return
        loss = self.round_loss(view)
        self._start_temp_c = view.reports.temp_c.copy()
        self._mean_temp_c += (self._start_temp_c - self._mean_temp_c) / self._round_since_restart()
        self.optimiser.update(loss.gradient)

    def round_loss(self, view: View) -> RoundLoss:
        """The loss of the round that `view` closes. A silent load's newest report stands in."""
        assert view.setpoint_kw is not None
        t, loads, reports = self._round_since_restart(), view.loads, view.reports
        fleet, counted = traits_of(view), ~view.written_off
        controllable_kw = reports.controllable_kw * counted
        idle_c = thermal.next_temp_c(
            self._start_temp_c, loads.surroundings_c(view.ambient_c), 0.0, fleet.approach
        )
        cooling_c = fleet.approach * loads.resistance_c_per_kw * loads.cop * controllable_kw / t
        return RoundLoss(
            gap_kw=view.setpoint_kw - float((reports.override_kw * (reports.override & counted)).sum()),
            controllable_kw=controllable_kw,
            drift_c=((t - 1) * self._mean_temp_c + idle_c) / t - loads.desired_c,
            cooling_c=fleet.oriented(cooling_c),
            sparsity=self.optimiser.sparsity,
            comfort_weight=view.settings.comfort_weight,
        )

    def _round_since_restart(self) -> int:
        return (self.optimiser.round - 1) % self.optimiser.horizon + 1

    def _admit(self, view: View) -> None:
        settings, known = view.settings, len(self.optimiser.x)
        if not known:
            self.optimiser = BinaryOGD(0, step_scale=1.0, horizon=settings.horizon_rounds, seed=view.seed)
        self.optimiser.add(view.ids[known:].tolist())
        # The tracking gradient grows with the fleet, so unscaled values make a large one oscillate.
        size = len(view.ids) / PAPER_LOADS
        self.optimiser.step_scale = settings.step_scale or PAPER_STEP_SCALE / size
        self.optimiser.sparsity = PAPER_SPARSITY * size if settings.sparsity is None else settings.sparsity
        self._start_temp_c = np.concatenate([self._start_temp_c, view.loads.desired_c[known:]])
        self._mean_temp_c = np.concatenate([self._mean_temp_c, view.loads.desired_c[known:]])


class RelaxedBogd(Bogd):
    """The paper's "bOGD without randomisation": each compressor runs for the share x of the round."""

    fractional = True

    def __init__(self) -> None:
        super().__init__(feedback=False)

    def decide(self, view: View) -> Decision:
        super().decide(view)
        return Decision(self.optimiser.x, relaxed=self.optimiser.x)
